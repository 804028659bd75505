"""Fences: the values beyond which an entry cannot be right.

They are like Tukey's fences ("Exploratory Data Analysis", 1977), but set much farther
out, and from the ends of the bulk of the values in place of their quartiles. With d the
distance from the median to one end, the fence on that side is at the distance

    4 d max(1, d / (2 iqr))^(1/2) (1 + 30 / n_distinct).

The second factor allows for heavy tails, and the third for a short record.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.records import record
from ..._utils.typing import Array
from .bulk import GAP, Bulk, beyond, peer_ranges, trimmed_bulk

#: What loggers and file formats commonly write for a missing value.
_NINES = (99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999)
_HUGE = (1e20, 1e30, 9.96921e36, 3.4028235e38)  # netCDF's, and the largest float32
_OVER_RANGE = (6999, 7999)  # of Campbell Scientific's loggers
_SIGNED = (*_NINES, *_HUGE, *_OVER_RANGE, 32767)
_FILL_VALUES = (*_SIGNED, *np.negative(_SIGNED), -99, -32768, 65535)
# The fences of an entry with only so many distinct values are twice as far out.
_FEW_DISTINCT = 30


@record("fences")
@dataclass(frozen=True, eq=False)
class Fences:
    """The values that are out of the question at each of P flat entries.

    Attributes
    ----------
    median : of shape (P,): that of each entry's distinct values
    limits : of shape (2, P): the fences; infinite where too little is known
    fill_limits : of shape (2, P): nearer ones, which hold for `fill_values` alone
    fill_values : what is commonly written for a missing value
    valid_range : the user's least and greatest value, which broadcast to (2, P)
    """

    median: Array
    limits: Array
    fill_limits: Array
    fill_values: Array
    valid_range: Array | None = None

    def at(self, entries: Array) -> "Fences":
        """Return the fences of some flat entries."""
        valid_range = self.valid_range
        if valid_range is not None and valid_range.shape[1] > 1:
            valid_range = valid_range[:, entries]
        return Fences(
            self.median[entries],
            self.limits[:, entries],
            self.fill_limits[:, entries],
            self.fill_values,
            valid_range,
        )

    def without(self, is_exempt: Array) -> "Fences":
        """Return fences that let every value pass at the entries of a flat mask."""
        if not is_exempt.any():
            return self
        unbounded = np.array([[-np.inf], [np.inf]])
        valid_range = self.valid_range
        if valid_range is not None:
            valid_range = np.where(is_exempt, unbounded, valid_range)
        return replace(
            self,
            limits=np.where(is_exempt, unbounded, self.limits),
            fill_limits=np.where(is_exempt, unbounded, self.fill_limits),
            valid_range=valid_range,
        )

    def widened(self, margin: Array) -> "Fences":
        """Return fences that are farther out by a margin of shape (P,)."""
        return replace(self, limits=self.limits + np.array([-margin, margin]))

    def impossible(self, rows: Array) -> Array:
        """Tell which values of rows (n, P) are fill values, or outside `valid_range`.

        Those are faults even where the data are unlike the training data.
        """
        found = beyond(rows, self.fill_limits) & _among(rows, self.fill_values)
        if self.valid_range is not None:
            found |= _invalid(rows, self.valid_range)
        return found

    def outside(self, rows: Array) -> Array:
        """Tell which values of rows (n, P) are impossible, or beyond the fences."""
        found = beyond(rows, self._nearest)
        if found.any():
            found = beyond(rows, self.limits) | self.impossible(rows)
        return found

    def blatant(self, rows: Array) -> Array:
        """Tell which values of rows (n, P) are outside, unless others confirm them.

        That takes three values that go a third as far, and in a wide row a twentieth
        of all, since scattered faults would confirm each other. Nothing confirms an
        impossible value, one that its row repeats, or one beyond fences three times as
        wide.
        """
        found = self.outside(rows)
        n_needed = max(3, rows.shape[1] // 20)
        if not found.any() or n_needed > rows.shape[1]:
            return found
        suspects = np.flatnonzero(found.any(axis=1))
        rows = rows[suspects]
        low, high = self.limits - self.median
        is_certain = self.widened(high - low).outside(rows)
        is_certain |= _repeated_in_row(rows, found[suspects])
        distance = np.nan_to_num(np.where(is_certain, 0, rows - self.median))
        share_of_reach = distance / np.where(distance > 0, high, low)
        confirmed_share = 3 * np.sort(share_of_reach)[:, [-n_needed]]
        found[suspects] &= is_certain | (share_of_reach > confirmed_share)
        return found

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """The innermost of all limits, between which every value is sound."""
        low = np.fmax(self.limits[0], self.fill_limits[0])
        high = np.fmin(self.limits[1], self.fill_limits[1])
        if self.valid_range is None:
            return low, high
        return np.fmax(low, self.valid_range[0]), np.fmin(high, self.valid_range[1])


def learn_fences(rows: Array, valid_range: Array | None = None) -> Fences:
    """Set fences from rows (n, P), in which NaN is missing and some values are faults.

    `valid_range` is None, or broadcasts to (2, P).
    """
    fill_values = np.array(_FILL_VALUES, dtype=np.float32)
    rows = to_float(rows)
    rows[_among(rows, fill_values)] = np.nan
    if valid_range is not None:
        rows[_invalid(rows, valid_range)] = np.nan
    bulk = trimmed_bulk(rows)
    usual = peer_ranges(bulk.low, bulk.median, bulk.high)
    median = np.nan_to_num(bulk.median)
    limits = median + [[-1], [1]] * _reach(bulk, usual)
    return Fences(median, limits, _fill_limits(bulk, usual), fill_values, valid_range)


def _invalid(rows: Array, valid_range: Array) -> Array:
    """Tell which values are outside a range, by more than single precision rounds.

    A reading of 0.1 that was stored as a float32 is a little more than 0.1.
    """
    low, high = valid_range
    with np.errstate(over="ignore"):
        rounded_low, rounded_high = valid_range.astype(np.float32)
    is_rounded = (rows == rounded_low) | (rows == rounded_high)
    return ((rows < low) | (rows > high)) & ~is_rounded


def _reach(bulk: Bulk, usual: Array) -> Array:
    """Return how far below and above the median the fences are."""
    distances = np.abs(usual - bulk.median)
    # Heavy tails reach far beyond what has been seen. The factor starts to grow where
    # the values are two interquartile ranges out, about as far as a Gaussian's go.
    tails = distances / np.where(bulk.iqr > 0, bulk.iqr, np.inf)
    factor = GAP * np.sqrt(np.maximum(tails / 2, 1))
    factor *= 1 + _FEW_DISTINCT / bulk.n_distinct.clip(1)
    # One side can be short by chance, or end abruptly as rain does at zero.
    least = np.maximum(1.5 * bulk.iqr, (usual[1] - usual[0]) / 4)
    reach = factor * np.maximum(distances, least)
    return np.where(reach > 0, reach, np.inf)


def _fill_limits(bulk: Bulk, usual: Array) -> Array:
    """Return twice the ends of the range, beyond which a fill value is no accident.

    Large counts can be all nines, so the upper end is that of the entry's peers. An
    entry with nothing but fill values takes the range of all entries.
    """
    is_empty = bulk.n_distinct == 0
    low = np.where(is_empty, np.fmin.reduce(bulk.low), bulk.low)
    high = np.where(is_empty, np.fmax.reduce(bulk.high), usual[1])
    # No nearer than any fill value, so that `outside` is quick on sound values.
    least = np.abs(_FILL_VALUES).min() - 1
    return np.array([np.minimum(2 * low, -least), np.maximum(2 * high, least)])


def _repeated_in_row(rows: Array, chosen: Array) -> Array:
    """Tell which chosen values equal another chosen one in their row."""
    pairs = np.column_stack([np.nonzero(chosen)[0], rows[chosen]])
    _, which, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    result = np.zeros_like(chosen)
    result[chosen] = counts[which.ravel()] > 1
    return result


def _among(values: Array, fill_values: Array) -> Array:
    """Compare in single precision, in which the values may have been stored."""
    least = np.abs(fill_values).min()
    found = (values <= -least) | (values >= least)
    with np.errstate(over="ignore"):
        found[found] = np.isin(values[found].astype(np.float32), fill_values)
    return found
