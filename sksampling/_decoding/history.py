"""How a decoder learns to use earlier readings, from the latest run of tensors."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import qr
from sklearn.utils.extmath import randomized_svd

from .._learning.model import Model
from .._learning.moments import Plan, default_examples
from .._utils.typing import Array, Shape
from .base import Decoder, DecoderSettings
from .drift import allow_for_drift
from .history_decoder import HistoryDecoder
from .lags import Series, fit_lags
from .run import Run, is_gain
from .window import Window, covariance_root, read_taps

_MIN_ROWS = 20
_MAX_SENSORS = 128
_MAX_MODES = 128


def plan(history: int, shape: Shape) -> Plan:
    """Keep the latest 64 MiB of tensors, or up to 512 MiB for a long history."""
    size = math.prod(shape)
    enough = max(min(2**23 // size, 2**13), min(8 * history, 2**26 // size, 2**15))
    return Plan(examples=max(enough, default_examples(shape)), in_order=True)


def fit_history(
    model: Model, settings: DecoderSettings, fit_base: Callable[[Model], Decoder]
) -> Decoder:
    """Solve the decoder of the present readings, and add what the past tells."""

    def fit(model: Model) -> Decoder:
        base = fit_base(model)
        return _add_past(base, Run.of(model, base.entries, settings), settings.history)

    if (n_rows := len(model.covariance.gaps())) < _MIN_ROWS:
        warnings.warn(
            f"history={settings.history} needs at least {_MIN_ROWS} training samples "
            f"to learn from, got {n_rows}. Only the present readings are used.",
            stacklevel=2,
        )
        return fit_base(model)
    return allow_for_drift(fit, model, settings)


def _add_past(base: Decoder, run: Run, history: int) -> Decoder:
    """Wrap `base`, unless the past neither improves it nor foretells a reading."""
    reach = min(history, len(run.readings) // 4)
    sensors = _sensors_to_follow(run)
    if not len(sensors):
        return base
    rows = run.measured_rows(sensors)
    rows = rows[rows >= reach]
    if len(rows) < _MIN_ROWS // 2:
        return base
    readings = run.readings[:, sensors]
    centre, scale = readings.mean(axis=0), readings.std(axis=0)
    readings = (readings - centre) / scale

    # Entries count by their own variance, so that their units do not matter.
    residuals = np.nan_to_num(run.tensors - base.decode(run.readings)[0]) / run.unit
    modes = _leading_modes(residuals[rows])
    series = Series(readings, residuals @ modes.T, rows, reach)
    lags = fit_lags(series)

    counted = lags.importance[:, None] * run.observed[rows]
    before = counted * np.square(residuals[rows])
    after = counted * np.square(residuals[rows] - lags.held_out @ modes)
    targets = series.targets[rows]
    if not is_gain(
        lags.importance * np.square(targets - lags.timeless).sum(axis=1),
        lags.importance * np.square(targets - lags.held_out).sum(axis=1),
    ):
        if not _is_persistent(readings):
            return base
        modes, after = modes[:0], before
    values = read_taps(readings, lags.taps, rows)
    root = covariance_root(values, lags.taps // len(sensors))
    before, after = before.sum(axis=0), after.sum(axis=0)
    return HistoryDecoder(
        mean=base.mean,
        entries=base.entries,
        base=base,
        window=Window(sensors, centre, scale, lags.taps, root),
        weights=lags.weights[:, : len(modes)],
        intercept=lags.intercept[: len(modes)],
        modes=modes * run.unit,
        error_left=_ratio(after, before),
        total_left=float(_ratio(after @ run.unit**2, before @ run.unit**2)),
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


def _is_persistent(readings: Array) -> bool:
    """Tell whether some standardised reading clearly resembles the one before it."""
    correlation = (readings[1:] * readings[:-1]).mean(axis=0)
    return bool(np.abs(correlation).max() > 5 / math.sqrt(len(readings)))


def _ratio(after: Array, before: Array) -> Array:
    return (after + 1e-200) / (before + 1e-200)
