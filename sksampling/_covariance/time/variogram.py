"""Each entry as a stationary process in continuous time, and its kriging.

The covariance at the lag h is a sum over scales s, with sills that are not negative:

    C(h) = nugget [h = 0] + sum_s rough_s exp(-h / s) + smooth_s exp(-(h / s)^2).

The sills are fitted to the empirical variogram C(0) - C(h) by weighted least squares,
and a gap is kriged from some of the readings on each side of it (Cressie, "Statistics
for Spatial Data", 1993, sections 2.6.2 and 3.4.5).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array
from ..gappy import Estimate

# Wider data share one variogram, as a fit for each entry would cost more than the rest.
_MOST_SEPARATE = 256
# Pairs of readings are taken from about so many readings.
_MOST_READINGS = 2**19
# The variogram of all entries counts as so many pairs in each bin of an entry.
_POOLED_PAIRS = 3
# A gap is kriged from the 1st, 2nd, ... reading on each side. The far ones tell the
# level of a noisy series.
_NEIGHBOURS = np.array([1, 2, 3, 4, 6, 10, 20])
# This share of the variance is always noise, so that smooth systems can be solved.
_JITTER = 1e-7


@record("variogram")
@dataclass(frozen=True, eq=False)
class Variogram:
    """The covariance in time of centred entries, which are taken to be independent.

    Attributes
    ----------
    scales : (n_scales,) in the units of the times
    sills : (n_entries, 1 + 2 n_scales): the nugget, the rough and the smooth sills.
        If it has a single row, all entries share that.
    neighbours : which readings on each side of a gap are used, counted from one
    """

    scales: Array
    sills: Array
    neighbours: Array

    @classmethod
    def learn(cls, rows: Array, times: Array) -> "Variogram":
        """Fit (n_rows, n_entries) values with gaps, at (n_rows,) times in steps."""
        is_shared = rows.shape[1] > _MOST_SEPARATE
        if is_shared:
            rows = rows[:, :: rows.size // _MOST_READINGS + 1]
        span = max(times[-1] - times[0], 1.0)
        scales = 2.5 ** np.arange(np.log(4 * span) / np.log(2.5))
        lags, semivariances, counts = _empirical(rows, times, is_shared)
        design = 1 - _correlations(lags, scales, np.arange(1 + 2 * len(scales)))
        # Pairs at a long lag overlap, so few of them are independent.
        independent = np.minimum(counts, span / lags)
        sills = np.zeros((len(counts), len(design)))
        for group, semivariance in enumerate(semivariances):
            weights = np.sqrt(independent[group]) / semivariance
            sills[group] = _nonnegative_fit(
                design.T * weights[:, None], weights * semivariance
            )
        # Without any pairs, the readings are noise of unit variance.
        sills[~sills.any(axis=1), 0] = 1
        sills[:, 0] += _JITTER * sills.sum(axis=1)
        return cls(scales, sills, _NEIGHBOURS)

    def condition(
        self, rows: Array, times: Array, noise: Array, causal: bool
    ) -> Estimate:
        """Return the rows with their gaps kriged, and variances of the same shape.

        Those are zero at the readings.

        Parameters
        ----------
        rows : (n_rows, n_entries), with NaN at the gaps
        times : (n_rows,), rising
        noise : (n_entries,) the variance of the readings, on top of the nugget
        causal : whether to use no later readings
        """
        mean = rows.copy()
        variance = np.zeros(rows.shape)
        offsets = -self.neighbours
        if not causal:
            offsets = np.concatenate([offsets, self.neighbours - 1])
        for columns, sills in self._groups(rows.shape):
            gaps = np.isnan(rows[:, columns].T)
            if gaps.any():
                kriged = self._krige(
                    rows[:, columns].T, times, noise[columns], sills, offsets
                )
                mean[:, columns].T[gaps] = kriged.mean
                variance[:, columns].T[gaps] = kriged.variance
        return Estimate(mean, variance)

    def step_ratios(self, rows: Array, times: Array) -> Array:
        """Return each reading's squared step from the one before, over its expectation.

        The result has the shape of the rows, and is NaN where there is no such step.
        """
        ratios = np.full(rows.shape, np.nan)
        for columns, sills in self._groups(rows.shape):
            entry, row = np.nonzero(~np.isnan(rows[:, columns].T))
            later = np.flatnonzero(entry[1:] == entry[:-1]) + 1
            values = rows[:, columns][row, entry]
            lags = times[row[later]] - times[row[later - 1]]
            expected = 2 * (sills.sum() - self._covariance(lags, sills))
            squares = np.square(values[later] - values[later - 1])
            ratios[:, columns][row[later], entry[later]] = squares / expected
        return ratios

    def _groups(self, shape: tuple[int, ...]) -> list[tuple[slice, Array]]:
        """Return slices of the entries, each with the sills that it shares."""
        if len(self.sills) == 1:
            return [(part, self.sills[0]) for part in pieces(shape[1], shape[0])]
        return [(slice(j, j + 1), sills) for j, sills in enumerate(self.sills)]

    def _covariance(self, lags: Array, sills: Array) -> Array:
        """Return C at some lags, without the nugget."""
        terms = np.flatnonzero(sills[1:]) + 1
        return np.tensordot(sills[terms], _correlations(lags, self.scales, terms), 1)

    def _covariance_function(
        self, times: Array, sills: Array
    ) -> Callable[[Array], Array]:
        """Return C as a function of the lags, from a table if they are all whole."""
        elapsed = times - times[0]
        is_whole = np.abs(elapsed - np.round(elapsed)).max() < 1e-9
        if not is_whole or elapsed[-1] > 16 * len(times):
            return partial(self._covariance, sills=sills)
        table = self._covariance(np.arange(elapsed[-1] + 2), sills)
        return lambda lags: table.take((lags + 0.5).astype(np.intp))

    def _krige(
        self, series: Array, times: Array, noise: Array, sills: Array, offsets: Array
    ) -> Estimate:
        """Return the flat posterior of the gaps of (n_entries, n_rows) series."""
        is_gap = np.isnan(series)
        n_gaps = int(is_gap.sum())
        mean = np.zeros(n_gaps)
        variance = np.full(n_gaps, sills.sum())
        if is_gap.all():
            return Estimate(mean, variance)
        read_entry, read_row = np.nonzero(~is_gap)
        readings = series[~is_gap]
        gap_entry, gap_row = np.nonzero(is_gap)
        next_reading = np.cumsum(~is_gap)[is_gap.ravel()]
        covariance = self._covariance_function(times, sills)

        for part in pieces(n_gaps, len(offsets) ** 2):
            # The gaps of one run have the same neighbours, and share one system.
            _, first, run = np.unique(
                next_reading[part] + gap_entry[part],
                return_index=True,
                return_inverse=True,
            )
            entry = gap_entry[part][first, None]
            wanted = next_reading[part][first, None] + offsets
            chosen = wanted.clip(0, len(readings) - 1)
            exists = (chosen == wanted) & (read_entry[chosen] == entry)
            when = times[read_row[chosen]]  # (n_runs, n_neighbours)

            system = covariance(np.abs(when[:, :, None] - when[:, None]))
            system *= exists[:, :, None] & exists[:, None]
            system += (sills[0] + noise[entry, None]) * np.eye(len(offsets))
            lags = np.abs(times[gap_row[part], None] - when[run])
            cross = covariance(lags) * exists[run]
            weights = (np.linalg.inv(system)[run] @ cross[:, :, None])[:, :, 0]
            mean[part] = (weights * readings[chosen][run]).sum(axis=1)
            variance[part] -= (weights * cross).sum(axis=1)
        return Estimate(mean, variance.clip(sills[0]))


def _correlations(lags: Array, scales: Array, terms: Array) -> Array:
    """Return some terms of C at positive lags, with unit sills, on a first axis."""
    result = np.zeros((len(terms), *lags.shape))
    for values, term in zip(result, terms):
        if term:
            is_smooth, scale = divmod(term - 1, len(scales))
            distance = lags / scales[scale]
            # Underflow is slow, and the correlation is nil long before it.
            np.exp(-np.minimum(distance**2 if is_smooth else distance, 50), out=values)
    return result


def _empirical(
    rows: Array, times: Array, is_shared: bool
) -> tuple[Array, Array, Array]:
    """Bin half the squared differences of pairs of readings by their lag.

    Returns (n_bins,) mean lags, and (n_groups, n_bins) semivariances and counts.
    """
    entry, row = np.nonzero(~np.isnan(rows.T))
    values = rows[row, entry]
    when = times[row]
    n_groups = 1 if is_shared else rows.shape[1]
    # Two bins to an octave, from a quarter of a step to a third of the record.
    longest = max((times[-1] - times[0]) / 3, 2)
    n_bins = int(2 * np.log2(longest) + 4.5) + 1
    lag_sums, sums, counts = np.zeros((3, n_groups * n_bins))
    offsets = np.round(2 ** np.arange(0, np.log2(len(rows)), 0.5)).astype(int)
    for offset in np.unique(offsets):
        # Pairs that are far apart overlap, so a few of them tell as much as all.
        first = np.arange(0, len(values) - offset, offset // 8 + 1)
        lags = when[first + offset] - when[first]
        is_pair = (entry[first] == entry[first + offset]) & (lags <= longest)
        first = first[is_pair]
        lags = lags[is_pair]
        bins = (2 * np.log2(lags) + 4.5).clip(0).astype(int)
        bins += n_bins * (entry[first] % n_groups)
        halves = np.square(values[first + offset] - values[first]) / 2
        lag_sums += np.bincount(bins, lags, len(sums))
        sums += np.bincount(bins, halves, len(sums))
        counts += np.bincount(bins, minlength=len(sums))

    is_used = counts.reshape(n_groups, n_bins).any(axis=0)
    lag_sums, sums, counts = (
        a.reshape(n_groups, n_bins)[:, is_used] for a in (lag_sums, sums, counts)
    )
    total = counts.sum(axis=0)
    # Only an entry with few pairs borrows, lest a rough one blur a smooth one.
    borrowed = _POOLED_PAIRS * (counts < 10 * _POOLED_PAIRS)
    semivariances = (sums + borrowed * sums.sum(axis=0) / total) / (counts + borrowed)
    return lag_sums.sum(axis=0) / total, semivariances + _JITTER, counts + borrowed / 10


def _nonnegative_fit(design: Array, target: Array) -> Array:
    """Solve least squares for coefficients that are not negative.

    A slight ridge keeps a scale far beyond the lags from taking a huge sill.
    """
    ridge = 0.3 * np.eye(design.shape[1])
    system = np.vstack([design, ridge])
    norms = np.linalg.norm(system, axis=0)
    padded = np.pad(target, (0, len(ridge)))
    return nnls(system / norms, padded, maxiter=50 * len(ridge))[0] / norms
