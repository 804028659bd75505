"""The search of `BayesRiskSampler`: its prior, its criterion, and which algorithm runs.

The algorithm depends on the limits and on the work that it would take: `exchange` for
a budget, `priced` for a limit on the cost, and `coarse` where either would be too dear.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.model import MANY_SENSORS, Model, pilot_sensors
from ..._statistics.statistics import Statistics
from ..._statistics.targets import Targets
from ..._utils.constraints import Constraints
from ..._utils.progress import announce
from ..._utils.sampling import sample_entries
from ..._utils.support import Support
from ..._utils.typing import Array, Indices
from ..criteria import reconstruction_risk, target_risk
from ..points.limits import SiteLimits
from ..points.search import SiteModel, least_risk_sites
from ..risk import GaussianModel, Grid
from ..search import Placement, Search
from .coarse import coarse_grid
from .exchange import ExchangeSearch, first_indices, sweep_work
from .priced import PricedSearch
from .prices import Prices
from .splits import Splits

# The exchanges take about this many multiplications, a second's worth, or so many
# sweeps over the grid. More than that gains under 1% on the benchmarks' data.
_EFFORT = 2e9
_MAX_SWEEPS = 40
# Past this many multiplications, free points and priced grids are searched coarsely.
_MAX_POINT_WORK = 5e9
_MAX_PRICED_WORK = 2e10


@dataclass(frozen=True, eq=False)
class GridRiskSearch(Search):
    """The search for a grid in tensors of P entries.

    Attributes
    ----------
    noise : the variance of each flat entry's readings, of shape (P,)
    weights : on each flat entry's squared error, of shape (P,)
    prices : the limit on the cost, if there is one
    targets : what is known of y, if the grid is to tell most about that
    seed : seeds the restarts
    """

    statistics: Statistics
    noise: Array
    weights: Array
    constraints: Constraints
    splits: Splits
    prices: Prices | None
    targets: Targets | None
    seed: int

    @cached_property
    def n_points(self) -> int:
        """About the most entries that the grid can have."""
        return math.prod(self._sizes) if self.prices else self.splits.most_points()

    def learn_prior(self) -> Model:
        """Return the model of the data, tuned for sensors like the grid's."""
        return Model(self.statistics, self._pilot_sensors(), self.noise, self.weights)

    def place(self, model: Model) -> Placement:
        """Return the grid of least risk under a model."""
        statistics = self.statistics
        shape = statistics.mean.shape
        if self.targets is None:
            availability = statistics.availability.ravel()
            risk = reconstruction_risk(
                model.prior, self.weights, self.noise, availability, self.n_points
            )
        else:
            risk = target_risk(
                statistics, model.scale, self.targets, self.noise, self.n_points
            )
        risk = GaussianModel(
            risk.loadings.reshape(*shape, -1),
            risk.weights,
            risk.unique_gain.reshape(shape),
        )
        indices = least_risk_grid(
            risk, self.constraints, self.splits, self.prices, self.seed
        )
        return Placement(Support.from_grid(shape, indices))

    @cached_property
    def _sizes(self) -> list[int]:
        """The number of indices in each mode of about the largest permitted grid."""
        if self.prices:
            return self.prices.largest_sizes(self.constraints, self.splits)
        return self.splits.balanced()

    def _pilot_sensors(self) -> Array:
        """Return sorted flat entries that stand in for the grid until it is chosen.

        Scattered entries stand in for a small grid. Whole lines, and the lines of a
        large grid, leave far wider gaps than as many scattered entries would.
        """
        shape = self.statistics.mean.shape
        is_valid = self.statistics.valid.ravel()
        sizes = zip(self.splits.quotas, self.splits.capacities)
        has_lines = any(1 < quota == capacity for quota, capacity in sizes)
        if len(shape) > 1 and (has_lines or self.n_points > MANY_SENSORS):
            entries = Support.from_grid(shape, self._random_grid()).entries
            if self.statistics.variance.ravel()[entries].any():
                return entries[is_valid[entries]]
        allowed = np.zeros(shape, dtype=bool)
        allowed[np.ix_(*self.constraints.allowed)] = True
        included = Support.from_grid(shape, self.constraints.included).entries
        included = included[is_valid[included]]
        return pilot_sensors(self.statistics, self.n_points, allowed.ravel(), included)

    def _random_grid(self) -> Indices:
        """Draw each mode's indices in proportion to their weighted variance."""
        variance = self.statistics.variance
        variance = variance * self.weights.reshape(variance.shape)
        grid = []
        for mode, size in enumerate(self._sizes):
            by_index = np.moveaxis(variance, mode, 0).reshape(variance.shape[mode], -1)
            totals = by_index.sum(axis=1)
            allowed = self.constraints.allowed[mode]
            included = self.constraints.included[mode]
            # The added constant lets an index without weight fill up the size.
            probability = np.zeros(len(totals))
            probability[allowed] = totals[allowed] + 1e-9 * totals.mean()
            probability[included] = 0
            drawn = sample_entries(probability, size - len(included))
            grid.append(np.union1d(included, drawn))
        return tuple(grid)


def least_risk_grid(
    model: GaussianModel,
    constraints: Constraints,
    splits: Splits,
    prices: Prices | None,
    seed: int,
) -> Indices:
    """Return the sorted indices of each mode of a permitted grid of low risk.

    The model's loadings have the shape (N_1, ..., N_R, k).
    """
    announce("Searching for the best grid")
    is_flat = len(constraints.allowed) == 1
    if prices:
        grid = _priced_grid(model, constraints, splits, prices, seed)
    elif is_flat and splits.most_points() * model.loadings.size <= _MAX_POINT_WORK:
        grid = _free_points(model, constraints, splits.most_points(), seed)
    else:
        grid = _budgeted_grid(model, constraints, splits, seed)
    return tuple(np.sort(rows).astype(np.intp) for rows in grid)


def _budgeted_grid(
    model: GaussianModel, constraints: Constraints, splits: Splits, seed: int
) -> Grid:
    """Search without prices: by exchanges, unless one sweep would be too dear."""
    n_sweeps = _EFFORT / sweep_work(model, splits)
    if n_sweeps < 1:
        prices = Prices.unlimited(model.unique_gain.shape)
        start = first_indices(model, constraints)
        return coarse_grid(model, constraints, splits, prices, start)
    search = ExchangeSearch(
        model, constraints, splits, np.clip(n_sweeps, 4, _MAX_SWEEPS)
    )
    return search.run(np.random.default_rng(seed))


def _priced_grid(
    model: GaussianModel,
    constraints: Constraints,
    splits: Splits,
    prices: Prices,
    seed: int,
) -> Grid:
    """Search within a cost: by exact gains, unless a greedy start would be too dear."""
    search = PricedSearch(model, constraints, splits, prices)
    if search.greedy_work() > _MAX_PRICED_WORK:
        start = prices.cheapest_grid(constraints)
        return coarse_grid(model, constraints, splits, prices, start)
    return search.run(np.random.default_rng(seed))


def _free_points(
    model: GaussianModel, constraints: Constraints, count: int, seed: int
) -> Grid:
    """Place `count` entries of a single mode, as `PointSampler` would."""
    entries = np.arange(len(model.unique_gain))
    is_reachable = np.isin(entries, constraints.allowed[0])
    limits = SiteLimits.of_count(is_reachable, constraints.included[0], count)
    return [least_risk_sites(SiteModel.group(model, entries[:, None]), limits, seed)]
