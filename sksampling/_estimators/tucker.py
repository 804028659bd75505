"""The base of the samplers that choose a grid from one factor matrix for each mode.

They assume the Tucker model ``x = mean + (U_1 x ... x U_R) c``, where x is the
Kronecker product, and choose some rows of each U_r (Li, Xu and Xie, "Spectral-Residual
Continuous Greedy for Tensor Sampling", 2026). This class checks the parameters and
presents the results. The fit is in `tucker_rule`.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Layout
from .._placement.tucker.ranks import check_ranks
from .._utils.arrays import read_only
from .._utils.core_solver import CoreSolver, SampledFactors
from .._utils.parameters import check_factors
from .._utils.typing import Array, Factors, PerMode, Places, Shape
from ..design import Design
from .grid import GridSampler
from .solve import Request
from .tucker_complex import ComplexTuckerRule
from .tucker_rule import TuckerRule


class TuckerSampler(GridSampler):
    """A sampler whose rule is one of the design functions."""

    #: The function's name in `sksampling.design`.
    _method: str
    #: Whether held-out error chooses the ranks and quotas that the user left open.
    _is_tuned = True

    ranks: PerMode | float
    factors: Factors | None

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
    ) -> None:
        self._set_arguments(locals())

    @property
    def factors_(self) -> tuple[Array, ...]:
        """For each mode, the factor (N_r, K_r) that least squares fits in."""
        return tuple(map(read_only, self._solution.report.factors))

    @property
    def ranks_(self) -> Shape:
        """The number of columns of each factor."""
        return tuple(factor.shape[1] for factor in self.factors_)

    @property
    def design_(self) -> Design:
        """The result of the design function."""
        return self._solution.report.design

    @property
    def condition_number_(self) -> float:
        """That of the factors' Kronecker product at the measured entries."""
        sampled = SampledFactors(self.factors_, self.indices_)
        try:
            return CoreSolver(sampled, self._solution.decoder.usable).condition_number()
        except ValueError as error:
            # The matrix is too large to decompose, which must not make `hasattr` fail.
            raise AttributeError(str(error)) from error

    def _options(self) -> dict[str, Any]:
        """Check and return the design function's own arguments."""
        return {}

    def _normalizes_rows(self) -> bool:
        """Tell whether the design function sees rows of unit norm."""
        return False

    def _as_in_format_1(self, request: Request) -> Request:
        """Return the request without what was added after stored format 1."""
        if self.reconstruction != "lstsq" or not isinstance(request.rule, TuckerRule):
            return request
        settings = replace(request.settings, is_calibrated=False, is_damped=False)
        rule = replace(request.rule, is_frugal=False, is_tuned=False)
        return replace(request, rule=rule, settings=settings)

    def _checked_factors(self) -> tuple[Array, ...]:
        """Return copies of the known factors."""
        assert self.factors is not None
        return tuple(check_factors(self.factors, allow_complex=self.allow_complex))

    def _declared_shape(self) -> Shape | None:
        """Return the shape that `tensor_shape` or the known factors give, if any."""
        declared = super()._declared_shape()
        if self.factors is None:
            return declared
        shape = tuple(map(len, self._checked_factors()))
        if declared not in (None, shape):
            raise ValueError(
                f"factors have {shape} rows, but tensor_shape is {declared}. Give "
                "each factor one row for each index of its mode."
            )
        return shape

    def _rule_in_parts(self, layout: Layout) -> ComplexTuckerRule:
        """Return the rule for complex tensors, whose factors are complex too."""
        return ComplexTuckerRule(self._rule(layout))

    def _rule(self, layout: Layout) -> TuckerRule:
        """Check the parameters against the data's layout, and return their record."""
        ranks = check_ranks(self.ranks, len(layout.shape))
        factors = None
        if self.factors is not None:
            factors = self._checked_factors()
            if any(map(np.iscomplexobj, factors)) and not layout.is_complex:
                raise ValueError(
                    "factors are complex, but X is real. Pass X.astype(complex)."
                )
            widths = tuple(factor.shape[1] for factor in factors)
            if self.ranks is not None and ranks != widths:
                raise ValueError(
                    f"ranks={self.ranks!r} conflicts with factors, which have {widths} "
                    "columns and are used as given. Leave ranks at None."
                )
            ranks = widths
        limits = self._limits(layout, ranks)
        share = None
        if isinstance(self.ranks, float | np.floating):
            share = float(self.ranks)
        return TuckerRule(
            method=self._method,
            options=self._options(),
            normalize_rows=self._normalizes_rows(),
            ranks=share or ranks,
            factors=factors,
            limits=limits,
            variables=layout.variables,
            is_tuned=self._is_tuned,
        )
