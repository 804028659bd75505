"""The steps of planning a network: its prior, its sites and its error curve.

A `Planner` holds the data and the user's wishes, and serves networks of any size.
`NetworkSearch` runs its steps for one size. A subclass may override any public method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.model import AMPLE_SAMPLES, Model, pilot_sensors
from ..._covariance.prior import Prior
from ..._covariance.spatial.prior import SpatialPrior
from ..._gaussian import Gaussian
from ..._selection.residuals import Residuals
from ..._statistics.statistics import Statistics
from ..._statistics.targets import Targets
from ..._utils.typing import Array
from .. import criteria
from ..error_curve import ErrorCurve, ExpectedErrors
from ..search import Reconstructor
from .closing import period_statistics, validate_closures
from .feasibility import permitted_set
from .limits import SiteLimits
from .ranking import rank_sites
from .search import SiteModel, least_risk_sites
from .shortlist import Placer
from .sites import Sites

# The search is repeated in every fold for networks of up to so many measurements.
_MAX_NESTED_POINTS = 512


@dataclass
class Planner:
    """Plans networks on tensors of P entries.

    Attributes
    ----------
    statistics : of the training tensors
    noise : of shape (P,), the variance of each entry's readings
    reconstruction, history : the decoder that the network will have
    sites : where a sensor could go
    limits : the user's limits on the set of sites
    weights : of shape (P,), how much the squared error at each entry counts
    targets : what is known of y, if the network is to tell that and not the tensor
    seed : for the restarts of the search
    """

    statistics: Statistics
    noise: Array
    reconstruction: str
    history: int
    sites: Sites
    limits: SiteLimits
    weights: Array
    targets: Targets | None
    seed: int

    @cached_property
    def valid(self) -> Array:
        """Which flat entries can be rebuilt, of shape (P,)."""
        return self.statistics.valid.ravel()

    @cached_property
    def availability(self) -> Array:
        """The share of the time that each flat entry reports, of shape (P,)."""
        return self.statistics.availability.ravel()

    @cached_property
    def least_count(self) -> int:
        """A number of sites that is enough for `include` and the regions."""
        return len(permitted_set(self.limits))

    @cached_property
    def usual_count(self) -> int:
        """The number of sites to take when the user sets no limit."""
        half = int(self.limits.reachable.sum()) // 2
        count = min(self.default_count(), half)
        return max(count, self.least_count)

    def entries(self, sites: Array | list[int]) -> Array:
        """Return the valid flat entries of some sites, site by site."""
        return self.sites.entries(list(sites), self.valid)[0]

    def most_points(self, limits: SiteLimits) -> int:
        """Return an upper bound on the entries that a permitted network measures."""
        return min(limits.most_sites() * self.sites.width, self.valid.size)

    def default_count(self) -> int:
        """Return the number of measurements that the data's spectrum suggests."""
        return criteria.default_count(self.statistics, self.weights)

    def learn_model(self, limits: SiteLimits, n_points: int) -> Model:
        """Return the model, tuned for `n_points` measurements within `limits`."""
        allowed = np.zeros_like(self.valid)
        allowed[self.entries(np.flatnonzero(limits.reachable))] = True
        included = self.entries(limits.included)
        sensors = pilot_sensors(self.statistics, n_points, allowed, included)
        return Model(self.statistics, sensors, self.noise)

    def whole_prior(self, model: Model) -> Prior:
        """Return the prior of all rebuilt entries, with a record or without."""
        if model.extension:
            return SpatialPrior(model.prior, model.extension)
        return model.prior

    def choose_sites(
        self, model: Model, limits: SiteLimits, n_points: int
    ) -> list[int]:
        """Return the permitted sites of least risk, the most useful first."""
        n_samples = self.statistics.n_samples
        if self.targets is None:
            return self._placer.best(model.prior, limits, self.seed, n_samples)
        risk = criteria.target_risk(
            self.statistics, model.scale, self.targets, self.noise, n_points
        )
        site_model = SiteModel.group(risk, self.sites.members)
        sites = least_risk_sites(site_model, limits, self.seed)
        return rank_sites(site_model, limits, sites, n_samples)

    def curve_targets(self, model: Model) -> Array | None:
        """Return the flat entries at which `error_curve` needs the decoder's errors.

        It needs none of the plain Bayes decoder, whose errors it computes itself.
        """
        if model.extension or (self.reconstruction == "bayes" and not self.history):
            return None
        return ErrorCurve.of(model, self.weights).targets

    def error_curve(
        self,
        model: Model,
        decoder: Reconstructor,
        residuals: Residuals | None,
        ranking: Array,
        n_sites: int,
    ) -> ExpectedErrors:
        """Return the expected error after each ranked entry, over the mean's.

        Parameters
        ----------
        decoder, residuals : the whole network's decoder, and its held-out errors
        ranking : of shape (m,), the flat entries of the `n_sites` sites, in their order
        """
        curve = ErrorCurve.of(model, self.weights)
        if self.reconstruction == "bayes" and not decoder.memory:
            residuals = None
        reachable = self.limits.reachable
        n_reachable = int(reachable.sum())
        has_choice = len(self.limits.included) < n_sites < n_reachable
        if self.targets is not None or not has_choice:
            return curve.expected(ranking, None, residuals)
        alike = SiteLimits.of_count(reachable, self.limits.included, n_sites)

        def choose_greedily(prior: Prior) -> Array:
            """Return the ranked entries of a rough search."""
            return self.entries(self._placer.greedy(prior, alike))

        def choose_fully(prior: Prior) -> Array:
            """Return the entries of the search itself, but for its restarts."""
            return self.entries(self._placer.exchanged(prior, alike))

        if 2 * n_sites > n_reachable and len(ranking) <= _MAX_NESTED_POINTS:
            plain = curve.expected(ranking, None, residuals).shares
            periods = [(rows, model.refit(rest).prior) for rows, rest in self._periods]
            return validate_closures(curve, plain, ranking, choose_fully, periods)
        # With ample samples, a choice of few sites from many hardly fits their noise.
        if self.statistics.n_samples >= AMPLE_SAMPLES * n_sites:
            return curve.expected(ranking, None, residuals)
        return curve.expected(ranking, choose_greedily, residuals)

    def error_floor(self) -> float:
        """Return a share of the mean's error that no network gets below.

        It is half of what all reachable sites leave of the training tensors themselves.
        Nothing of the kind is known for a decoder that is not linear in the readings.
        """
        if self.reconstruction == "nonlinear" or self.history:
            return 0.0
        variance = self.statistics.variance.ravel()
        entries = self.entries(np.flatnonzero(self.limits.reachable))
        entries = entries[variance[entries] > 0]
        precision = np.zeros(variance.size)
        precision[entries] = 1 / (self.noise + 1e-10 * variance)[entries]
        # For the covariance F'F, the scores on F have the posterior (I + F N^-1 F')^-1.
        posterior = Gaussian.of(self.statistics.gram(precision), 1.0).precision
        weights = self.weights * self.availability
        error = np.vdot(posterior, self.statistics.gram(weights))
        return float(error / (weights @ variance)) / 2

    @cached_property
    def _periods(self) -> list[tuple[Array, Statistics]]:
        """Periods of the examples with the statistics of the rest, for all sizes."""
        return period_statistics(self.statistics)

    @cached_property
    def _placer(self) -> Placer:
        """The search for the least error of reconstruction."""
        return Placer(
            self.statistics.mean.shape,
            self.sites.members,
            self.weights,
            self.noise,
            self.availability,
        )
