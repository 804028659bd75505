"""The sampler that minimises the Bayes decoder's error."""

import math
from collections.abc import Sequence

from .._learning.covariance import Covariance
from .._learning.moments import Plan
from .._learning.ranks import default_measurements
from .._placement.grid_search import least_risk_grid
from .._placement.posterior import gaussian_model
from .._placement.splits import Splits
from .._utils.arrays import any_along
from .._utils.parameters import check_integer, check_seed
from .._utils.typing import Indices, PerMode, Places, Seed
from .base import BaseSampler
from .docs import shared_docs


@shared_docs
class BayesRiskSampler(BaseSampler):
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
    {data}
    random_state : int, Generator, RandomState or None, default=0
        Seeds the restarts of the search.

    Attributes
    ----------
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

    def __init__(
        self,
        budget: int | None = None,
        *,
        max_measurements: int | None = None,
        min_per_mode: PerMode = None,
        tensor_shape: Sequence[int] | None = None,
        center: bool = True,
        noise_variance: float = 0.0,
        include: Places = None,
        exclude: Places = None,
        verbose: int = 0,
        random_state: Seed = 0,
    ) -> None:
        self.budget = budget
        self.max_measurements = max_measurements
        self.min_per_mode = min_per_mode
        self.tensor_shape = tensor_shape
        self.center = center
        self.noise_variance = noise_variance
        self.include = include
        self.exclude = exclude
        self.verbose = verbose
        self.random_state = random_state

    def _plan(self) -> Plan:
        return Plan(sketch=True)

    def _check_own_parameters(self) -> None:
        check_seed(self.random_state)
        constraints = self._constraints()
        if self.budget is not None:
            constraints.check_budget(self.budget)
        if self.max_measurements is not None:
            least = math.prod(constraints.quotas)
            if check_integer(self.max_measurements, "max_measurements") < least:
                raise ValueError(
                    f"max_measurements={self.max_measurements} is infeasible: it must "
                    f"be at least {least}, because min_per_mode and include need "
                    f"{constraints.quotas} indices in the modes."
                )

    def _choose_grid(self, covariance: Covariance) -> Indices:
        covariance.check_varies()
        spectrum = covariance.spectrum()
        varies = covariance.variance > 0
        useless = [~any_along(varies, mode) for mode in range(varies.ndim)]
        # A budget alone is spent in full, even if that takes indices that never vary.
        required = self.budget if self.max_measurements is None else None
        constraints = self._constraints().avoiding(useless, required or 0)

        cap = self.max_measurements
        if cap is None and self.budget is None:
            shares = spectrum[0] / covariance.variance.sum()
            cap = default_measurements(shares, int(varies.sum()))
            cap = max(cap, math.prod(constraints.quotas))
        splits = Splits(
            constraints.quotas,
            constraints.capacities,
            max_sum=int(self.budget or sum(constraints.capacities)),
            max_product=int(cap or math.prod(constraints.capacities)),
        )
        model = gaussian_model(
            spectrum,
            covariance.variance,
            self.noise_variance,
            splits.most_points(),
            covariance.n_samples,
        )
        del spectrum  # as large as the model
        return least_risk_grid(
            model, constraints, splits, check_seed(self.random_state)
        )
