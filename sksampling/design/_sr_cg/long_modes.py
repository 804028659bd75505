"""A warning for when the paper's refinement has too few rows to choose from.

While the unremoved share of all rows outweighs the budget, the gradient is that of the
whole mode and ignores the design being built. On a long mode that is nearly the whole
path, and the rows of lowest gradient are then nearly parallel. Rounding and the
exchange draw on those same rows, so they cannot repair the design, nor a wrong split
of the budget between the modes.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._utils.typing import Array
from ..._utils.warning import warn
from ...exceptions import LongModeWarning
from .._bounds.convex import convex_tables
from .._core.allocation import allocate
from .._core.problem import Problem
from .certificate import is_long
from .exchange import Scan, scans
from .tabu import check_tabu_size, resize

# The paper's largest experiment.
_PAPER_ROWS = 3600
_N_TRIAL_ROWS, _N_TRIAL_SWAPS = 256, 30
_NOTABLE_EXCESS = 0.1


def warn_if_improvable(problem: Problem, base: Array) -> None:
    """Warn if a few trial swaps prove `base` well above the best."""
    if problem.n_rows <= _PAPER_ROWS and not is_long(problem):
        return
    thinned, base = _thin_out(problem, base)
    bar = thinned.log_potential(base) - math.log1p(_NOTABLE_EXCESS)
    if any(scan.log_potential < bar for scan in _trials(thinned, base)):
        warn(
            f"This design's frame potential is more than {_NOTABLE_EXCESS:.0%} above "
            f"the least possible. With {problem.n_rows:,} indices to choose "
            f"{problem.budget:,} from, SR-CG's path settles on nearly parallel rows. "
            f"{_remedy(problem)}",
            LongModeWarning,
        )


def _remedy(problem: Problem) -> str:
    try:
        check_tabu_size(problem)
    except ValueError:
        return "The problem is too large for refine='tabu', so try Greedy-FP."
    return "Pass refine='tabu', which searches all of them."


def _thin_out(problem: Problem, base: Array) -> tuple[Problem, Array]:
    """Restrict the problem to `base` and some evenly spaced rows of each mode."""
    n_trial_rows = max(_N_TRIAL_ROWS, problem.budget)
    factors, kept, include = [], [], {}
    for r, (mode, chosen) in enumerate(zip(problem.modes, problem.split(base))):
        rows = np.union1d(
            chosen, np.arange(0, len(mode), 1 + len(mode) // n_trial_rows)
        )
        factors.append(mode.rows[rows])
        kept.append(rows.searchsorted(chosen))
        # A retained row of zeros would not be a candidate again.
        forced = np.union1d(mode.included, chosen[mode.row_energy[chosen] == 0])
        include[r] = rows.searchsorted(forced)
    thinned = Problem(factors, problem.budget, problem.quotas.tolist(), include)
    return thinned, thinned.base(tuple(kept))


def _trials(problem: Problem, base: Array) -> Iterator[Scan]:
    """Swap freely, from `base` and then from the split that the bound favours."""
    rows = np.arange(problem.n_rows)
    yield from islice(scans(problem, base, rows, len(rows)), _N_TRIAL_SWAPS)
    if len(problem.modes) > 1:
        kept = problem.split(base)
        sizes = allocate(problem, convex_tables(problem, tolerance=0.05))
        if sizes != list(map(len, kept)):
            base = problem.join(list(map(resize, problem.modes, kept, sizes)))
            yield from islice(scans(problem, base, rows, len(rows)), _N_TRIAL_SWAPS)
