"""How the correction from earlier readings is learned, and when it is kept."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from sklearn.utils.extmath import randomized_svd

from ..._utils.typing import Array
from ..base import Decoder
from .decoder import HistoryDecoder, responses
from .kernels import fit_kernels, fit_volatility
from .lags import Series, fit_lags, regress
from .prior import covariance_root
from .run import Run
from .window import Window, read_taps

_MIN_ROWS = 10
_MAX_SENSORS = 128
_MAX_MODES = 128
# The share of a nonlinear decoder's error that the past must remove to replace it.
_LEAST_GAIN = 0.02


def add_past(
    run: Run, history: int, present: Decoder, linear: Decoder | None
) -> Decoder:
    """Improve on the decoder of the `present` readings, if the past can.

    If that one is nonlinear, the correction is too, and it is added to `linear`. A
    past that corrects nothing may still foretell the reading of a dead sensor.
    """
    reach = min(history, len(run.readings) // 4)
    sensors = _sensors_to_follow(run)
    rows = run.measured_rows(sensors)
    rows = rows[rows >= reach]
    if len(rows) < _MIN_ROWS:
        return present
    readings = run.readings[:, sensors]
    centre, scale = readings.mean(axis=0), readings.std(axis=0)
    readings = (readings - centre) / scale

    # Entries count by their own variance, so that their units do not matter.
    base = linear or present
    residuals = np.nan_to_num(run.tensors - base.decode(run.readings)[0]) / run.unit
    modes = _leading_modes(residuals[rows])
    series = Series(readings, residuals @ modes.T, rows, reach)
    fit = fit_lags(series)
    values = read_taps(readings, fit.taps, rows)
    lift = np.nan_to_num(responses(base, sensors, scale) / run.unit)
    lift = np.asarray(np.linalg.qr(np.vstack([lift, modes]).T, "r")).T
    effect = np.hstack([np.eye(len(fit.taps), len(sensors)), fit.weights]) @ lift
    root = covariance_root(values, fit.taps, len(sensors), effect)
    echo = regress(*np.hsplit(values, [len(sensors)]))
    window = Window(sensors, centre, scale, fit.taps, root, echo)
    bridge = HistoryDecoder.around(present, window)
    decoder = replace(bridge, base=base, modes=modes * run.unit)

    def squares(held_out: Array) -> Array:
        misses = np.square(residuals[rows] - held_out @ modes)
        return misses * fit.importance[:, None] * run.observed[rows]

    before = squares(np.zeros_like(fit.held_out)).sum(axis=0)
    linear_left = _ratio(squares(fit.held_out).sum(axis=0), before)
    if linear is not None:
        kernels, fit = fit_kernels(series, fit, lift)
        decoder = replace(decoder, kernels=kernels)
    errors, timeless = squares(fit.held_out), squares(fit.timeless)
    shares = np.square(run.unit / run.unit[before.argmax()])
    ratio = float(_ratio((errors @ shares).sum(), (timeless @ shares).sum()))
    is_outdone = present.error_ratio < min(ratio / (1 - _LEAST_GAIN), 1)
    if is_outdone or not _is_gain(timeless.sum(axis=1), errors.sum(axis=1)):
        return bridge if _is_persistent(readings) else present
    if decoder.kernels:
        misses = residuals[rows] - fit.held_out @ modes
        misses[~run.observed[rows]] = np.nan
        volatility = fit_volatility(
            decoder.kernels[0].inputs(values), misses, series, fit.importance
        )
        decoder = replace(decoder, volatility=volatility)
    return replace(
        decoder,
        weights=fit.weights,
        intercept=fit.intercept,
        error_left=np.array([_ratio(errors.sum(axis=0), before), linear_left]),
        validated_ratio=ratio,
    )


def _sensors_to_follow(run: Run) -> Array:
    """Pick the sensors that vary; of too many, those that differ most."""
    (sensors,) = np.nonzero(np.ptp(run.readings, axis=0) > 0)
    most = min(_MAX_SENSORS, len(run.readings) // 4)
    if len(sensors) <= most:
        return sensors
    readings = run.readings[:: math.ceil(len(run.readings) / (4 * most)), sensors]
    readings = (readings - readings.mean(axis=0)) / run.readings[:, sensors].std(axis=0)
    return np.sort(sensors[qr(readings, mode="r", pivoting=True)[1][:most]])


def _leading_modes(residuals: Array) -> Array:
    rank = min(_MAX_MODES, *residuals.shape)
    _, singular, modes = randomized_svd(residuals, rank, n_iter=1, random_state=0)
    return modes[singular >= 1e-6 * singular[0]]


def _is_gain(before: Array, after: Array) -> bool:
    """Tell whether the rows' errors fell by more than chance or rounding would give."""
    fall = before - after
    chance = 2.5 * fall.std() / math.sqrt(len(fall))
    return bool(fall.mean() > max(chance, 0.005 * before.mean(), 1e-20))


def _is_persistent(readings: Array) -> bool:
    """Tell whether some standardised reading clearly resembles the one before it."""
    correlation = (readings[1:] * readings[:-1]).mean(axis=0)
    return bool(np.abs(correlation).max() > 5 / math.sqrt(len(readings)))


def _ratio(after: Array, before: Array) -> Array:
    """Divide sums of standardised squares; rounding errors give 1."""
    return (after + 1e-18) / (before + 1e-18)
