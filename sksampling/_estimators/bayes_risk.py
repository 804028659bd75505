"""`BayesRiskSampler`, which chooses the grid that leaves the least expected error."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._data import Layout
from .._data.arguments.prices import grid_prices
from .._utils.parameters import check_integer, check_real, fix_seed
from .._utils.typing import Array, PerMode, Places, Seed
from .._utils.warning import warn
from .bayes_risk_rule import GridRiskRule
from .docs import shared_docs
from .grid import GridLimits, GridSampler
from .solve import Rule
from .targets import ObjectiveMixin
from .weights import read_weights


@shared_docs
class BayesRiskSampler(ObjectiveMixin, GridSampler):
    """Choose the grid on which the Bayes decoder makes the least error.

    The decoder is the linear estimate of least mean squared error under the training
    covariance. The search grows a grid greedily, exchanges indices, and tries other
    splits between the modes; it finds a good grid, not a certified optimum.

    Parameters
    ----------
    budget : int, default=None
        The number of indices retained, summed over the modes that are not read whole.
        Beside `max_measurements` or `max_cost`, it is an upper limit.
    max_measurements : int, default=None
        The most entries to measure: a cap on the product of the modes' sizes. With
        none of the three limits, the number of entries (or of whole lines) is 1.5
        times that of the directions that hold 95% of the variance, at most 100 and at
        most half of all.
    max_cost : float, default=None
        The most that the grid may cost: the sum of the prices of its indices, with
        those that are included or read whole.
    costs : dict, default=None
        ``{mode: a price for each index}``. A mode is a number or a dimension's name,
        and one without prices is free. Labelled prices are matched by their labels.
    min_per_mode : int or sequence of int, default=None
        The least number of indices in each mode. None means one.
    weights : array-like, default=None
        How much the squared error at each entry counts: an array of one sample's
        shape, a flat one, or a labelled object. By default all count alike, and each
        variable of a Dataset by its own variance. Weights that all variables share
        multiply that scaling, and weights given by variable replace it. `score` counts
        the errors in the same way.
    objective : {"reconstruction", "classification", "regression"}, \
            default="reconstruction"
        Whether the readings should best rebuild the tensor, tell apart the classes in
        `y` by a linear classifier, or predict the one or more targets in `y` by a
        linear regression. Each target counts alike, whatever its units.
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
    max_cost: float | None
    costs: Any
    weights: Any
    random_state: Seed

    def __init__(
        self,
        budget: int | None = None,
        *,
        max_measurements: int | None = None,
        max_cost: float | None = None,
        costs: Any = None,
        min_per_mode: PerMode = None,
        weights: Any = None,
        objective: str = "reconstruction",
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
        read_whole: Any = None,
        verbose: int = 0,
        random_state: Seed = 0,
    ) -> None:
        self._set_arguments(locals())

    def _rule(self, layout: Layout) -> GridRiskRule:
        """Return the checked parameters."""
        limits = self._limits(layout)
        cap = self.max_measurements
        if cap is not None:
            cap = check_integer(cap, "max_measurements")
        costs, max_cost = self._costs(layout, limits)
        rule = GridRiskRule(
            limits,
            cap,
            read_weights(layout, self.weights),
            layout.variables,
            fix_seed(self.random_state),
            costs,
            max_cost,
        )
        rule.check_feasible()
        return rule

    def _rule_in_parts(self, layout: Layout) -> Rule:
        """Return the rule for complex tensors, whose two parts are read together."""
        return self._rule(layout).in_parts()

    def _costs(
        self, layout: Layout, limits: GridLimits
    ) -> tuple[tuple[Array, ...] | None, float | None]:
        """Return each mode's checked prices and `max_cost`, or None for both."""
        if self.costs is None:
            if self.max_cost is not None:
                raise ValueError(
                    "max_cost needs costs, a dict from a mode to the price of each of "
                    "its indices. To limit the number of indices, use budget."
                )
            return None, None
        costs = []
        allowed = limits.check().allowed
        for mode, given in enumerate(grid_prices(layout.labels, self.costs)):
            # An excluded index needs no price.
            prices = np.zeros(len(given))
            prices[allowed[mode]] = given[allowed[mode]]
            wrong = np.flatnonzero(~np.isfinite(prices) | (prices < 0))
            if wrong.size:
                raise ValueError(
                    f"costs must be finite and not negative; got {prices[wrong[0]]:g} "
                    f"at index {wrong[0]} of mode {mode}. Give it a price, or name it "
                    "in exclude."
                )
            costs.append(prices)
        if self.max_cost is None:
            warn("costs has no effect without max_cost. Pass the most to spend.")
            return None, None
        return tuple(costs), check_real(self.max_cost, "max_cost", 0, math.inf, "[)")
