"""Steer a design rule, which sees only modes, around always-missing entries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._decoding.tucker import CoreSolver, SampledFactors
from .._utils.constraints import Constraints
from .._utils.typing import Array, Indices
from ..design import Design, mse_greedy

_MAX_ROUNDS = 30
# By how much pinned rows must lower the noise gain to overrule the rule's own grid.
_PINNING_GAIN = 10


def design_around_mask(
    rule: Callable[[Constraints], Design],
    constraints: Constraints,
    budget: int,
    factors: Sequence[Array],
    valid: Array,
) -> Design:
    """Run `rule` again without the indices that waste most of the grid on the mask.

    This goes on until the grid is clear or nothing more can be ruled out, and the
    grid whose valid points amplify noise least wins. In case all of its own grids are
    badly conditioned, the rule also gets one run with the quotas filled for least
    error.
    """
    designs = [rule(constraints)]
    if valid[np.ix_(*constraints.allowed)].all():
        return designs[0]
    for _ in range(_MAX_ROUNDS):
        tighter = _rule_out(designs[-1].indices, constraints, budget, valid)
        if tighter is None:
            break
        constraints = tighter
        designs.append(rule(constraints))
    arguments = constraints.as_arguments(valid.shape)
    pinned = mse_greedy(factors, sum(constraints.quotas), **arguments).indices
    designs.append(rule(replace(constraints, included=pinned)))
    gains = [_noise_gain(design.indices, factors, valid) for design in designs]
    gains[-1] *= _PINNING_GAIN
    return designs[int(np.argmin(gains))]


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
    core = CoreSolver(sampled, valid[np.ix_(*indices)].ravel())
    if core.n_lost or np.inf in sampled.conditions:
        return np.inf
    if not core.absent.size:
        return math.prod(np.square(inverse).sum() for inverse in sampled.inverses)
    return float(np.square(core.impulse_responses()).sum())
