"""The sampler that minimises the Bayes decoder's error."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._covariance.model import Model, model_plan, pilot_sensors
from .._data import Layout
from .._inference import DecoderSettings
from .._placement.criteria import default_count, reconstruction_risk
from .._placement.grid.search import least_risk_grid
from .._placement.grid.splits import Splits
from .._placement.points.limits import SiteLimits
from .._placement.points.search import SiteModel, least_risk_sites
from .._placement.risk import GaussianModel
from .._placement.search import Placement, Search
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.parameters import check_integer, fix_seed
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Indices, PerMode, Places, Seed, Shape
from .docs import shared_docs
from .grid import GridLimits, GridSampler
from .solve import Rule
from .weights import error_weights, read_weights

# Past this many multiplications, free points too are placed many at a time.
_MAX_POINT_WORK = 5e9


@shared_docs
class BayesRiskSampler(GridSampler):
    """Choose the grid on which the Bayes decoder makes the least error.

    The decoder is the linear estimate of least mean squared error under the training
    covariance. The search grows a grid greedily, exchanges indices, and tries other
    splits between the modes; it finds a good grid, not a certified optimum.

    Parameters
    ----------
    budget : int, default=None
        The number of indices retained, summed over the modes. With
        `max_measurements` as well, it is an upper limit.
    max_measurements : int, default=None
        The most entries to measure: a cap on the product of the modes' sizes. With
        neither limit, it is 1.5 times the number of directions that hold 95% of the
        variance, at most 100 and at most half of the entries.
    min_per_mode : int or sequence of int, default=None
        The least number of indices in each mode. None means one.
    weights : array-like, default=None
        How much the squared error at each entry counts: an array of one sample's
        shape, a flat one, or a labelled object. By default all count alike, and each
        variable of a Dataset by its own variance. Weights that all variables share
        multiply that scaling, and weights given by variable replace it.
    {reconstruction}
    {places}
    {data}
    random_state : int, Generator, RandomState or None, default=0
        Seeds the restarts of the search.

    Attributes
    ----------
    {indices}
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import BayesRiskSampler
    >>> X = load_digits().images
    >>> sampler = BayesRiskSampler(max_measurements=20).fit(X[:1500])
    >>> sampler.sample(X[1500:]).shape
    (297, 5, 4)
    >>> round(-sampler.score(X[1500:]), 1)
    0.2
    """

    max_measurements: int | None
    weights: Any
    random_state: Seed

    def __init__(
        self,
        budget: int | None = None,
        *,
        max_measurements: int | None = None,
        min_per_mode: PerMode = None,
        weights: Any = None,
        tensor_shape: Sequence[int] | None = None,
        sample_dim: Hashable = None,
        center: bool = True,
        reconstruction: str = "bayes",
        noise_variance: Any = 0.0,
        history: int = 0,
        on_fault: str = "warn",
        valid_range: tuple[Any, Any] | None = None,
        allow_complex: bool = False,
        bounds: tuple[Any, Any] | None = None,
        include: Places = None,
        exclude: Places = None,
        verbose: int = 0,
        random_state: Seed = 0,
    ) -> None:
        self._set_arguments(locals())

    def _rule(self, layout: Layout) -> Rule:
        limits, cap = self._limits(layout), self.max_measurements
        if cap is not None:
            cap, quotas = check_integer(cap, "max_measurements"), limits.check().quotas
            if cap < math.prod(quotas):
                raise ValueError(
                    f"max_measurements={cap} is infeasible: it must be at least "
                    f"{math.prod(quotas)}, because min_per_mode and include need "
                    f"{quotas} indices in the modes."
                )
        weights, seed = read_weights(layout, self.weights), fix_seed(self.random_state)
        return GridRiskRule(limits, cap, weights, layout.variables, seed)


@record("grid_risk_rule")
@dataclass(frozen=True, eq=False)
class GridRiskRule(Rule):
    limits: GridLimits
    max_measurements: int | None
    weights: Array | None
    variables: Array | None
    seed: int

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        return for_decoder | model_plan(shape)

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> "GridRiskSearch":
        statistics.check_varies()
        weights = error_weights(statistics, self.weights, self.variables)
        constraints, splits = self._room(statistics, weights)
        if settings.reconstruction != "lstsq":
            statistics.check_memory(splits.most_points())
        noise = settings.noise_at(np.arange(weights.size))
        return GridRiskSearch(
            statistics, noise, weights, constraints, splits, self.seed
        )

    def _room(
        self, statistics: Statistics, weights: Array
    ) -> tuple[Constraints, Splits]:
        """Return the indices and the sizes that the search may choose among."""
        budget, varies = self.limits.budget, statistics.variance > 0
        useless = [~any_along(varies, mode) for mode in range(varies.ndim)]
        # A budget alone is spent in full, even if that takes indices that never vary.
        required = budget if self.max_measurements is None else None
        constraints = self.limits.check().avoiding(useless, required or 0)

        cap = self.max_measurements
        if cap is None and budget is None:
            cap = max(default_count(statistics, weights), math.prod(constraints.quotas))
        splits = Splits(
            constraints.quotas,
            constraints.capacities,
            max_sum=int(budget or sum(constraints.capacities)),
            max_product=int(cap or math.prod(constraints.capacities)),
        )
        return constraints, splits


@dataclass(frozen=True, eq=False)
class GridRiskSearch(Search):
    statistics: Statistics
    noise: Array
    weights: Array
    constraints: Constraints
    splits: Splits
    seed: int

    def learn_prior(self) -> Model:
        statistics, shape = self.statistics, self.statistics.mean.shape
        allowed = np.zeros(shape, dtype=bool)
        allowed[np.ix_(*self.constraints.allowed)] = True
        included = Support.from_grid(shape, self.constraints.included).entries
        included = included[statistics.valid.ravel()[included]]
        count = self.splits.most_points()
        sensors = pilot_sensors(statistics, count, allowed.ravel(), included)
        return Model(statistics, sensors, self.noise, self.weights)

    def place(self, model: Model) -> Placement:
        shape, count = self.statistics.mean.shape, self.splits.most_points()
        availability = self.statistics.availability.ravel()
        risk = reconstruction_risk(
            model.prior, self.weights, model.noise, availability, count
        )
        if len(shape) == 1 and count * risk.loadings.size <= _MAX_POINT_WORK:
            indices = _least_risk_points(risk, self.constraints, count, self.seed)
        else:
            risk = risk._replace(loadings=risk.loadings.reshape(*shape, -1))
            rng = np.random.default_rng(self.seed)
            indices = least_risk_grid(risk, self.constraints, self.splits, rng)
        return Placement(Support.from_grid(shape, indices))


def _least_risk_points(
    model: GaussianModel, constraints: Constraints, count: int, seed: int
) -> Indices:
    entries = np.arange(len(model.own))
    reachable = np.isin(entries, constraints.allowed[0])
    limits = SiteLimits.of_count(reachable, constraints.included[0], count)
    sites = least_risk_sites(SiteModel.group(model, entries[:, None]), limits, seed)
    return (np.sort(sites).astype(np.intp),)
