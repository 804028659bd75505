"""Directions certified from gradient intervals, with few exact coordinates."""

import math

import numpy as np

from ..._utils.typing import Array
from .._core.problem import Problem
from .shortlist import shortlist_direction, suits_shortlist
from .state import Direction, FractionalMode, State

# The paper's batches hold at most budget / 2 rows, and each costs a scan of all rows,
# so a step is quadratic in their number. Past this many rows for each retained one,
# which is beyond the paper's largest experiment, the batches grow geometrically.
_LONG_PROBLEM = 100
# The cut-off for such a batch is estimated from one row in this many.
_STRIDE = 16


def is_long(problem: Problem) -> bool:
    return problem.n_rows > _LONG_PROBLEM * problem.budget


def exact_direction(state: State) -> Direction:
    """Find the best direction from the full gradient."""
    problem = state.problem
    return Direction(problem.lightest_base(state.gradient()), 1.0, problem.n_rows)


def certified_direction(state: State, shapley: Array, tau: float) -> Direction:
    """Query gradient coordinates until a base is proved within `tau` of the best."""
    problem = state.problem
    lower, proxy, upper = map(np.concatenate, zip(*map(intervals, state.modes)))
    priority = (upper - lower) * (1 + shapley / (shapley.max() or 1.0))
    if not is_long(problem) and suits_shortlist(problem, shapley):
        direction = shortlist_direction(state, (lower, proxy, upper), priority, tau)
        if direction is not None:
            return direction
    base = problem.lightest_base(proxy)
    slope, tried = state.slope(base), {base.tobytes()}
    n_queries = 0
    while True:
        disputed, gap = _challenge(problem, base, lower, upper)
        quality = slope / (slope + gap) if gap > 0 else 1.0
        if quality >= tau:
            return Direction(base, quality, n_queries)
        unresolved = disputed[lower[disputed] < upper[disputed]]
        if not unresolved.size:
            unresolved = np.flatnonzero(lower < upper)
        if not unresolved.size:  # the whole gradient is known
            return Direction(problem.lightest_base(lower), 1.0, n_queries)

        if is_long(problem):
            size = 3 * max(n_queries, 2 * problem.budget)
            batch = _wide_batch(problem, base, unresolved, lower, upper, size)
        else:
            size = max(2, math.ceil(len(unresolved) / 4))
            order = (-priority[unresolved]).argsort(kind="stable")
            batch = np.sort(unresolved[order[:size]])
        lower[batch] = proxy[batch] = upper[batch] = state.gradient(batch)
        n_queries += len(batch)

        for candidate in problem.lightest_base(lower), problem.lightest_base(proxy):
            if candidate.tobytes() not in tried:
                tried.add(candidate.tobytes())
                if (value := state.slope(candidate)) > slope:
                    base, slope = candidate, value


def intervals(state: FractionalMode) -> tuple[Array, Array, Array]:
    """Bound a mode's gradient by the mean-state and the spectral interval.

    Returns the lower ends of their intersection, the spectral proxy clipped to it,
    and the upper ends.
    """
    mode, mean = state.mode, state.survival.mean()
    deviation = state.survival - mean
    mean_proxy = mode.self_overlap + 2 * mean * mode.cross_overlap
    mean_radius = 2 * np.abs(deviation).max() * mode.cross_overlap

    spectrum = np.linalg.eigvalsh(state.gram - mean * mode.gram)
    centre = spectrum.mean()
    proxy = mean_proxy + 2 * (centre * mode.row_energy - mode.self_overlap * deviation)
    radius = 2 * np.abs(spectrum - centre).max() * mode.row_energy

    lower = np.maximum(np.maximum(mean_proxy - mean_radius, proxy - radius), 0)
    upper = np.maximum(np.minimum(mean_proxy + mean_radius, proxy + radius), lower)
    scale = 1 / state.potential
    return scale * lower, scale * np.clip(proxy, lower, upper), scale * upper


def _challenge(
    problem: Problem, base: Array, lower: Array, upper: Array
) -> tuple[Array, float]:
    """Find the base's strongest possible rival: where they differ, and by how much."""
    weights = lower.copy()
    weights[base] = upper[base]
    rival = problem.lightest_base(weights)
    # An exact sum, so that shared and tied rows cancel and tau = 1 can be reached.
    gap = math.fsum([*weights[base].tolist(), *(-weights[rival]).tolist()])
    return np.setxor1d(base, rival, assume_unique=True), gap


def _wide_batch(
    problem: Problem,
    base: Array,
    unresolved: Array,
    lower: Array,
    upper: Array,
    count: int,
) -> Array:
    """Pick unresolved rows, and about `count` more that may displace one of `base`."""
    retained = problem.split(base)
    worst = np.array(
        [upper[span][rows].max() for span, rows in zip(problem.spans, retained)]
    )
    over_quota = np.array(list(map(len, retained))) > problem.quotas
    worst = np.maximum(worst, worst[over_quota].max(initial=0))
    margin = np.concatenate([lower[s] - bar for s, bar in zip(problem.spans, worst)])
    open_rows = lower < upper
    sample = np.sort(margin[::_STRIDE][open_rows[::_STRIDE]])[count // _STRIDE :]
    batch = open_rows & (margin < sample[:1].min(initial=0))
    batch[unresolved[:count]] = True
    return np.flatnonzero(batch)
