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
from .._placement.points.network import NetworkSearch
from .._placement.points.planner import Planner
from .._placement.points.sites import Sites
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._utils.records import record
from .._utils.rounding import widen_limit
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from .max_error import fewest_sites
from .max_rmse import RmseLimit, RmseSearch
from .solve import Choice, Rule
from .weights import error_weights

# The bound on the least error is no more accurate than this.
_LEAST_FLOOR = 1e-6


@record("point_rule")
@dataclass(frozen=True, eq=False)
class PointRule(Rule):
    """How a network of free points is chosen on tensors of P entries.

    Attributes
    ----------
    sites : where a sensor could go
    n_points, max_cost, max_error, max_rmse : the user's limits, each of them or None
    weights : the user's, as `read_weights` gives them, or None
    variables : of shape (P,), the number of each entry's variable in a Dataset, or None
    seed : for the restarts of the search
    places : None unless those without a record are to be interpolated
    """

    sites: Sites
    n_points: int | None
    max_cost: float | None
    max_error: float | None
    weights: Array | None
    variables: Array | None
    seed: int
    places: Places | None = None
    max_rmse: RmseLimit | None = None

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        """Add the moments of a prior, and the number of sensors if that is known."""
        n_sensors = (self._exact_count or 0) * self.sites.width
        return for_decoder | model_plan(shape) | Plan(sensors=n_sensors)

    def limits(self, valid: Array | None) -> SiteLimits:
        """Return the checked limits, given the mask of valid entries if known."""
        min_count = self._exact_count or 1
        max_count = self.n_points or len(self.sites.members)
        return self.sites.limits(valid, min_count, max_count, self.max_cost)

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> NetworkSearch:
        """Return the search for one network, of the size that the budget allows."""
        planner = self._planner(statistics, settings, targets)
        count = planner.limits.max_count if self._has_budget else planner.usual_count
        return NetworkSearch.of_size(planner, count)

    def choose(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Choice:
        """Fit one network, or compare several to meet a limit on the error."""
        if self.max_error is None and self.max_rmse is None:
            return super().choose(statistics, settings, targets)

        planner = self._planner(statistics, settings, targets)
        max_error = np.inf
        if self.max_error is not None:
            max_error = widen_limit(self.max_error)
            self._check_reachable(planner, max_error)

        if self.max_rmse is None:
            choice = fewest_sites(planner, settings, max_error)
        else:
            moments = statistics.moments
            found = RmseSearch(
                planner, settings, moments, self.max_rmse, max_error
            ).run()
            choice = found.choice
            if places := self.max_rmse.describe_misses(found.rmse):
                self._report_miss(
                    "max_rmse",
                    f"max_rmse cannot be met: with the best {len(found.sites)} sites "
                    "that were found within the other limits, the expected RMSE is "
                    f"above it at {places}.",
                )

        errors = choice.report.site_errors
        if errors[-1] > max_error:
            self._report_miss(
                "max_error",
                f"max_error={self.max_error:g} cannot be reached: the {len(errors)} "
                "sites that the other limits allow have an expected error of "
                f"{errors[-1]:.3g}.",
            )
        return choice

    @property
    def _exact_count(self) -> int | None:
        """`n_points` if it is the only limit. Beside another, it is only the most."""
        others = self.max_cost, self.max_error, self.max_rmse
        return self.n_points if all(limit is None for limit in others) else None

    @property
    def _has_budget(self) -> bool:
        """Whether the user has limited the number of the sites or their cost."""
        return self.n_points is not None or self.max_cost is not None

    def _planner(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Planner:
        """Apply the parameters to data, with any places that lack a record."""
        extension = self.places and learn_extension(self.places, statistics)
        if extension and not statistics.variance.any():
            shape = statistics.mean.shape
            plan = self.plan(shape, decoder_plan(settings, shape))
            statistics = simulated_statistics(extension, statistics, plan)
        statistics.check_varies()

        is_new = extension.is_new if extension else False
        limits = self.limits(statistics.valid.ravel() | is_new)
        weights = error_weights(statistics, self.weights, self.variables, is_new)
        fields: dict[str, Any] = {
            "statistics": statistics,
            "noise": settings.noise_at(np.arange(weights.size)),
            "reconstruction": settings.reconstruction,
            "history": settings.history,
            "sites": self.sites,
            "limits": limits,
            "weights": weights,
            "targets": targets,
            "seed": self.seed,
        }
        if extension:
            return ExtendingPlanner(**fields, extension=extension)
        return Planner(**fields)

    def _check_reachable(self, planner: Planner, max_error: float) -> None:
        """Refuse at once a `max_error` that all the sites together would miss."""
        if self._has_budget:
            return
        floor = planner.error_floor()
        if floor > max(max_error, _LEAST_FLOOR):
            raise ValueError(
                f"max_error={max_error:g} cannot be reached: all the sites that can be "
                f"measured leave an error above {floor:.3g}. Raise max_error, or lower "
                "noise_variance and exclude less."
            )

    def _report_miss(self, name: str, message: str) -> None:
        """Warn that a budget stops short of the limit `name`; without one, refuse."""
        if not self._has_budget:
            raise ValueError(f"{message} Raise {name}, or loosen the limits.")
        warn(f"{message} They are used.")
