"""Samplers that choose the grid from one factor matrix for each mode."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._decoding.least_squares import optimism
from .._decoding.tucker import CoreSolver, SampledFactors
from .._learning import ranks as rank_rules
from .._learning.covariance import Covariance
from .._learning.factors import break_ties, design_rows, mode_spectra
from .._learning.moments import Plan
from .._learning.scatter import MAX_DENSE
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.parameters import check_factors, check_option, check_per_mode
from .._utils.typing import Array, Factors, Indices, PerMode, Places, Shape
from ..design import Design, frame_potential
from .base import BaseSampler
from .masked import design_around_mask


class _Choice(NamedTuple):
    """Factors, their design, and the design function's arguments."""

    factors: tuple[Array, ...]
    design: Design
    problem: dict[str, Any]


class TuckerSampler(BaseSampler):
    """A sampler whose rule is one of the design functions."""

    _RESULTS = (
        *BaseSampler._RESULTS,
        "factors_",
        "ranks_",
        "condition_number_",
        "design_",
        "_problem",
    )

    def __init__(
        self,
        ranks: PerMode | float = None,
        budget: int | None = None,
        *,
        min_per_mode: PerMode = None,
        tensor_shape: Sequence[int] | None = None,
        factors: Factors | None = None,
        center: bool = True,
        reconstruction: str = "lstsq",
        noise_variance: float = 0.0,
        include: Places = None,
        exclude: Places = None,
        verbose: int = 0,
    ) -> None:
        self.ranks = ranks
        self.budget = budget
        self.min_per_mode = min_per_mode
        self.tensor_shape = tensor_shape
        self.factors = factors
        self.center = center
        self.reconstruction = reconstruction
        self.noise_variance = noise_variance
        self.include = include
        self.exclude = exclude
        self.verbose = verbose

    @abstractmethod
    def _design(self, **problem: Any) -> Design:
        """Call the design function."""

    def _normalizes_rows(self) -> bool:
        return False

    def _plan(self) -> Plan:
        bayes = self.reconstruction == "bayes"
        # The sketch of all entries is also the scatter of a single long mode.
        shared = bayes and self.tensor_shape_ == (self.n_features_in_,)
        shared = shared and self.n_features_in_ > MAX_DENSE
        return Plan(
            modes=self.factors is None and not shared, sketch=bayes, examples=not bayes
        )

    def _declared_shape(self) -> Shape | None:
        declared = super()._declared_shape()
        if self.factors is None:
            return declared
        shape = tuple(map(len, check_factors(self.factors)))
        if declared not in (None, shape):
            raise ValueError(
                f"factors have {shape} rows, but tensor_shape is {declared}. Give "
                "each factor one row for each index of its mode."
            )
        return shape

    def _check_own_parameters(self) -> None:
        check_option(self.reconstruction, "reconstruction", ("lstsq", "bayes"))
        ranks = rank_rules.check_ranks(self.ranks, len(self.tensor_shape_))
        if self.factors is not None:
            widths = tuple(factor.shape[1] for factor in check_factors(self.factors))
            if self.ranks is not None and ranks != widths:
                raise ValueError(
                    f"ranks={self.ranks!r} conflicts with factors, which have {widths} "
                    "columns and are used as given. Leave ranks at None."
                )
            ranks = widths
        constraints = self._constraints(ranks)
        if self.budget is not None:
            constraints.check_budget(self.budget)

    def _choose_grid(self, covariance: Covariance) -> Indices:
        if self.factors is None:
            choice = self._learn_and_choose(covariance)
        else:
            factors = tuple(check_factors(self.factors))
            choice = self._choose(factors, covariance.valid, self.budget)
        self.factors_, self.design_, self._problem = choice
        self.ranks_ = tuple(factor.shape[1] for factor in self.factors_)
        indices = self.design_.indices
        live = covariance.valid[np.ix_(*indices)].ravel()
        solver = CoreSolver(SampledFactors(self.factors_, indices), live)
        self.condition_number_ = solver.condition_number()
        return indices

    def _learn_and_choose(self, covariance: Covariance) -> _Choice:
        covariance.check_varies()
        spectra = mode_spectra(covariance)
        ranks = self._initial_ranks(spectra.shares, covariance.dof)
        choice = self._choose(spectra.factors(ranks), covariance.valid, self.budget)
        if self.ranks is not None:
            return choice
        # A rule that picks faint rows aliases much error, and lower ranks may then do
        # better. They cannot once their truncation alone is as large.
        least = rank_rules.expected_error(spectra, ranks, choice.design.indices)
        while max(ranks) > 1:
            ranks = tuple(max(1, 2 * rank // 3) for rank in ranks)
            if rank_rules.truncation_error(spectra, ranks) >= least - 1e-9:
                break
            budget = choice.problem["budget"]
            trial = self._choose(spectra.factors(ranks), covariance.valid, budget)
            error = rank_rules.expected_error(spectra, ranks, trial.design.indices)
            if error < least - 1e-9:
                choice, least = trial, error
        return choice

    def _initial_ranks(self, shares: list[Array], dof: int) -> Shape:
        if explicit := rank_rules.check_ranks(self.ranks, len(shares)):
            return rank_rules.supported_ranks(explicit, shares)
        if isinstance(self.ranks, float | np.floating):
            return tuple(rank_rules.rank_for_share(own, self.ranks) for own in shares)
        constraints = self._constraints()
        limits = constraints.capacities
        if self.min_per_mode is not None:
            limits = check_per_mode(self.min_per_mode, "min_per_mode", len(shares))
        n_fibres = [dof * self.n_features_in_ // size for size in self.tensor_shape_]
        return rank_rules.default_ranks(
            shares, limits, n_fibres, constraints.quotas, self.budget
        )

    def _choose(
        self, factors: tuple[Array, ...], valid: Array, budget: int | None
    ) -> _Choice:
        """Run the design rule on the rows that it should see of `factors`."""
        rows = [
            design_rows(factor, any_along(valid, mode), self._normalizes_rows())
            for mode, factor in enumerate(factors)
        ]
        seen = list(map(break_ties, rows, factors)) if self.factors is None else rows
        ranks = tuple(factor.shape[1] for factor in factors)
        constraints = self._constraints(ranks)
        useless = [np.count_nonzero(own, axis=1) == 0 for own in rows]
        if budget is None:
            capacities = constraints.avoiding(useless).capacities
            budget = rank_rules.default_budget(ranks, constraints.quotas, capacities)
        budget = constraints.check_budget(budget)

        def problem(matrices: list[Array], limits: Constraints) -> dict[str, Any]:
            arguments = limits.as_arguments(self.tensor_shape_)
            return {"factors": matrices, "budget": budget, **arguments}

        design = design_around_mask(
            lambda limits: self._design(**problem(seen, limits)),
            constraints.avoiding(useless, budget),
            budget,
            factors,
            valid,
        )
        design = replace(design, frame_potential=frame_potential(rows, design.indices))
        return _Choice(factors, design, problem(rows, constraints))

    def _fit_decoder(self, covariance: Covariance) -> None:
        if self.reconstruction == "bayes":
            super()._fit_decoder(covariance)
            return
        ratio = optimism(self.factors_, covariance.dof) if self.factors is None else 1.0
        arguments = {
            "factors": self.factors_,
            "examples": covariance.examples(),
            "inflation": None if ratio is None else ratio * covariance.gap_inflation,
            "noise_variance": float(self.noise_variance),
        }
        self._decoding = ("lstsq", arguments)
        self._decoder().warn_if_deficient()
