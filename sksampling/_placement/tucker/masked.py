"""Steer a design rule, which sees only modes, around always-missing entries."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._utils.constraints import Constraints
from ..._utils.core_solver import CoreSolver, SampledFactors
from ..._utils.typing import Array, Indices
from ...design import ContinuousGreedyDesign, Design, frame_potential, mse_greedy

# Past this size, the analysis of a masked grid costs more than the design itself.
_MAX_ANALYSED = 2048


def design_around_mask(
    rule: Callable[[Constraints], Design],
    constraints: Constraints,
    budget: int,
    factors: Sequence[Array],
    rows: Sequence[Array],
    valid: Array,
) -> Design:
    """Run `rule` again without the indices that waste most of the grid on the mask.

    This goes on until the grid is clear or nothing more can be ruled out, and the
    grid whose valid points amplify noise least wins. The rule also gets one run with
    the quotas filled for least error, since all of its own grids may be badly
    conditioned: FFW's on a map of the sea have a hundred times the mean's error. The
    result is described on `rows`, which are what the rule sees of `factors`.
    """
    whole = frame_potential(rows, constraints.allowed)
    designs = [rule(constraints)]
    if valid[np.ix_(*constraints.allowed)].all():
        return _describe(designs, 0, rows, whole)
    for _ in range(30):  # each round is a whole design, and drops at least one index
        tighter = _rule_out(designs[-1].indices, constraints, budget, valid)
        if tighter is None:
            break
        constraints = tighter
        designs.append(rule(constraints))
    arguments = constraints.as_arguments(valid.shape)
    pinned = mse_greedy(factors, sum(constraints.quotas), **arguments).indices
    designs.append(rule(replace(constraints, included=pinned)))
    gains = [_noise_gain(design.indices, factors, valid) for design in designs]
    # The user asked for this rule, so its own grid gives way only to a far better one.
    gains[-1] *= 10
    return _describe(designs, int(np.argmin(gains)), rows, whole)


def _describe(
    designs: list[Design], winner: int, rows: Sequence[Array], whole: float
) -> Design:
    """Report the winning run as an answer to the problem of the first.

    The work is that of all runs. A later run's guarantee is about its own narrower
    problem; what holds is that no design removes more than the `whole` potential.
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
        is_known = 0 < whole < np.inf
        changes["guarantee"] = 1 - design.frame_potential / whole if is_known else 0.0
    return replace(design, **changes)


def _rule_out(
    indices: Indices, constraints: Constraints, budget: int, valid: Array
) -> Constraints | None:
    """Drop the retained index with the most masked slab, and others as bad as it."""
    options = []
    for mode, allowed in enumerate(constraints.allowed):
        spare = min(
            len(allowed) - constraints.quotas[mode],
            sum(constraints.capacities) - budget,
        )
        slabs = valid[np.ix_(*indices[:mode], allowed, *indices[mode + 1 :])]
        waste = 1 - np.moveaxis(slabs, mode, 0).reshape(len(allowed), -1).mean(axis=1)
        waste[np.isin(allowed, constraints.included[mode])] = 0
        retained = np.isin(allowed, indices[mode])
        if spare and (worst := waste[retained].max()):
            dropped = np.flatnonzero(waste >= worst)
            dropped = dropped[np.argsort(~retained[dropped], kind="stable")][:spare]
            options.append((worst, mode, np.delete(allowed, dropped)))
    if not options:
        return None
    _, mode, kept = max(options, key=lambda option: option[0])
    allowed_now = (*constraints.allowed[:mode], kept, *constraints.allowed[mode + 1 :])
    return replace(constraints, allowed=allowed_now)


def _noise_gain(indices: Indices, factors: Sequence[Array], valid: Array) -> float:
    """Return the least-squares error of the valid points; inf if they lose rank."""
    sampled = SampledFactors(factors, indices)
    live = valid[np.ix_(*indices)].ravel()
    if sampled.rank * min(sampled.rank, np.count_nonzero(~live)) > _MAX_ANALYSED**2:
        # Count the absent points as if they were spread evenly.
        whole = CoreSolver(sampled, np.ones_like(live)).noise_gain()
        return whole / live.mean() if live.sum() >= sampled.rank else np.inf
    return CoreSolver(sampled, live).noise_gain()
