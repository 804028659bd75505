"""Cycles in the mean: for each period, every entry's profile over the phase.

    mean(t) = sum_k profile_k(t / period_k mod 1)

A profile starts as the average by phase of what a moving average over one period
leaves, as in the classical decomposition (Brockwell and Davis, "Introduction to Time
Series and Forecasting", section 1.5.2). Each of its harmonics is then shrunk by how
little the odd and the even repetitions agree on it.

With gaps or uneven times, the phases average different repetitions, so slow variation
shows in the profile as jagged noise. The high harmonics are therefore dropped where
they make the residual series rougher, and beyond an entry's Nyquist frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array

# A week of five-minute steps still has a bin for each step.
_MOST_BINS = 2016
# A period that is no whole number of steps is read at every phase. Its profile is
# averaged in at least so many bins, and tabulated more finely.
_LEAST_BINS = 48
_FINE_BINS = 384
# A harmonic is dropped unless it has this many times the power that noise would give.
_THRESHOLD = 1.5
# Harmonics stay unless the residuals are this much rougher with them than without.
_ROUGHER = 1.1


@record("cycle")
@dataclass(frozen=True, eq=False)
class Cycle:
    """One periodic part of the mean.

    Attributes
    ----------
    period, origin : its length, and a time at which its phase is zero
    profile : (n_phases, n_entries), its values at evenly spaced phases from zero
    """

    period: float
    origin: float
    profile: Array

    @classmethod
    def learn(cls, rows: Array, times: Array, elapsed: Array, period: float) -> "Cycle":
        """Fit a profile of mean zero.

        Parameters
        ----------
        rows : (n_rows, n_entries), with NaN at the gaps
        times : (n_rows,) in steps, which set the phase
        elapsed : (n_rows,) the same, but rising from one run of the series to the next
        period : in steps
        """
        is_whole = abs(period - round(period)) < 1e-6
        n_bins = round(period) if is_whole else max(round(period), _LEAST_BINS)
        n_bins = min(n_bins, _MOST_BINS)
        n_phases = n_bins if is_whole else max(n_bins, _FINE_BINS)
        origin = float(times[0])
        bins = np.round((times - origin) / period * n_bins).astype(np.int64) % n_bins
        is_odd = (elapsed - elapsed[0]) / period % 2 >= 1

        profile = np.zeros((n_phases, rows.shape[1]))
        orders = np.arange(n_bins // 2 + 1)[:, None]
        for part in pieces(rows.shape[1], len(rows), least=256):
            # A faster harmonic can look smooth at the readings, and be wild between.
            nyquist_order = period / (2 * _short_spacing(rows[:, part], elapsed))
            is_resolved = orders <= nyquist_order + 0.5
            # A window that is cut short by a gap or an end averages some of the cycle
            # too, so the level is found again without it.
            for _ in range(2):
                values = cls(period, origin, profile[:, part]).at(times)
                level = moving_average(rows[:, part] - values, elapsed, period)
                harmonics = _shrunk_harmonics(
                    rows[:, part] - level, bins, n_bins, is_odd
                )
                harmonics *= is_resolved
                profile[:, part] = np.fft.irfft(harmonics, n_phases, axis=0)
                profile[:, part] *= n_phases / n_bins
            jagged = cls(period, origin, profile[:, part])
            profile[:, part] = _smoothed_profile(jagged, rows[:, part], times, elapsed)
        return cls(period, origin, profile)

    def at(self, times: Array) -> Array:
        """Return the (len(times), n_entries) values, linear between the phases."""
        position = self._positions(times)
        below = np.floor(position).astype(np.int64)
        values = self.profile.take(below, axis=0, mode="wrap")
        above = self.profile.take(below + 1, axis=0, mode="wrap")
        return values + (position - below)[:, None] * (above - values)

    def aligned(self, rows: Array, times: Array, causal: bool) -> Array:
        """Return (n_rows, n_entries) values at times that count from an unknown start.

        The start is the one at which the cycle fits the centred readings best. If
        `causal`, each row takes that of the rows up to it.
        """
        n_phases = len(self.profile)
        phase = np.round(self._positions(times)).astype(np.int64) % n_phases
        shifts = np.arange(n_phases)
        total = np.zeros(n_phases)
        best = np.zeros(len(rows), dtype=np.int64)
        for part in pieces(len(rows), n_phases):
            # Each row's squared error at each phase, up to a constant.
            losses = ~np.isnan(rows[part]) @ np.square(self.profile).T
            losses -= 2 * np.nan_to_num(rows[part]) @ self.profile.T
            by_shift = np.take_along_axis(
                losses, (phase[part, None] + shifts) % n_phases, 1
            )
            running = total + np.cumsum(by_shift, axis=0)
            best[part] = running.argmin(axis=1)
            total = running[-1]
        shift = best if causal else best[-1]
        return self.at(times + shift * self.period / n_phases)

    def _positions(self, times: Array) -> Array:
        """Return the times' phases, in rows of the profile."""
        return (times - self.origin) / self.period % 1 * len(self.profile)


