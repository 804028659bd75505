"""The shape of the errors in a series' draws. Their size comes from the stack's bars.

They are the errors of the dynamics' posterior. Where those have nothing to say, between
two ticks or in a series too short for dynamics, they are those of a random walk that is
tied to the readings: a Brownian bridge.
"""

import numpy as np

from ...._utils.typing import Array
from .axis import Ticks, TimeAxis
from .interpolation import bracketing_rows
from .members import Members

# Beside the dynamics' errors the bridge is faint, so it shows only where they vanish.
_FAINT = 1e-4


def errors_in_time(
    members: Members,
    rows: Array,
    axis: TimeAxis,
    noise: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return (count, n_rows, q) errors of any size, at the gaps of (n_rows, q) rows.

    `noise` is the (q,) variance of the readings, in the data's units.
    """
    if members.dynamics is None:
        return _bridges(np.isnan(rows), axis.elapsed, members.causal, count, rng)
    ticks = Ticks.of(rows, axis, members.causal)
    # The errors depend on where the gaps are, and not on the readings.
    series = ticks.gather(0 * rows)
    noise = members.scaling.forward_noise(noise)
    errors = ticks.scatter(members.dynamics.draw_errors(series, noise, count, rng))
    if ticks.is_off_tick.any():
        bridges = _bridges(np.isnan(rows), axis.elapsed, members.causal, count, rng)
        errors += _FAINT * bridges
    return errors


def draw_amounts(mean: Array, variance: Array, white: Array) -> Array:
    """Return ``(m + sqrt(v) white)**2``, for amounts that cannot be negative.

    They have the given variance, ``4 m^2 v + 2 v^2``, and as far as that allows the
    given mean, ``m^2 + v``.
    """
    squared_level = np.sqrt((mean.clip(0) ** 2 - variance / 2).clip(0))
    root_variance = np.sqrt(squared_level**2 + variance / 2) - squared_level
    return np.square(np.sqrt(squared_level) + np.sqrt(root_variance.clip(0)) * white)


def _bridges(
    gaps: Array, elapsed: Array, causal: bool, count: int, rng: np.random.Generator
) -> Array:
    """Return (count, n_rows, q) random walks, less their lines over the gaps."""
    steps = np.sqrt(np.diff(elapsed, prepend=elapsed[0] - 1))[:, None]
    walks = np.cumsum(steps * rng.standard_normal((count, *gaps.shape)), axis=1)
    before, after = bracketing_rows(gaps)
    # A gap with a reading on one side only is tied to that one.
    after = np.where(causal | (after == len(gaps)), before, after)
    before = np.where(before < 0, after, before)
    span = elapsed[after] - elapsed[before]
    share = (elapsed[:, None] - elapsed[before]) / np.where(span, span, np.inf)
    entry = np.arange(gaps.shape[1])
    tied = (1 - share) * walks[:, before, entry] + share * walks[:, after, entry]
    return walks - tied * (before >= 0)
