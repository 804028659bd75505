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
    {example}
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
    {example}
    """

    _method = "random_design"
    # The best of many draws would no longer be a random design.
    _is_tuned = False

    random_state: Seed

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

    def _options(self) -> dict[str, Any]:
        """Return the seed of `random_design`."""
        return {"random_state": fix_seed(self.random_state)}
