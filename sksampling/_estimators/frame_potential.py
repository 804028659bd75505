"""Samplers that lower the frame potential.

With A_r the retained rows of mode r's factor, the frame potential of a grid is

    prod_r |A_r^H A_r|_F^2,

which is the sum of the squared inner products among the rows of the whole grid (Li, Xu
and Xie, "Spectral-Residual Continuous Greedy for Tensor Sampling", 2026).
"""

from collections.abc import Hashable, Sequence
from typing import Any

from .._utils.parameters import check_option, fix_seed
from .._utils.typing import Factors, PerMode, Places, Seed
from ..design._bounds import relative_gap
from ..design._sr_cg import check_sr_cg_options
from .docs import shared_docs
from .tucker import TuckerSampler


class FramePotentialSampler(TuckerSampler):
    """A sampler whose design sees unit rows, and whose gap can be certified."""

    normalize_rows: bool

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
        normalize_rows: bool = True,
    ) -> None:
        self._set_arguments(locals())

    def certified_gap(self, method: str = "convex") -> float:
        """Bound how far the design's frame potential is above the least possible.

        The bound is computed on each call, and never by :meth:`fit`.

        Parameters
        ----------
        method : {"convex", "semidefinite", "energy"}, default="convex"
            The bound of :func:`~sksampling.design.frame_potential_bound` to use. The
            semidefinite one is the tightest, and the slowest.

        Returns
        -------
        float
            0.05 means that the frame potential is at most 1.05 times the optimum.
        """
        problem = self._solution.report.problem
        return relative_gap(self.indices_, method=method, **problem)

    def _normalizes_rows(self) -> bool:
        """Check and return `normalize_rows`."""
        check_option(self.normalize_rows, "normalize_rows", (True, False))
        return bool(self.normalize_rows)


@shared_docs
class TensorFPSampler(FramePotentialSampler):
    """Choose a grid of low frame potential by SR-CG, and rebuild tensors from it.

    The rule is :func:`~sksampling.design.sr_cg`, from Li, Xu and Xie,
    "Spectral-Residual Continuous Greedy for Tensor Sampling". Low frame potential is
    not always low error: with enough training data, :class:`BayesRiskSampler` does
    better.

    Parameters
    ----------
    {model}
    {places}
    {data}
    {normalize_rows}
    tau : float, default=0.9999
        The share of the best slope that each direction must be proved to have.
    eta : float, default=0.25
        The share of a step's linear gain that curvature may take.
    refine : {"pgx", "tabu", None}, default="pgx"
        What follows rounding: path-guided exchange, that and a tabu search, or nothing.
    gradient : {"certified", "full"}, default="certified"
        Whether to evaluate only the gradient coordinates needed, or all at once.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the tabu search.

    Attributes
    ----------
    {indices}
    {attributes}
    {model_attributes}

    Examples
    --------
    {example}
    """

    _method = "sr_cg"

    tau: float
    eta: float
    refine: str | None
    gradient: str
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
        normalize_rows: bool = True,
        tau: float = 0.9999,
        eta: float = 0.25,
        refine: str | None = "pgx",
        gradient: str = "certified",
        random_state: Seed = 0,
    ) -> None:
        self._set_arguments(locals())

    def _options(self) -> dict[str, Any]:
        """Check and return the arguments of `sr_cg`."""
        check_sr_cg_options(self.tau, self.eta, self.refine, self.gradient)
        return {
            "tau": self.tau,
            "eta": self.eta,
            "refine": self.refine,
            "gradient": self.gradient,
            "random_state": fix_seed(self.random_state),
        }


@shared_docs
class GreedyFPSampler(FramePotentialSampler):
    """Choose a grid by greedy removal on frame potential.

    The rule is :func:`~sksampling.design.greedy_fp`.

    Parameters
    ----------
    {model}
    {places}
    {data}
    {normalize_rows}

    Attributes
    ----------
    {indices}
    {attributes}
    {model_attributes}

    Examples
    --------
    {example}
    """

    _method = "greedy_fp"


@shared_docs
class FFWSampler(FramePotentialSampler):
    """Choose a grid by one ranking of the rows' overlaps.

    The rule is :func:`~sksampling.design.ffw`.

    Parameters
    ----------
    {model}
    {places}
    {data}
    {normalize_rows}

    Attributes
    ----------
    {indices}
    {attributes}
    {model_attributes}

    Examples
    --------
    {example}
    """

    _method = "ffw"
