"""Steer a design rule, which sees only modes, around always-missing entries.

A grid on a map of the sea can fall mostly on land. So the rule is run again and again,
each time without the indices that wasted most of its last grid. The grid that wins is
the one whose recorded points S have the least *noise gain*

    |U_S^+|_F^2,

which is the error of the least-squares core under noise of unit variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._statistics.scatter import unfold
from ..._utils.constraints import Constraints
from ..._utils.core_solver import CoreSolver, SampledFactors
from ..._utils.typing import Array, Indices
from ...design import ContinuousGreedyDesign, Design, frame_potential, mse_greedy

# Past this size, the analysis of a masked grid costs more than the design itself.
_MAX_ANALYSED = 2048
# Each round is a whole design, and rules out at least one index.
_MAX_ROUNDS = 30
# The user asked for the rule, so a grid that it did not choose freely wins only with a
# noise gain that is this many times less.
_PINNED_HANDICAP = 10


def design_around_mask(
    rule: Callable[[Constraints], Design],
    constraints: Constraints,
    budget: int,
    factors: Sequence[Array],
    rows: Sequence[Array],
    valid: Array,
) -> Design:
    """Return the best of several runs of `rule`, or its only run if nothing is masked.

    Parameters
    ----------
    rule : the design function, given constraints
    constraints, budget : what the grid must satisfy
    factors : for each mode, the matrix (N_r, K_r) that least squares fits in
    rows : the same as the rule sees them, on which the result is described
    valid : of the tensors' shape: false for the entries that are always missing
    """
    full_potential = frame_potential(rows, constraints.allowed)
    designs = [rule(constraints)]
    if valid[np.ix_(*constraints.allowed)].all():
        return _describe(designs, 0, rows, full_potential)

    for _ in range(_MAX_ROUNDS):
        tighter = _rule_out(designs[-1].indices, constraints, budget, valid)
        if tighter is None:
            break
        constraints = tighter
        designs.append(rule(constraints))

    # All those grids may be badly conditioned: FFW's on a map of the sea have a hundred
    # times the mean's error. So one more run has the quotas filled for least error.
    arguments = constraints.as_arguments(valid.shape)
    pinned = mse_greedy(factors, sum(constraints.quotas), **arguments).indices
    designs.append(rule(replace(constraints, included=pinned)))

    gains = [_noise_gain(design.indices, factors, valid) for design in designs]
    gains[-1] *= _PINNED_HANDICAP
    return _describe(designs, int(np.argmin(gains)), rows, full_potential)


def _describe(
    designs: list[Design], winner: int, rows: Sequence[Array], full_potential: float
) -> Design:
    """Report the winning run as an answer to the problem of the first.

    The work is that of all runs. A later run's guarantee is about a narrower
    problem. What still holds is that no design removes more than `full_potential`, that
    of all allowed indices.
    """
    design = designs[winner]
    design = replace(design, frame_potential=frame_potential(rows, design.indices))
    if not isinstance(design, ContinuousGreedyDesign):
        return design
    counters = "n_steps", "n_gradient_queries", "n_exchanges", "n_exchange_tests"
    changes: dict[str, Any] = {
        name: sum(getattr(run, name) for run in designs) for name in counters
    }
    if winner:
        changes["guarantee"] = 0.0
        if 0 < full_potential < np.inf:
            changes["guarantee"] = 1 - design.frame_potential / full_potential
    return replace(design, **changes)


def _rule_out(
    indices: Indices, constraints: Constraints, budget: int, valid: Array
) -> Constraints | None:
    """Disallow the grid's most wasteful index, and those of its mode that are as bad.

    An index's waste is the masked share of the grid points that it has, or would have.
    Returns None if the grid has no waste, or the quotas and the budget need every
    index.
    """
    worst_waste = 0.0
    tighter = None
    for mode, allowed in enumerate(constraints.allowed):
        n_spare = min(
            len(allowed) - constraints.quotas[mode],
            sum(constraints.capacities) - budget,
        )
        slabs = valid[np.ix_(*indices[:mode], allowed, *indices[mode + 1 :])]
        waste = 1 - unfold(slabs, mode).mean(axis=0)
        waste[np.isin(allowed, constraints.included[mode])] = 0
        is_retained = np.isin(allowed, indices[mode])
        if not n_spare or waste[is_retained].max() <= worst_waste:
            continue

        worst_waste = waste[is_retained].max()
        as_bad = np.flatnonzero(waste >= worst_waste)
        retained_first = as_bad[np.argsort(~is_retained[as_bad], kind="stable")]
        remaining = list(constraints.allowed)
        remaining[mode] = np.delete(allowed, retained_first[:n_spare])
        tighter = replace(constraints, allowed=tuple(remaining))
    return tighter


def _noise_gain(indices: Indices, factors: Sequence[Array], valid: Array) -> float:
    """Return the least-squares error of the valid points; inf if they lose rank."""
    sampled = SampledFactors(factors, indices)
    live = valid[np.ix_(*indices)].ravel()
    if sampled.rank * min(sampled.rank, np.count_nonzero(~live)) > _MAX_ANALYSED**2:
        # Count the absent points as if they were spread evenly.
        unmasked = CoreSolver(sampled, np.ones_like(live)).noise_gain()
        return unmasked / live.mean() if live.sum() >= sampled.rank else np.inf
    return CoreSolver(sampled, live).noise_gain()
