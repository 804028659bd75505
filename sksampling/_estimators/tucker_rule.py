"""From a covariance to factors, and from those to a grid by a design function."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import design
from .._covariance.model import Model
from .._inference import DecoderSettings
from .._placement.search import Placement, Search
from .._placement.tucker import ranks as rank_rules
from .._placement.tucker.masked import design_around_mask
from .._placement.tucker.spectra import Spectra, break_ties, design_rows, mode_spectra
from .._statistics.basis import Basis
from .._statistics.moments import Plan
from .._statistics.scatter import MAX_DENSE
from .._statistics.statistics import Statistics
from .._statistics.units import variable_scale
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Shape
from ..design import Design
from .grid import GridLimits
from .solve import Rule


@record("tucker_design")
@dataclass(frozen=True, eq=False)
class TuckerDesign:
    """A design function's result, and the arguments that state its `problem`."""

    factors: tuple[Array, ...]
    design: Design
    problem: dict[str, Any]

    @property
    def n_points(self) -> int:
        return math.prod(map(len, self.design.indices))


@dataclass(frozen=True, eq=False)
class TuckerSearch(Search):
    """A design that was made from factors alone, so the prior is tuned for its grid."""

    statistics: Statistics
    noise: Array
    basis: Basis
    found: TuckerDesign

    def learn_prior(self) -> Model:
        entries = self._support().entries
        sensors = entries[self.statistics.valid.ravel()[entries]]
        return Model(self.statistics, sensors, self.noise)

    def place(self, model: Model) -> Placement:
        return Placement(self._support(), self.basis, details=self.found)

    def _support(self) -> Support:
        indices = tuple(map(np.array, self.found.design.indices))
        return Support.from_grid(self.statistics.mean.shape, indices)


@record("tucker_rule")
@dataclass(frozen=True, eq=False)
class TuckerRule(Rule):
    """The parameters of a sampler whose rule is a design function.

    Attributes
    ----------
    method, options : the function's name in `sksampling.design`, and its own arguments
    ranks : one for each mode, a share of the variance, or None to choose them
    factors : the known factors, or None to learn them
    variables : the number of each flat entry's variable in a Dataset, or None
    is_frugal : whether default ranks keep to half of the entries, as all but those of
        format 1 streams do
    """

    method: str
    options: dict[str, Any]
    normalize_rows: bool
    ranks: Shape | float | None
    factors: tuple[Array, ...] | None
    limits: GridLimits
    variables: Array | None
    is_frugal: bool = True

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        # The sketch of all entries is also the scatter of a single long mode.
        shared = for_decoder.sketch and len(shape) == 1 and shape[0] > MAX_DENSE
        return for_decoder | Plan(
            modes=self.factors is None and not shared, sensors=self._fewest_points()
        )

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> "TuckerSearch":
        if settings.reconstruction != "lstsq":
            statistics.check_memory(self._fewest_points())
        if self.factors is not None:
            found = self._choose(self.factors, statistics.valid, self.limits.budget)
            basis = Basis(found.factors, is_learned=False)
        else:
            statistics.check_varies()
            scale = variable_scale(statistics.variance, self.variables)
            found = self._choose_from(mode_spectra(statistics, scale), statistics)
            basis = Basis(found.factors, True, scale)
        noise = settings.noise_at(np.arange(statistics.valid.size))
        return TuckerSearch(statistics, noise, basis, found)

    def _choose_from(self, spectra: Spectra, statistics: Statistics) -> TuckerDesign:
        if self.ranks is None:
            return self._choose_with_ranks(spectra, statistics)
        if isinstance(self.ranks, tuple):
            ranks = rank_rules.supported_ranks(self.ranks, spectra.shares)
        else:
            ranks = tuple(
                rank_rules.rank_for_share(s, self.ranks) for s in spectra.shares
            )
        return self._choose(
            spectra.factors(ranks), statistics.valid, self.limits.budget
        )

    def _fewest_points(self) -> int:
        """Return the size of the smallest grid that spends the budget."""
        constraints = self.limits.check()
        sizes = list(constraints.quotas)
        spare = (self.limits.budget or sum(sizes)) - sum(sizes)
        # At least one mode takes its even share of what is spare.
        shares = [math.prod(sizes) // n * (n + spare // len(sizes)) for n in sizes]
        return min(shares)

    def _choose_with_ranks(
        self, spectra: Spectra, statistics: Statistics
    ) -> TuckerDesign:
        """Choose the ranks too. With no budget, measure at most half of the entries."""
        limits, valid = self.limits, statistics.valid
        constraints = limits.check()
        n_varying, max_points = self._default_bounds(statistics)
        ranks = rank_rules.default_ranks(
            spectra.shares,
            limits=limits.min_per_mode or constraints.capacities,
            n_fibres=[statistics.dof * valid.size // size for size in valid.shape],
            n_varying=n_varying,
            quotas=constraints.quotas,
            budget=limits.budget,
            max_points=max_points,
            has_variables=self.variables is not None,
        )
        choice = self._choose(spectra.factors(ranks), valid, limits.budget, max_points)
        # A rule that picks faint rows aliases much error, and lower ranks may then do
        # better. They cannot once their truncation alone is as large.
        least = rank_rules.expected_error(spectra, ranks, choice.design.indices)
        while max(ranks) > 1:
            ranks = tuple(max(1, 2 * rank // 3) for rank in ranks)
            if rank_rules.truncation_error(spectra, ranks) >= least - 1e-9:
                break
            budget = choice.problem["budget"]
            trial = self._choose(spectra.factors(ranks), valid, budget)
            error = rank_rules.expected_error(spectra, ranks, trial.design.indices)
            is_dear = limits.budget is None and trial.n_points > max(
                max_points, choice.n_points
            )
            if error < least - 1e-9 and not is_dear:
                choice, least = trial, error
        return choice

    def _default_bounds(self, statistics: Statistics) -> tuple[list[int], float]:
        """Count each mode's indices that vary, and the points that a default allows."""
        if not self.is_frugal:
            return list(self.limits.shape), math.inf
        varies = statistics.variance > 0
        counts = [int(any_along(varies, mode).sum()) for mode in range(varies.ndim)]
        return counts, max(int(statistics.valid.sum()) // 2, 1)

    def _choose(
        self,
        factors: tuple[Array, ...],
        valid: Array,
        budget: int | None,
        max_points: float = math.inf,
    ) -> TuckerDesign:
        """Run the design function on the rows that it should see of `factors`."""
        rows = [
            design_rows(factor, any_along(valid, mode), self.normalize_rows)
            for mode, factor in enumerate(factors)
        ]
        seen = list(map(break_ties, rows, factors)) if self.factors is None else rows
        ranks = tuple(factor.shape[1] for factor in factors)
        constraints = self.limits.check(ranks)
        useless = [np.count_nonzero(own, axis=1) == 0 for own in rows]
        if budget is None:
            capacities = constraints.avoiding(useless).capacities
            budget = rank_rules.default_budget(
                ranks, constraints.quotas, capacities, max_points
            )

        def problem(matrices: list[Array], within: Constraints) -> dict[str, Any]:
            arguments = within.as_arguments(valid.shape)
            return {"factors": matrices, "budget": budget, **arguments}

        function = getattr(design, self.method)
        result = design_around_mask(
            lambda within: function(**problem(seen, within), **self.options),
            constraints.avoiding(useless, budget),
            budget,
            factors,
            rows,
            valid,
        )
        return TuckerDesign(factors, result, problem(rows, constraints))
