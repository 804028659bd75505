"""A window on the latest readings, and how the absent ones are inferred."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..._utils.records import record
from ..._utils.typing import Array
from ..base import patterns

# The ridges tried on the covariance of readings of unit variance.
_RIDGES = np.logspace(-9, 0, 19)
# The widths of the tapers tried, as shares of the window's length.
_TAPERS = (np.inf, 1 / 2, 1 / 8)


def read_taps(series: Array, taps: Array, rows: Array) -> Array:
    """Read ``series[row - lag, column]`` for each tap; NaN before the series starts.

    A tap is the number ``lag * n_columns + column``.
    """
    lags, columns = np.divmod(taps, series.shape[1])
    times = rows[:, None] - lags
    values = series[times.clip(0), columns]
    values[times < 0] = np.nan
    return values


@record("window")
@dataclass(frozen=True, eq=False)
class Window:
    """A Gaussian model of the present readings and of some earlier ones.

    Attributes
    ----------
    sensors : which of the readings are followed through time
    centre, scale : what standardises each of those
    taps : sorted, as in `read_taps`; the first are the present readings of `sensors`
    root : the lower Cholesky factor of the standardised taps' covariance
    """

    sensors: Array
    centre: Array
    scale: Array
    taps: Array
    root: Array

    @property
    def memory(self) -> int:
        return int(self.taps[-1]) // len(self.sensors)

    def read(self, readings: Array, start: int, stop: int) -> Array:
        """Return the standardised taps of some rows, with NaN for the absent ones."""
        first = max(start - self.memory, 0)
        series = (readings[first:stop, self.sensors] - self.centre) / self.scale
        return read_taps(series, self.taps, np.arange(start - first, len(series)))

    def complete(self, values: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Overwrite each NaN with its expectation, given the rest of its row.

        Yields the rows that lacked the same taps, those taps, and a matrix F whose
        ``F.T @ F`` is the covariance that they are left with.
        """
        missing = np.isnan(values)
        incomplete = np.flatnonzero(missing.any(axis=1))
        values[missing] = 0
        for pattern, group in patterns(missing[incomplete]):
            rows, absent = incomplete[group], np.flatnonzero(pattern)
            n_known = len(pattern) - len(absent)
            if absent[0] == n_known:  # a short past, for which the root is the answer
                shocks = values[rows, :n_known] @ self._whitener[:n_known, :n_known].T
                expected = shocks @ self.root[n_known:, :n_known].T
                spread = self.root[n_known:, n_known:].T
            else:
                precision = self._precision[absent]
                spread = _inverse(cholesky(precision[:, absent], lower=True))
                expected = -(values[rows] @ precision.T) @ spread.T @ spread
            values[np.ix_(rows, absent)] = expected
            yield rows, absent, spread

    @cached_property
    def _whitener(self) -> Array:
        return _inverse(self.root)

    @cached_property
    def _precision(self) -> Array:
        return self._whitener.T @ self._whitener


def covariance_root(values: Array, lags: Array) -> Array:
    """Factor the covariance of complete taps, which are rows in time order.

    It is tapered across `lags` and given a ridge, by as much as makes the last quarter
    of the rows likeliest under the covariance of the others. What the present tells of
    the past is not tapered, so that an absent past adds nothing to an estimate.
    """
    early, late = np.split(values, [3 * len(values) // 4])
    scatter = early.T @ early
    distance = np.subtract.outer(lags, lags) / lags.max()
    tapers = [np.exp(-np.square(distance / width)) for width in _TAPERS]
    losses = []
    for taper in tapers:
        variances, directions = np.linalg.eigh(taper * scatter / len(early))
        expected = variances.clip(0) + _RIDGES[:, None]
        seen = np.square(late @ directions).mean(axis=0)
        losses.append((np.log(expected) + seen / expected).sum(axis=1))
    best, ridge = np.divmod(np.argmin(losses), len(_RIDGES))
    sample = (scatter + late.T @ late) / len(values)
    root = cholesky(tapers[best] * sample + _RIDGES[ridge] * np.eye(len(lags)), True)
    now = np.count_nonzero(lags == 0)
    root[now:, :now] = sample[now:, :now] @ _inverse(root[:now, :now]).T
    return root


def _inverse(lower: Array) -> Array:
    return solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
