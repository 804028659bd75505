"""The rule of `BayesRiskSampler`: its checked parameters, and the grids they permit."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._covariance.model import model_plan
from .._inference import DecoderSettings
from .._placement.criteria import default_count
from .._placement.grid.prices import Prices
from .._placement.grid.search import GridRiskSearch
from .._placement.grid.splits import Splits
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.records import record
from .._utils.rounding import widen_limit
from .._utils.typing import Array, Shape
from .grid import GridLimits
from .solve import Rule
from .weights import error_weights


@record("grid_risk_rule")
@dataclass(frozen=True, eq=False)
class GridRiskRule(Rule):
    """The parameters of a search for the grid of least risk, in tensors of P entries.

    Attributes
    ----------
    weights : as `read_weights` gives them, or None
    variables : the number of each flat entry's variable in a Dataset, of shape (P,)
    seed : seeds the restarts of the search
    costs, max_cost : the prices of each mode's indices, and the most that a grid may
        cost. Both are None if there is no such limit.
    """

    limits: GridLimits
    max_measurements: int | None
    weights: Array | None
    variables: Array | None
    seed: int
    costs: tuple[Array, ...] | None = None
    max_cost: float | None = None

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        """Add the moments of the prior to those that the decoder needs."""
        return for_decoder | model_plan(shape)

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> GridRiskSearch:
        """Return the search on some data, for `targets` if the objective has any."""
        statistics.check_varies()
        weights = error_weights(statistics, self.weights, self.variables)
        constraints = self._constraints(statistics)
        search = GridRiskSearch(
            statistics,
            settings.noise_at(np.arange(weights.size)),
            weights,
            constraints,
            self._splits(constraints, statistics, weights),
            self._prices(),
            targets,
            self.seed,
        )
        if settings.reconstruction != "lstsq":
            statistics.check_memory(search.n_points)
        return search

    def check_feasible(self) -> None:
        """Raise a ValueError if even the least grid breaks a limit."""
        constraints = self.limits.check()
        quotas = constraints.quotas
        cap = self.max_measurements
        if cap is not None and cap < math.prod(quotas):
            raise ValueError(
                f"max_measurements={cap} is infeasible: it must be at least "
                f"{math.prod(quotas)}, because min_per_mode, include and read_whole "
                f"need {quotas} indices in the modes."
            )
        prices = self._prices()
        if prices is None:
            return
        least = prices.cost(prices.cheapest_grid(constraints))
        if least > prices.limit:
            raise ValueError(
                f"max_cost={self.max_cost:g} is infeasible: the cheapest grid costs "
                f"{least:g}, because min_per_mode, include and read_whole need "
                f"{quotas} indices in the modes. Raise max_cost, or ask for fewer."
            )

    def in_parts(self) -> "GridRiskRule":
        """Return the rule for real tensors with a last mode for the two complex parts.

        That mode is read whole, and is free.
        """
        limits = self.limits
        limits = replace(
            limits,
            shape=(*limits.shape, 2),
            budget=limits.budget and limits.budget + 2,
            min_per_mode=limits.min_per_mode and (*limits.min_per_mode, 2),
            whole=(*limits.whole, len(limits.shape)),
        )
        return replace(
            self,
            limits=limits,
            max_measurements=self.max_measurements and 2 * self.max_measurements,
            weights=None if self.weights is None else self.weights.repeat(2, axis=-1),
            variables=None if self.variables is None else self.variables.repeat(2),
            costs=self.costs and (*self.costs, np.zeros(2)),
        )

    def _prices(self) -> Prices | None:
        """Return the limit on the cost, or None if there is none."""
        if self.costs is None or self.max_cost is None:
            return None
        limit = widen_limit(self.max_cost, np.concatenate(self.costs))
        return Prices(self.costs, limit)

    def _constraints(self, statistics: Statistics) -> Constraints:
        """Return the indices that the search may choose among, and those it must."""
        varies = statistics.variance > 0
        useless = [~any_along(varies, mode) for mode in range(varies.ndim)]
        given = self.limits.check()
        prices = self._prices()
        if prices is None:
            # A budget alone is spent in full, even on indices that never vary.
            is_exact = self.max_measurements is None
            return given.avoiding(useless, (self.limits.budget or 0) * is_exact)

        constraints = given.avoiding(useless)
        if prices.cost(prices.cheapest_grid(constraints)) > prices.limit:
            constraints = given  # only useless indices are cheap enough for the quotas
        if self.limits.budget or self.max_measurements:
            return constraints
        # With no other limit, what costs nothing is taken without a search.
        included = tuple(
            np.union1d(rows, allowed[costs[allowed] == 0])
            for rows, allowed, costs in zip(
                constraints.included, constraints.allowed, prices.by_mode
            )
        )
        quotas = tuple(map(max, constraints.quotas, map(len, included)))
        return replace(constraints, included=included, quotas=quotas)

    def _splits(
        self, constraints: Constraints, statistics: Statistics, weights: Array
    ) -> Splits:
        """Return the sizes that the search may choose among."""
        capacities = constraints.capacities
        cap = self.max_measurements
        if cap is None and self.limits.budget is None and self.max_cost is None:
            # The default counts lines, if modes are read whole.
            width = math.prod(capacities[mode] for mode in constraints.whole)
            count = default_count(statistics, weights)
            if width > 1:
                count = min(count, math.prod(capacities) // width // 2)
            cap = max(count * width, math.prod(constraints.quotas))
        return Splits(
            constraints.quotas,
            capacities,
            max_sum=int(self.limits.budget or sum(capacities)),
            max_product=int(cap or math.prod(capacities)),
        )
