"""Plan a network whose sites and targets include places without a record.

The risk is the usual one, the weighted sum of posterior variances, under the spatial
prior. The included stations are conditioned on first, and the search then adds the
sites that tell most about what they leave unknown. An included station that has stopped
reporting is planned for as a dead one.
"""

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
from ..error_curve import ExpectedErrors
from ..search import Reconstructor
from ..tucker.ranks import default_measurements
from .limits import SiteLimits
from .planner import Planner
from .search import greedy_sites
from .shortlist import Placer

# The error bars are averaged over the readings of about so many examples.
_N_TYPICAL_ROWS = 16


@dataclass(frozen=True, eq=False)
class _ConditionedPlacer(Placer):
    """A placer whose prior has taken in `n_given` of the measurements already."""

    n_given: int

    def most_points(self, limits: SiteLimits) -> int:
        """Return how many measurements are still to be placed, at most."""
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
        """Return zero, since the training tensors say nothing of the new places."""
        return 0.0

    def default_count(self) -> int:
        """Return a number of measurements that suits the spatial prior's spectrum."""
        prior = SpatialPrior(self.learn_model(self.limits, 1).prior, self.extension)
        entries, weights = self._sample_entries(prior, 1024)
        scale = np.sqrt(weights / (weights @ prior.diagonal[entries]))
        gram = prior.block(entries, entries) * scale * scale[:, None]
        shares = np.linalg.eigvalsh(gram)[::-1].clip(0)
        return default_measurements(shares, int((prior.diagonal > 0).sum()))

    def learn_model(self, limits: SiteLimits, n_points: int) -> Model:
        """Return a model tuned on any stations, as those within reach may be none."""
        is_station = self.statistics.valid.ravel() & ~self.extension.is_new
        included = self.entries(limits.included)
        included = included[is_station[included]]
        sensors = pilot_sensors(self.statistics, n_points, is_station, included)
        return Model(self.statistics, sensors, self.noise, extension=self.extension)

    def choose_sites(
        self, model: Model, limits: SiteLimits, n_points: int
    ) -> list[int]:
        """Return the included sites and then the added ones, each most useful first."""
        if self.targets is not None:
            return super().choose_sites(model, limits, n_points)
        sites = limits.included.tolist()
        if len(sites) < limits.most_sites():
            sites = self._add_sites(model, limits)
        if len(limits.included):
            placer = self._placer_with(self._planned_noise, n_given=0)
            prior = SpatialPrior(model.prior, self.extension)
            sites[: len(limits.included)] = placer.order(prior, limits.included)
        return sites

    def _add_sites(self, model: Model, limits: SiteLimits) -> list[int]:
        """Search what the included stations leave unknown.

        However many they are, they then take none of the search's few directions.
        """
        included = self.entries(limits.included)
        is_given = ~self.extension.is_new[included] & ~self._is_dead[included]
        given = included[is_given]
        # A station that is often down tells less, as if it were noisy.
        share = self.availability[given]
        missed = (1 - share) * self.extension.unexplained[given]
        effective_noise = (self.noise[given] + missed) / share
        prior = SpatialPrior(model.prior, self.extension, given, effective_noise)

        noise = self._planned_noise.copy()
        noise[given] = np.inf  # the prior has their readings already
        placer = self._placer_with(noise, int(np.isinf(noise[included]).sum()))
        return placer.best(prior, limits, self.seed, self.statistics.n_samples)

    def _placer_with(self, noise: Array, n_given: int) -> _ConditionedPlacer:
        """Return a placer for readings with the (P,) variances `noise`."""
        return _ConditionedPlacer(
            shape=self.statistics.mean.shape,
            members=self.sites.members,
            weights=self.weights,
            noise=noise,
            availability=self.availability,
            n_given=n_given,
        )

    def error_curve(
        self,
        model: Model,
        decoder: Reconstructor,
        residuals: Residuals | None,
        ranking: Array,
        n_sites: int,
    ) -> ExpectedErrors:
        """Return the expected error of the ranked entries up to each.

        No example has the new places, so the curve takes its shape from the prior and
        its end from the error bars. Those are calibrated on held-out examples at the
        recorded places, and on held-out stations at the new ones.
        """
        prior = SpatialPrior(model.prior, self.extension)
        entries, weights = self._sample_entries(prior)
        weights *= self.availability[entries]
        weights /= weights @ prior.diagonal[entries]

        is_live = ~self._is_dead[ranking]
        live = ranking[is_live]
        gains = np.zeros(len(ranking))
        if len(live):
            whitener = prior.readings(live, self.noise[live]).whitener
            gains[is_live] = np.square(whitener @ prior.block(live, entries)) @ weights
        saved = gains.cumsum()
        left = self.typical_variance(decoder)[entries] @ weights
        if left >= 1 or not saved[-1]:
            return ExpectedErrors(np.full(len(ranking), left))
        return ExpectedErrors(1 - saved * (1 - left) / saved[-1])

    def typical_variance(self, decoder: Reconstructor) -> Array:
        """Return the (P,) mean squared error bars, over some examples' readings."""
        rows = self.statistics.spread_examples()
        if self._has_reading[rows].any():
            rows = rows[self._has_reading[rows]]
        rows = rows[:: max(len(rows) // _N_TYPICAL_ROWS, 1)]
        readings = self.statistics.observed(rows, decoder.entries)
        is_new = self.extension.is_new[decoder.entries]
        readings[:, is_new] = decoder.mean[decoder.entries[is_new]]
        readings[:, self._is_dead[decoder.entries]] = np.nan
        with silenced():  # these are not the user's readings
            std = decoder.decode(readings, return_std=True)[1]
        assert std is not None
        return np.square(std).mean(axis=0)

    def _sample_entries(self, prior: Prior, count: int = 4096) -> tuple[Array, Array]:
        """Return a sample of the entries, and weights that make its sums unbiased."""
        entries, factors = weighted_sample(self.weights * prior.diagonal, count)
        return entries, self.weights[entries] * factors

    @cached_property
    def valid(self) -> Array:
        """(P,), the entries that can be measured and rebuilt."""
        return ~np.isnan(self.extension.mean)

    @cached_property
    def availability(self) -> Array:
        """(P,), the share of the time that a sensor at each entry would report.

        An outage of the whole network is no data, and would befall new sites too. The
        site of a station that has stopped counts as a new one.
        """
        observed = self.statistics.availability.ravel()
        share = observed / max(self._has_reading.mean(), observed.max())
        share[self.extension.is_new] = 1
        share[self.extension.stopped] = 1
        return np.asarray(share)

    @cached_property
    def _is_dead(self) -> Array:
        """(P,), the included entries whose stations have stopped reporting."""
        is_dead = np.zeros(len(self.valid), dtype=bool)
        included = self.entries(self.limits.included)
        is_dead[np.intersect1d(included, self.extension.stopped)] = True
        return is_dead

    @cached_property
    def _planned_noise(self) -> Array:
        """(P,), the variance of each entry's readings: infinite if none will come."""
        return np.where(self._is_dead, np.inf, self.noise)

    @cached_property
    def _has_reading(self) -> Array:
        """Which of the examples have any reading."""
        gaps = self.statistics.gaps()[:, self.statistics.valid.ravel()]
        return np.asarray(~gaps.all(axis=1))
