"""Plans a network whose sites and targets include places without a record."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.model import Model, pilot_sensors
from ..._covariance.prior import Prior
from ..._covariance.spatial.extension import Extension
from ..._covariance.spatial.prior import SpatialPrior
from ..._selection.residuals import Residuals
from ..._utils.sampling import weighted_sample
from ..._utils.typing import Array
from ..._utils.warning import silenced
from ..search import Reconstructor
from ..tucker.ranks import default_measurements
from .limits import SiteLimits
from .planner import Planner
from .search import greedy_sites
from .shortlist import Placer


@dataclass(frozen=True, eq=False)
class _Adder(Placer):
    """A placer whose prior has taken in `n_given` of the measurements already."""

    n_given: int

    def most_points(self, limits: SiteLimits) -> int:
        return max(super().most_points(limits) - self.n_given, 1)

    def order(self, prior: Prior, sites: Array) -> list[int]:
        """Rank sites that are in place, roughly, since none is to be chosen."""
        model = self.sample_model(prior, sites, 1, rough=True)
        limits = SiteLimits.of_count(sites >= 0, sites[:0], len(sites))
        return sites[greedy_sites(model, limits)].tolist()


@dataclass
class ExtendingPlanner(Planner):
    """Its models are those of the recorded places, which `extension` carries over."""

    extension: Extension

    def error_floor(self) -> float:
        return 0.0  # the training tensors say nothing of the new places

    def default_count(self) -> int:
        prior = SpatialPrior(self.learn_model(self.limits, 1).prior, self.extension)
        targets, weights = self._targets(prior, 1024)
        scale = np.sqrt(weights / (weights @ prior.diagonal[targets]))
        gram = prior.block(targets, targets) * scale * scale[:, None]
        shares = np.linalg.eigvalsh(gram)[::-1].clip(0)
        return default_measurements(shares, int((prior.diagonal > 0).sum()))

    def learn_model(self, limits: SiteLimits, n_points: int) -> Model:
        """Tune on any stations, since those within reach may be none."""
        recorded = self.statistics.valid.ravel()
        included = self.entries(limits.included)
        included = included[recorded[included]]
        sensors = pilot_sensors(self.statistics, n_points, recorded, included)
        return Model(self.statistics, sensors, self.noise, extension=self.extension)

    def choose_sites(
        self, model: Model, limits: SiteLimits, n_points: int
    ) -> list[int]:
        """Search what the included stations leave unknown.

        However many they are, they then take none of the search's few directions.
        """
        if self.classes is not None:
            return super().choose_sites(model, limits, n_points)
        sites, given = limits.included.tolist(), self.entries(limits.included)
        layout = self.statistics.mean.shape, self.sites.members, self.weights
        if len(sites) < limits.most_sites():
            given = given[~self.extension.is_new[given]]
            # A station that is often down tells less, as if it were noisy.
            share, noise = self.availability[given], self.noise.copy()
            missed = (1 - share) * self.extension.unexplained[given]
            effective, noise[given] = (noise[given] + missed) / share, np.inf
            prior = SpatialPrior(model.prior, self.extension, given, effective)
            placer = _Adder(*layout, noise, self.availability, len(given))
            sites = placer.best(prior, limits, self.seed, self.statistics.n_samples)
        if count := len(limits.included):
            placer = _Adder(*layout, self.noise, self.availability, 0)
            prior = SpatialPrior(model.prior, self.extension)
            sites[:count] = placer.order(prior, limits.included)
        return sites

    def error_curve(
        self,
        model: Model,
        decoder: Reconstructor,
        residuals: Residuals | None,
        ranking: Array,
        n_sites: int,
    ) -> Array:
        """Take the curve's shape from the prior, and its end from the error bars.

        No example has the new places. The bars are calibrated on held-out examples at
        the recorded places, and on held-out stations at the new ones.
        """
        prior = SpatialPrior(model.prior, self.extension)
        targets, weights = self._targets(prior)
        weights *= self.availability[targets]
        weights /= weights @ prior.diagonal[targets]
        readings = prior.readings(ranking, self.noise[ranking])
        gains = readings.whitener @ prior.block(ranking, targets)
        saved = (np.square(gains) @ weights).cumsum()
        left = self._typical_variance(decoder)[targets] @ weights
        if left >= 1 or not saved[-1]:
            return np.full(len(ranking), left)
        return 1 - saved * (1 - left) / saved[-1]

    def _typical_variance(self, decoder: Reconstructor) -> Array:
        """Return the mean squared error bar, over the readings of some examples."""
        rows = self.statistics.spread_examples()
        rows = rows[self._has_reading[rows] | ~self._has_reading[rows].any()]
        rows = rows[:: max(len(rows) // 16, 1)]
        readings = self.statistics.observed(rows, decoder.entries)
        is_new = self.extension.is_new[decoder.entries]
        readings[:, is_new] = decoder.mean[decoder.entries[is_new]]
        with silenced():  # these are not the user's readings
            std = decoder.decode(readings, return_std=True)[1]
        assert std is not None
        return np.square(std).mean(axis=0)

    def _targets(self, prior: Prior, count: int = 4096) -> tuple[Array, Array]:
        """Return a sample of the entries, and weights that make its sums unbiased."""
        targets, factors = weighted_sample(self.weights * prior.diagonal, count)
        return targets, self.weights[targets] * factors

    @cached_property
    def valid(self) -> Array:
        return ~np.isnan(self.extension.mean)

    @cached_property
    def availability(self) -> Array:
        """An outage of the whole network is no data, and would befall new sites too."""
        own = self.statistics.availability.ravel()
        share = own / max(self._has_reading.mean(), own.max())
        return np.where(self.extension.is_new, 1, share)

    @cached_property
    def _has_reading(self) -> Array:
        """Which of the examples have any."""
        return np.asarray(
            ~self.statistics.gaps()[:, self.statistics.valid.ravel()].all(axis=1)
        )
