"""The rule of `PointSampler`: its checked parameters, and how many sites they mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._covariance.model import model_plan
from .._covariance.spatial.places import Places
from .._covariance.spatial.training import learn_extension, simulated_statistics
from .._inference import DecoderSettings, decoder_plan
from .._placement.points.extending import ExtendingPlanner
from .._placement.points.limits import SiteLimits
from .._placement.points.network import GivenNetwork, NetworkSearch
from .._placement.points.planner import Planner
from .._placement.points.sites import Sites
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._utils.records import record
from .._utils.rounding import widen_limit
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from .solve import Choice, Rule, fit_design
from .weights import error_weights


@record("point_rule")
@dataclass(frozen=True, eq=False)
class PointRule(Rule):
    """`variables` numbers each flat entry's variable, if there are several.

    `places` is None unless those without a record are to be interpolated.
    """

    sites: Sites
    n_points: int | None
    max_cost: float | None
    max_error: float | None
    weights: Array | None
    variables: Array | None
    seed: int
    places: Places | None = None
    max_rmse: Array | None = None

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        is_exact = self.max_cost is None and self.max_error is None
        sensors = (self.n_points or 0) * self.sites.width * is_exact
        return for_decoder | model_plan(shape) | Plan(sensors=sensors)

    def limits(self, valid: Array | None) -> SiteLimits:
        """Return the limits. Beside another one, `n_points` is only the most."""
        is_exact = self.max_cost is None and self.max_error is None
        min_count = self.n_points if self.n_points and is_exact else 1
        max_count = self.n_points or len(self.sites.members)
        return self.sites.limits(valid, min_count, max_count, self.max_cost)

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> NetworkSearch:
        planner = self._planner(statistics, settings, targets)
        if self.n_points or self.max_cost is not None:
            return NetworkSearch.of_size(planner, planner.limits.max_count)
        return NetworkSearch.of_size(planner, planner.usual_count)

    def choose(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Choice:
        if self.max_error is None:
            return super().choose(statistics, settings, targets)
        planner = self._planner(statistics, settings, targets)
        return self._fewest(planner, settings, widen_limit(self.max_error))

    def _planner(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Planner:
        extension = self.places and learn_extension(self.places, statistics)
        if extension and not statistics.variance.any():
            shape = statistics.mean.shape
            plan = self.plan(shape, decoder_plan(settings, shape))
            statistics = simulated_statistics(extension, statistics, plan)
        statistics.check_varies()
        is_new = extension.is_new if extension else False
        limits = self.limits(statistics.valid.ravel() | is_new)
        weights = error_weights(statistics, self.weights, self.variables, is_new)
        noise = settings.noise_at(np.arange(weights.size))
        decoding = noise, settings.reconstruction, settings.history
        parts = statistics, *decoding, self.sites, limits, weights, targets, self.seed
        return ExtendingPlanner(*parts, extension) if extension else Planner(*parts)

    def _fewest(
        self, planner: Planner, settings: DecoderSettings, max_error: float
    ) -> Choice:
        """Double the size until the error reaches `max_error`, and then close in."""
        is_alone = self.n_points is None and self.max_cost is None
        if is_alone and (floor := planner.error_floor()) > max(max_error, 1e-6):
            raise ValueError(
                f"max_error={max_error:g} cannot be reached: all the sites that can be "
                f"measured leave an error above {floor:.3g}. Raise max_error, or lower "
                "noise_variance and exclude less."
            )
        too_few, most = planner.least_count - 1, planner.limits.most_sites()
        count = min(planner.usual_count, most)
        while True:
            best = fit_design(NetworkSearch.of_size(planner, count), settings)
            errors = best.report.site_errors
            if errors[-1] <= max_error:
                break
            if count == most or len(errors) < count:
                self._report_miss(errors)
                return best
            too_few, count = count, min(2 * count, most)
        while True:
            enough = int((errors > max_error).sum()) + 1
            first = best.placement.details[:enough]
            if enough < len(errors) and planner.limits.permits(first):
                given = GivenNetwork(planner, planner.limits, best.model, first)
                trial = fit_design(given, settings)
                if (own := trial.report.site_errors)[-1] <= max_error:
                    best, errors = trial, own
                    continue
            if (gap := len(errors) - too_few) <= 1:
                return best
            # A network planned for its size is little better than its first sites.
            count = len(errors) - max(gap // 8, 1)
            trial = fit_design(NetworkSearch.of_size(planner, count), settings)
            if (own := trial.report.site_errors)[-1] <= max_error:
                best, errors = trial, own
            else:
                too_few = count

    def _report_miss(self, errors: Array) -> None:
        message = (
            f"max_error={self.max_error:g} cannot be reached: the {len(errors)} sites "
            f"that the other limits allow have an expected error of {errors[-1]:.3g}."
        )
        if self.n_points is None and self.max_cost is None:
            raise ValueError(f"{message} Raise max_error, or loosen the limits.")
        warn(f"{message} They are used.")
