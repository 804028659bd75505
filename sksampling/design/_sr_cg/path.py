"""The continuous path: how far to follow each direction, and what that guarantees."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._utils.typing import Array
from .._core.problem import Problem
from .._core.result import ContinuousGreedyDesign
from .state import Direction, State

# Steps are multiples of this, so that survivals add up without rounding error and
# pipage rounding meets the quotas and the budget with no tolerance.
_QUANTUM = 2.0**-44


class Step(NamedTuple):
    """A direction, how far it was followed (s), and its relative residual (r)."""

    direction: Direction
    length: float
    residual: float


def controlled_step(state: State, direction: Direction, eta: float) -> Step:
    """Find the longest step that loses at most `eta` of its linear gain."""
    polynomial = state.polynomial(direction.base)

    def excess(length: float) -> float:
        return relative_residual(*polynomial, length) - eta

    length = state.remaining
    if excess(length) > 0:
        root = brentq(excess, 0, length, xtol=_QUANTUM / 4)
        length = _QUANTUM * max(1, math.floor(root / _QUANTUM) - 1)
    return Step(direction, length, relative_residual(*polynomial, length))


def relative_residual(slopes: Array, curvatures: Array, length: float) -> float:
    """Return the share of a step's linear gain that curvature takes away."""
    linear_gain = length * slopes.sum()
    if linear_gain == 0:
        return 0.0
    # A potential never rises along a step; only rounding error could make it seem to.
    drops = length * (slopes - np.minimum(length * curvatures, slopes / 2))
    gain = 1.0 if drops.max() >= 1 else -math.expm1(np.log1p(-drops).sum())
    return max(0.0, float(1 - gain / linear_gain))


def path_design(
    problem: Problem,
    steps: Sequence[Step],
    rounded: Array,
    final: Array,
    n_exchanges: int = 0,
    n_exchange_tests: int = 0,
) -> ContinuousGreedyDesign:
    """Report a path, its rounding and the refinement that followed."""
    design = problem.design(final)
    shortfall = math.prod(
        1 - (1 - step.residual) * step.length * step.direction.quality for step in steps
    )
    return ContinuousGreedyDesign(
        indices=design.indices,
        frame_potential=design.frame_potential,
        rounded_indices=problem.indices(rounded),
        n_steps=len(steps),
        n_gradient_queries=sum(step.direction.n_queries for step in steps),
        n_exchanges=n_exchanges,
        n_exchange_tests=n_exchange_tests,
        guarantee=1 - shortfall,
    )
