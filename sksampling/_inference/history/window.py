"""A window on the latest readings, and how the absent ones are inferred.

The standardised taps are jointly Gaussian with covariance C. Given the known taps k,
the absent ones a have

    mean = C_ak C_kk^-1 x_k,    covariance = C_aa - C_ak C_kk^-1 C_ka.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian, patterns
from ..._selection.ridge import likeliest_ridge
from ..._utils.records import record
from ..._utils.typing import Array
from .stacking import regress


def read_taps(series: Array, taps: Array, rows: Array) -> Array:
    """Return ``series[row - lag, column]``, of shape (n_rows, n_taps).

    A tap is the number ``lag * n_columns + column``. It is NaN before the first row.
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
    backcast : the regression of the earlier taps on the present ones. It continues a
        past that is too short, which so adds nothing to the regression on lags.
    """

    sensors: Array
    centre: Array
    scale: Array
    taps: Array
    root: Array
    backcast: Array = field(metadata={"stored_as": "echo"})

    @classmethod
    def of(
        cls, sensors: Array, centre: Array, scale: Array, taps: Array, values: Array
    ) -> "Window":
        """Return the window that is learned from `values` (n, n_taps) in time order.

        The ridge is the one under which the last quarter is likeliest, given the rest.
        """
        early, late = np.split(values, [3 * len(values) // 4])
        ridges = np.logspace(-9, 0, 19)
        ridge = likeliest_ridge(early.T @ early / len(early), late, ridges)
        root = Gaussian.of(values.T @ values / len(values), ridge).root
        present, past = np.hsplit(values, [len(sensors)])
        return cls(sensors, centre, scale, taps, root, regress(present, past))

    @property
    def memory(self) -> int:
        """The longest lag."""
        return int(self.taps[-1]) // len(self.sensors)

    def read(self, readings: Array, start: int, stop: int) -> Array:
        """Return the standardised taps (stop - start, n_taps); NaN where absent."""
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
            rows = incomplete[group]
            absent = np.flatnonzero(pattern)
            n_known = len(pattern) - len(absent)
            if absent[0] == n_known:
                # After a short past the known taps come first, so the blocks of the
                # Cholesky factor give the conditional distribution at once.
                innovations = self._backward.innovations(values[rows])[:, :n_known]
                known, rest = np.hsplit(self._backward.root[n_known:], [n_known])
                expected = innovations @ known.T
                error_root = rest.T
            else:
                weights, error_root = self._gaussian.given_rest(absent)
                expected = values[rows] @ weights
            values[np.ix_(rows, absent)] = expected
            yield rows, absent, error_root

    @cached_property
    def _backward(self) -> Gaussian:
        """The model with `backcast` from the present to the past."""
        n_sensors = len(self.sensors)
        root = self.root.copy()
        root[n_sensors:, :n_sensors] = self.backcast.T @ root[:n_sensors, :n_sensors]
        return Gaussian(root)

    @cached_property
    def _gaussian(self) -> Gaussian:
        """The distribution of the standardised taps."""
        return Gaussian(self.root)