def learn_cycles(
    rows: Array, times: Array, elapsed: Array, periods: Sequence[float]
) -> tuple[Cycle, ...]:
    """Return a cycle for each period, fitted to what the shorter ones leave.

    The arguments are those of `Cycle.learn`.
    """
    cycles = []
    for period in sorted(periods):
        cycles.append(Cycle.learn(rows, times, elapsed, period))
        rows = rows - cycles[-1].at(times)
    return tuple(cycles)


def moving_average(rows: Array, elapsed: Array, width: float) -> Array:
    """Return the (n_rows, n_entries) means in a window about each row's time.

    The window is `width` steps long, and is moved inward at the ends of the record.
    """
    latest_start = max(elapsed[-1] + 1 - width, elapsed[0])
    start = (elapsed - width / 2).clip(elapsed[0], latest_start)
    first = np.searchsorted(elapsed, start - 1e-6)
    stop = np.searchsorted(elapsed, start + width - 1e-6)

    def window_sums(values: Array) -> Array:
        sums = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=sums[1:])
        return sums[stop] - sums[first]

    seen = ~np.isnan(rows)
    return window_sums(np.where(seen, rows, 0)) / window_sums(seen).clip(1)


def _short_spacing(rows: Array, elapsed: Array) -> Array:
    """Return the (n_entries,) lowest deciles of the steps between readings."""
    times = np.where(np.isnan(rows), np.nan, elapsed[:, None])
    steps = times[1:] - np.fmax.accumulate(times)[:-1]
    if not len(steps):
        return np.ones(rows.shape[1])
    ranks = (~np.isnan(steps)).sum(axis=0) // 10
    deciles = np.take_along_axis(np.sort(steps, axis=0), ranks[None], axis=0)[0]
    return np.nan_to_num(deciles, nan=1.0)


def _smoothed_profile(cycle: Cycle, rows: Array, times: Array, elapsed: Array) -> Array:
    """Return the profile without the harmonics that roughen the residuals of the rows.

    Each entry keeps all, or the first half of them, or the first quarter, and so on.
    """
    harmonics = np.fft.rfft(cycle.profile, axis=0)
    profiles = [cycle.profile]
    n_kept = len(harmonics) // 2
    while n_kept > 1:
        profiles.append(np.fft.irfft(harmonics[:n_kept], len(cycle.profile), axis=0))
        n_kept //= 2

    # Roughness is the squared distance of a residual from the line between the two
    # around it: the error that interpolation makes in a short gap.
    entry, row = np.nonzero(~np.isnan(rows.T))
    when = elapsed[row]
    inner = np.flatnonzero(entry[:-2] == entry[2:]) + 1
    share = (when[inner] - when[inner - 1]) / (when[inner + 1] - when[inner - 1])
    roughness = np.empty((len(profiles), rows.shape[1]))
    for index, profile in enumerate(profiles):
        residuals = (rows - replace(cycle, profile=profile).at(times))[row, entry]
        line = (1 - share) * residuals[inner - 1] + share * residuals[inner + 1]
        squares = np.square(residuals[inner] - line)
        roughness[index] = np.bincount(entry[inner], squares, rows.shape[1])

    fullest = np.argmax(roughness <= _ROUGHER * roughness.min(axis=0), axis=0)
    return np.take_along_axis(np.array(profiles), fullest[None, None], axis=0)[0]


def _shrunk_harmonics(rows: Array, bins: Array, n_bins: int, is_odd: Array) -> Array:
    """Return the Fourier transform of the averages by phase, less its noise."""
    whole = np.fft.rfft(_bin_means(rows, bins, n_bins), axis=0)
    odd = _bin_means(rows[is_odd], bins[is_odd], n_bins)
    even = _bin_means(rows[~is_odd], bins[~is_odd], n_bins)
    noise = np.abs(np.fft.rfft((odd - even) / 2, axis=0)[1:]) ** 2
    # One difference says little of the noise, so near harmonics share theirs.
    noise = uniform_filter1d(noise, 5, axis=0, mode="mirror").clip(0) + 1e-12
    ratio = (np.abs(whole[1:]) ** 2 + 1e-12) / noise
    # One entry's ratio of power to noise is itself noisy, so it is averaged with that
    # of the median entry. A strong cycle at one entry still passes.
    ratio = (ratio + np.median(ratio, axis=1, keepdims=True)) / 2
    whole[0] = 0
    whole[1:] *= (1 - _THRESHOLD / ratio).clip(0)
    return whole


def _bin_means(rows: Array, bins: Array, n_bins: int) -> Array:
    """Return (n_bins, n_entries) means. Empty bins are interpolated circularly."""
    members = csr_array(
        (np.ones(len(bins)), (bins, np.arange(len(bins)))), (n_bins, len(bins))
    )
    seen = ~np.isnan(rows)
    counts = members @ seen
    means = members @ np.where(seen, rows, 0) / counts.clip(1)
    for column in np.flatnonzero(counts.any(axis=0) & ~counts.all(axis=0)):
        filled = np.flatnonzero(counts[:, column])
        around = np.concatenate([filled - n_bins, filled, filled + n_bins])
        means[:, column] = np.interp(
            np.arange(n_bins), around, np.tile(means[filled, column], 3)
        )
    return means
