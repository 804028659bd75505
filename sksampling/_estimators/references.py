"""Samplers that frame-potential designs are compared with."""

from collections.abc import Hashable, Sequence
from typing import Any

from .._utils.parameters import fix_seed
from .._utils.typing import Factors, PerMode, Places, Seed
from .docs import shared_docs
from .tucker import TuckerSampler


@shared_docs
class MSEGreedySampler(TuckerSampler):
    """Choose a grid by greedy removal on the error of least squares.

    The rule is :func:`~sksampling.design.mse_greedy`, on the factors that
    reconstruction uses.

    Parameters
    ----------
    {model}
    {places}
    {data}

    Attributes
    ----------
    {indices}
    {attributes}
    {model_attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import MSEGreedySampler
    >>> X = load_digits().images
    >>> sampler = MSEGreedySampler(ranks=3, budget=9, min_per_mode=4).fit(X)
    >>> sampler.n_measurements_
    20
    >>> sampler.reconstruct(sampler.sample(X[:5])).shape
    (5, 8, 8)
    """

    _method = "mse_greedy"


@shared_docs
class RandomSampler(TuckerSampler):
    """Choose a feasible grid at random.

    The rule is :func:`~sksampling.design.random_design`.

    Parameters
    ----------
    {model}
    {places}
    {data}
    random_state : int, Generator, RandomState or None, default=0
        Seeds the draw.

    Attributes
    ----------
    {indices}
    {attributes}
    {model_attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import RandomSampler
    >>> X = load_digits().images
    >>> sampler = RandomSampler(ranks=3, budget=9, min_per_mode=4).fit(X)
    >>> sampler.n_measurements_
    20
    >>> sampler.reconstruct(sampler.sample(X[:5])).shape
    (5, 8, 8)
    """

    _method = "random_design"

    def __init__(
        self,
        ranks: PerMode | float = None,
        budget: int | None = None,
        *,
        min_per_mode: PerMode = None,
        tensor_shape: Sequence[int] | None = None,
        factors: Factors | None = None,
        sample_dim: Hashable = None,
        center: bool = True,
        reconstruction: str = "lstsq",
        noise_variance: Any = 0.0,
        history: int = 0,
        include: Places = None,
        exclude: Places = None,
        verbose: int = 0,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(
            ranks,
            budget,
            min_per_mode=min_per_mode,
            tensor_shape=tensor_shape,
            factors=factors,
            sample_dim=sample_dim,
            center=center,
            reconstruction=reconstruction,
            noise_variance=noise_variance,
            history=history,
            include=include,
            exclude=exclude,
            verbose=verbose,
        )
        self.random_state = random_state

    def _options(self) -> dict[str, Any]:
        return {"random_state": fix_seed(self.random_state)}
