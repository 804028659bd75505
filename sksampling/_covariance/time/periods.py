"""Finding the periods of a series' cycles.

Candidates are the calendar's periods, sharp peaks of the periodogram, and seven times
such a peak, as a week is of a day. One is kept if the profile of the odd repetitions
predicts the even ones, and the other way round. The periodogram is

    I(f) = sum over the entries of |sum_t x_t exp(-2 pi i f t)|^2

(Brockwell and Davis, "Introduction to Time Series and Forecasting", section 4.2).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from ..._selection.gain import is_gain
from ..._utils.typing import Array
from .cycles import Cycle, moving_average

# A day, a week and a year are the most that a record commonly has.
_MOST_PERIODS = 3
# Periods are found on a sample of the entries, with about so many values.
_MOST_VALUES = 2**17
# A period of the calendar needs two repetitions, more or less. Any other needs more,
# since a random walk shows a few swings of some length.
_KNOWN_REPEATS = 1.8
_FOUND_REPEATS = 4
# A peak has this many times the median power of the frequencies around it. Noise does
# that once in 2**20 frequencies.
_PROMINENCE = 20
_AROUND = 21
# A cycle must explain this share of the variance within its period.
_LEAST_GAIN = 0.02
# A peak's frequency is refined on a grid of so many steps between its neighbours.
_OVERSAMPLING = 32


def find_periods(
    rows: Array, times: Array, elapsed: Array, known: Sequence[float]
) -> list[float]:
    """Return the periods of the cycles in standardised rows, in steps, shortest first.

    The `known` periods of the calendar are tried first. The other arguments are those
    of `Cycle.learn`.
    """
    n_entries = max(_MOST_VALUES // len(rows), 8)
    stride = math.ceil(rows.shape[1] / n_entries)
    rows = rows[:, ::stride]
    span = np.ptp(times) + 1
    candidates = [period for period in known if 2 <= period <= span / _KNOWN_REPEATS]
    periods: list[float] = []
    has_searched = False
    while len(periods) < _MOST_PERIODS:
        if not candidates:
            if has_searched:
                break
            candidates = _peak_periods(rows, times)
            has_searched = True
            continue
        period = candidates.pop(0)
        # A period that is next to a kept one only mends a drift in its amplitude.
        is_new = all(abs(span / period - span / kept) > 3 for kept in periods)
        if is_new and _repeats(rows, times, elapsed, period):
            periods.append(period)
            rows = rows - Cycle.learn(rows, times, elapsed, period).at(times)
            has_searched = False
        elif has_searched:
            candidates = []
    return sorted(periods)


def _repeats(rows: Array, times: Array, elapsed: Array, period: float) -> bool:
    """Tell whether each half of the repetitions is predicted by the other's profile."""
    repetition = (elapsed - elapsed[0]) // period
    is_odd = repetition % 2 == 1
    if is_odd.all() or not is_odd.any():
        return False
    anomalies = rows - moving_average(rows, elapsed, period)
    predicted = np.empty(rows.shape)
    for half in is_odd, ~is_odd:
        predicted[~half] = _smooth_profile(
            anomalies[half], times[half], times[~half], period
        )
    errors = np.nansum(np.square(anomalies - predicted), axis=1)
    baseline = np.nansum(np.square(anomalies), axis=1)
    # Neighbouring rows err together, so the test counts twelve blocks as independent.
    groups = np.arange(len(rows)) * 12 // len(rows)
    return is_gain(errors, baseline, groups, _LEAST_GAIN)


def _smooth_profile(rows: Array, times: Array, wanted: Array, period: float) -> Array:
    """Return a fit of the first few harmonics at the `wanted` times.

    It is shrunk by a quarter, as half of the data overstate the cycle's noise.
    """
    orders = np.arange(1, min(period // 2, 8) + 1)

    def waves(at: Array) -> Array:
        angles = 2 * np.pi * (at[:, None] / period % 1) * orders
        return np.hstack([np.cos(angles), np.sin(angles)])

    design = waves(times)
    seen = ~np.isnan(rows)
    grams = np.array([design[mask].T @ design[mask] for mask in seen.T])
    grams += np.diag(np.tile(orders**2, 2))
    weights = np.linalg.solve(grams, (np.where(seen, rows, 0).T @ design)[:, :, None])
    return 0.75 * waves(wanted) @ weights[:, :, 0].T


def _peak_periods(rows: Array, times: Array) -> list[float]:
    """Return the period of the strongest sharp peak, and seven times that; or none."""
    ticks = np.round(times - times.min()).astype(np.int64)
    n_ticks = int(ticks.max()) + 1
    if not 4 * _FOUND_REPEATS <= n_ticks <= 16 * len(rows):
        return []
    # A level that drifts would leak into every frequency through the gaps.
    order = np.argsort(times, kind="stable")
    anomalies = rows[order] - moving_average(rows[order], times[order], n_ticks / 4)
    series = np.zeros((n_ticks, rows.shape[1]))
    np.add.at(series, ticks[order], np.nan_to_num(anomalies))

    # Two frequencies to each of Fourier's, so that no peak falls between them.
    power = np.square(np.abs(np.fft.rfft(series, 2 * n_ticks, axis=0))).sum(axis=1)
    background = median_filter(power, 2 * _AROUND - 1, mode="mirror")
    is_peak = power > _PROMINENCE * background + 1e-9 * power.sum()
    is_peak[1:] &= power[1:] >= power[:-1]
    is_peak[:-1] &= power[:-1] >= power[1:]
    is_peak[: 2 * _FOUND_REPEATS] = False
    if not is_peak.any():
        return []
    strongest = int(np.argmax(power * is_peak))

    fine = (strongest + np.linspace(-1, 1, _OVERSAMPLING + 1)) / (2 * n_ticks)
    waves = np.exp(-2j * np.pi * fine[:, None] * times[order])
    spectrum = waves @ np.nan_to_num(anomalies)
    period = 1 / fine[np.square(np.abs(spectrum)).sum(axis=1).argmax()]
    # The strongest peak may be a harmonic, as with two rush hours in a day.
    is_near_peak = np.convolve(is_peak, np.ones(3), "same") > 0
    period *= max(k for k in range(1, 5) if is_near_peak[round(strongest / k)])
    # A whole number of steps is likelier, if it drifts by little over the record.
    if abs(period - round(period)) * n_ticks / period < 0.08 * period:
        period = round(period)
    week = [7.0 * period] if 7 * period * _KNOWN_REPEATS <= n_ticks else []
    return [float(period), *week] if period >= 2 else []
