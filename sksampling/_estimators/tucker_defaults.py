"""The ranks and the quotas that the user of one of the paper's samplers left open.

A rule of thumb gives a first design from the spectra alone. Where training tensors are
at hand, other settings of the same budget are then tried by held-out error, and so are
the readings pasted on the mean. The first design stays unless another clearly gains.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._placement.tucker import ranks as rank_rules
from .._placement.tucker.held_out import Examples, LeastSquaresLoss, RegressionLoss
from .._placement.tucker.pasting import pasting_factors, strongest_grid
from .._placement.tucker.spectra import Spectra
from .._placement.tucker.tuning import Setting, SettingSpace, best_first_search
from .._selection.gain import is_gain
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.typing import Array, Indices
from .._utils.warning import Deferred, deferred, warn
from .tucker_design import Designer, TuckerDesign

# The work that the search may do. Its unit is one run of SR-CG on short modes, and each
# design counts as at least one.
_MAX_WORK = 48
# Modes are short if they have at most this many indices in all.
_SHORT_ROWS = 1000
# One such run takes about as long as this many steps of a cubic decomposition.
_STEPS_PER_RUN = 5e6
# The work of a run with a tabu search, and of a run of the simpler design functions.
_TABU_WORK = 3
_SIMPLE_WORK = 0.2
# Fewer examples than this cannot tell settings apart.
MIN_EXAMPLES = 10


def rule_of_thumb_design(
    designer: Designer,
    spectra: Spectra,
    dof: int,
    n_varying: list[int],
    max_points: float,
    has_variables: bool,
) -> TuckerDesign:
    """Return the design for ranks that are chosen from the spectra alone.

    `dof` is the number of training tensors, less one if they were centred. The other
    arguments are those of `ranks.default_ranks`.
    """
    limits = designer.limits
    constraints = limits.check()
    ranks = rank_rules.default_ranks(
        spectra.shares,
        limits=limits.min_per_mode or constraints.capacities,
        n_fibres=[dof * designer.valid.size // size for size in limits.shape],
        n_varying=n_varying,
        quotas=constraints.quotas,
        budget=limits.budget,
        max_points=max_points,
        has_variables=has_variables,
    )
    best = designer(spectra.factors(ranks), max_points=max_points)
    least_error = rank_rules.expected_error(spectra, ranks, best.design.indices)

    # A design of faint rows aliases much error, and lower ranks may then do better.
    # They cannot once their truncation alone is as large.
    while max(ranks) > 1:
        ranks = tuple(max(1, 2 * rank // 3) for rank in ranks)
        if rank_rules.truncation_error(spectra, ranks) >= least_error - 1e-9:
            break
        trial = designer(spectra.factors(ranks), best.problem["budget"])
        error = rank_rules.expected_error(spectra, ranks, trial.design.indices)
        allowed_points = max(max_points, math.prod(best.sizes))
        is_allowed = limits.budget or math.prod(trial.sizes) <= allowed_points
        if error < least_error - 1e-9 and is_allowed:
            best = trial
            least_error = error
    return best


class TriedDesign(NamedTuple):
    """A design, each example's held-out loss (n,), and the warnings that it gave."""

    design: TuckerDesign
    losses: Array
    warnings: Deferred


