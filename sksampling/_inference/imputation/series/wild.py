"""Wild values: those far outside their entry's range, while no other entry is.

A few of them would set every variance and correlation. They are left out of training,
and say nothing of the other entries. They are still readings, and are kept.
"""

from dataclasses import dataclass

import numpy as np

from ...._covariance.gappy import spaced_rows
from ...._utils.records import record
from ...._utils.typing import Array

# A value is wild beyond so many spreads from the median, which for a Gaussian is 6.4
# standard deviations, if it is also so many times as far out as any other of its row.
_REACH = 2.5
_LEAD = 3
# The quantiles are taken from about so many values.
_MOST_VALUES = 2**21


@record("usual_range")
@dataclass(frozen=True, eq=False)
class UsualRange:
    """Where most of each entry's values lie.

    Attributes
    ----------
    median : (n_entries,)
    spread : (n_entries,) the width about the median that holds 80% of the values that
        differ from it. Leaving out the others gives rain a spread too.
    """

    median: Array
    spread: Array

    @classmethod
    def learn(cls, rows: Array) -> "UsualRange":
        """Fit (n_rows, n_entries) values with gaps."""
        rows = spaced_rows(rows, max(_MOST_VALUES // rows.shape[1], 100))
        median = _quantile(rows, 0.5)
        distances = np.abs(rows - median)
        distances[distances == 0] = np.nan
        spread = 2 * _quantile(distances, 0.8)
        # A few values cannot show a range, so none of theirs is wild.
        is_known = (~np.isnan(distances)).sum(axis=0) >= 10
        return cls(np.nan_to_num(median), np.where(is_known, spread, np.inf))

    def at(self, entries: Array) -> "UsualRange":
        """Return the range of some entries alone."""
        return UsualRange(self.median[entries], self.spread[entries])

    def is_wild(self, rows: Array) -> Array:
        """Return a mask in the shape of the (n_rows, n_entries) rows."""
        distances = np.abs(rows - self.median) / self.spread
        is_wild = distances > _REACH
        suspects = np.flatnonzero(is_wild.any(axis=1))
        if rows.shape[1] > 1:
            second = np.partition(np.nan_to_num(distances[suspects]), -2)[:, -2, None]
            is_wild[suspects] &= distances[suspects] > _LEAD * second
        return is_wild


def _quantile(rows: Array, level: float) -> Array:
    """Return a quantile of each column's values, far quicker than `np.nanquantile`."""
    counts = (~np.isnan(rows)).sum(axis=0)
    ranks = np.round(level * (counts - 1)).astype(np.int64).clip(0)
    return np.take_along_axis(np.sort(rows, axis=0), ranks[None], axis=0)[0]
