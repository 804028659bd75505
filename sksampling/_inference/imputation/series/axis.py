"""The times of some rows in units of one step, and the even grid that is nearest."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...._utils.typing import Array

# A step this near to a whole number counts as that, so that the unequal months or a
# logger's jitter do not add up.
_TOLERANCE = 0.4
# A longer pause between two rows is cut short, as no dynamics remember more.
_LONGEST_PAUSE = 300


class Axis(NamedTuple):
    """When n rows were taken, in steps.

    times : (n,) which set the phase of the cycles
    elapsed : (n,) the same, but rising from one run of the series to the next
    is_dated : whether `times` have the origin that they had in training
    """

    times: Array
    elapsed: Array
    is_dated: bool = True

    def take(self, rows: Array | slice) -> "Axis":
        """Return the axis of some of the rows."""
        return Axis(self.times[rows], self.elapsed[rows], self.is_dated)


@dataclass(frozen=True, eq=False)
class Grid:
    """Even ticks for the dynamics, one step apart, and where each row lies on them.

    Attributes
    ----------
    positions : (n_rows,) in ticks from zero; whole numbers for evenly spaced rows
    """

    positions: Array

    @classmethod
    def of(cls, elapsed: Array, is_read: Array, causal: bool) -> "Grid":
        """Place rows by the steps between those that `is_read` marks.

        If `causal`, each row has a tick to itself, so that none shares a later reading.
        """
        if causal:
            steps = np.round(np.diff(elapsed)).clip(1, _LONGEST_PAUSE)
            return cls(np.append(0, np.cumsum(steps)))
        is_knot = is_read.copy()
        is_knot[[0, -1]] = True
        knots = np.flatnonzero(is_knot)
        steps = np.diff(elapsed[knots])
        whole = np.round(steps)
        steps = np.where((whole > 0) & (np.abs(steps - whole) < _TOLERANCE), whole, steps)
        steps = np.minimum(steps, _LONGEST_PAUSE + np.diff(knots))
        positions = np.interp(elapsed, elapsed[knots], np.append(0, np.cumsum(steps)))
        # The ticks pass through the first reading, whatever empty rows come before it.
        return cls(np.round(positions + -positions[is_read.argmax()] % 1, 6))

    @cached_property
    def n_ticks(self) -> int:
        """The number of ticks, up to the last row."""
        return int(np.ceil(self.positions[-1])) + 1

    @cached_property
    def _is_identity(self) -> bool:
        return np.array_equal(self.positions, np.arange(self.n_ticks))

    def gather(self, rows: Array) -> Array:
        """Return (n_ticks, n_entries) means of the nearest readings, or NaN."""
        if self._is_identity:
            return rows
        n_rows = len(rows)
        nearest = np.round(self.positions).astype(np.int64), np.arange(n_rows)
        members = csr_array((np.ones(n_rows), nearest), (self.n_ticks, n_rows))
        seen = ~np.isnan(rows)
        counts = members @ seen
        return members @ np.where(seen, rows, 0) / np.where(counts, counts, np.nan)

    def scatter(self, values: Array) -> Array:
        """Interpolate (..., n_ticks, n_entries) values at the rows."""
        if self._is_identity:
            return values
        below = np.floor(self.positions).astype(np.int64)
        above = np.ceil(self.positions).astype(np.int64)
        share = (self.positions - below)[:, None]
        return (1 - share) * values[..., below, :] + share * values[..., above, :]