class HeldOutChoice:
    """Compares designs of one budget by held-out error.

    Parameters
    ----------
    designer, spectra, examples : the design function, and what is known of the data
    first : the design to improve on, whose budget is kept
    is_least_squares : whether the decoder is least squares, or else a regression
    """

    def __init__(
        self,
        designer: Designer,
        spectra: Spectra,
        examples: Examples,
        first: TuckerDesign,
        is_least_squares: bool,
    ) -> None:
        self.designer = designer
        self.spectra = spectra
        self.examples = examples
        self.first = first
        self.constraints = self._constraints()
        self.space = self._space()
        self.loss: LeastSquaresLoss | RegressionLoss
        if is_least_squares:
            self.loss = LeastSquaresLoss(examples, spectra, self.space.max_ranks)
        else:
            self.loss = RegressionLoss(examples)
        self._tried: dict[Setting, TriedDesign] = {}
        self._work = 0.0

    def choose(self, first_warnings: Deferred) -> tuple[TuckerDesign, bool]:
        """Return the best design, and whether its factors are the learned ones.

        Only that design's warnings are given. `first_warnings` are those of `first`.
        """
        start = Setting(self.first.ranks, self.first.sizes)
        self._evaluate(start, self.first, first_warnings)
        best = self._tried[start]
        is_learned = True
        # An exact design cannot be improved on, and a huge one is not evaluated.
        if best.losses.mean() > 1e-9 and self._work < _MAX_WORK:
            settings = [start, *self.space.first_settings(self.spectra.shares)]
            mean_losses = best_first_search(
                self.space, settings, self._loss_of, lambda: self._work < _MAX_WORK
            )
            found = self._tried[min(mean_losses, key=mean_losses.__getitem__)]
            if _is_better(found.losses, best.losses):
                best = found
            pasted = self._pasted(rival=best)
            if pasted is not None:
                best = pasted
                is_learned = False
        for message, category in best.warnings:
            warn(message, category)
        return best.design, is_learned

    def _constraints(self) -> Constraints:
        """Return the user's constraints, without the indices that never vary."""
        varies = self.examples.variance > 0
        is_constant = [~any_along(varies, mode) for mode in range(varies.ndim)]
        constraints = self.designer.limits.check()
        return constraints.avoiding(is_constant, sum(self.first.sizes))

    def _space(self) -> SettingSpace:
        """Return the settings that may be tried."""
        quotas = self.constraints.quotas
        valid = self.examples.valid
        budget = sum(self.first.sizes)
        dof = self.examples.n_samples - self.examples.center
        n_fibres = dof * valid.size // np.array(valid.shape)
        rank_bounds: list[Any] = [
            n_fibres // 2,  # a direction is learned only from several fibres
            list(map(len, self.spectra.shares)),
            np.add(quotas, budget - sum(quotas)),  # a mode that takes all spare indices
        ]
        max_points = math.inf
        if self.designer.limits.budget is None:
            rank_bounds.append([rank_rules.MAX_DEFAULT_RANK] * valid.ndim)
            max_points = max(int(valid.sum()) // 2, math.prod(self.first.sizes))
        max_ranks = np.maximum(np.min(rank_bounds, axis=0), self.first.ranks)
        return SettingSpace(
            max_ranks=tuple(max_ranks.tolist()),
            quotas=quotas,
            capacities=self.constraints.capacities,
            budget=budget,
            max_points=max_points,
        )

    def _loss_of(self, setting: Setting) -> float:
        """Return the mean held-out loss of a setting's design."""
        if setting not in self._tried:
            n_earlier = self.designer.n_runs
            factors = self.spectra.factors(setting.ranks)
            with deferred() as warnings:
                design = self.designer(factors, self.space.budget, setting.sizes)
            n_runs = self.designer.n_runs - n_earlier
            self._work += max(n_runs * self._work_of_run(), 1)
            self._evaluate(setting, design, warnings)
        return float(self._tried[setting].losses.mean())

    def _evaluate(
        self, setting: Setting, design: TuckerDesign, warnings: Deferred
    ) -> None:
        """Record a design's losses, which are inf if they would take too long."""
        indices = design.design.indices
        work = self.loss.n_steps(setting.ranks, indices) / _STEPS_PER_RUN
        self._work += work
        losses = np.full(len(self.examples.tensors), np.inf)
        if work < _MAX_WORK:
            losses = self.loss(setting.ranks, indices)
        self._tried[setting] = TriedDesign(design, losses, warnings)

    def _work_of_run(self) -> float:
        """Return the work of one run of the design function, capped to allow a few."""
        work = max(sum(self.constraints.capacities) / _SHORT_ROWS, 1)
        if self.designer.method != "sr_cg":
            # Greedy removal is quick on short modes, but quadratic in their length.
            work = _SIMPLE_WORK * work**2
        elif self.designer.options["refine"] == "tabu":
            work *= _TABU_WORK
        return min(work, _MAX_WORK / 4)

    def _pasted(self, rival: TriedDesign) -> TriedDesign | None:
        """Return the readings pasted on the mean, if that is better than `rival`."""
        if not isinstance(self.loss, LeastSquaresLoss):
            return None
        valid = self.examples.valid
        gains = self.examples.variance - self.examples.noise
        # Least squares could not determine the core at a point that is always missing.
        gains = np.where(valid, gains, -np.abs(gains).sum())
        best_losses = rival.losses
        best_grid: Indices | None = None
        for sizes in dict.fromkeys(setting.sizes for setting in self._tried):
            if self.designer.limits.budget is None:
                # Pasting takes a direction for each index, and a default has few.
                capped = np.minimum(sizes, rank_rules.MAX_DEFAULT_RANK)
                sizes = tuple(np.maximum(capped, self.constraints.quotas).tolist())
            grid = strongest_grid(gains, sizes, self.constraints)
            if valid[np.ix_(*grid)].all():
                losses = self.loss.pasted(grid)
                if losses.mean() < best_losses.mean():
                    best_losses = losses
                    best_grid = grid
        if best_grid is None or not _is_better(best_losses, rival.losses):
            return None
        factors = pasting_factors(valid.shape, best_grid)
        sizes = tuple(map(len, best_grid))
        return TriedDesign(self.designer(factors, sum(sizes), sizes), best_losses, [])


def _is_better(losses: Array, rival: Array) -> bool:
    """Tell whether the examples' losses are clearly below those of a rival design."""
    if np.isinf(losses).any():
        return False
    return bool(np.isinf(rival).any()) or is_gain(losses, rival)
