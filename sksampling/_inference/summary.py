"""What a network leaves unknown at each entry, and which sensor stands in for it.

The error bars are calibrated on the fit's held-out residuals, and vary with the
readings y. The error to expect at entry p is their root mean square over the training
examples,

    rmse_p = sqrt(optimism_p * mean_i sigma_p(y_i)^2),

where `optimism` allows for the say that those examples had in the choice of sensors.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._utils.arrays import pieces
from .._utils.records import record
from .._utils.seeds import simulated_noise
from .._utils.typing import Array
from .._utils.warning import silenced
from .decoder import Decoder

# The bars are averaged over this many runs of consecutive examples. A run has at most
# so many rows, and so many values unless that is less than one row.
_N_RUNS = 16
_MAX_RUN_ROWS = 32
_MAX_RUN_VALUES = 2**20
# Fewer examples than this say nothing of a correlation.
_MIN_EXAMPLES = 5


@record("place_summary")
@dataclass(frozen=True, eq=False)
class PlaceSummary:
    """The loss at each of the P flat entries.

    Attributes
    ----------
    rmse : of shape (P,), the error to expect; NaN where nothing is rebuilt
    substitutes : of shape (P,), the flat entry of the sensor that tells most about each
        entry; -1 where none tells anything
    """

    rmse: Array
    substitutes: Array


def summarise_places(
    decoder: Decoder,
    variance: Array,
    examples: Array,
    gaps: Array,
    noise: Array,
    optimism: Array | float = 1.0,
) -> PlaceSummary:
    """Return each entry's expected error and its substitute.

    Parameters
    ----------
    decoder : calibrated, of tensors with P entries
    variance : of P values, each entry's training variance; NaN without a record
    examples : n training tensors in their order, with their gaps filled. n may be zero.
    gaps : of the same shape, where they were missing
    noise : of shape (P,), the variance of each entry's readings
    optimism : a factor on the squared error of all entries, or of each
    """
    examples = examples.reshape(len(examples), decoder.mean.size)
    gaps = gaps.reshape(examples.shape)
    rmse = expected_rmse(decoder, examples, gaps, noise, optimism)
    if len(examples) == 1:
        # One tensor shows no variation, so bars of zero promise nothing.
        is_unknown = rmse == 0
        is_unknown[decoder.entries] = False
        rmse[is_unknown] = np.nan
    substitutes = _most_correlated(decoder, examples, gaps, noise)
    is_rebuilt = ~np.isnan(decoder.mean)
    is_open = is_rebuilt & (substitutes < 0)
    if (is_open & (variance.ravel() != 0)).any() or len(examples) < _MIN_EXAMPLES:
        substitutes[is_open] = _most_influential(decoder, variance.ravel())[is_open]
    sensors = decoder.entries[decoder.usable]
    substitutes[sensors] = sensors
    return PlaceSummary(rmse, substitutes)


def expected_rmse(
    decoder: Decoder,
    examples: Array,
    gaps: Array,
    noise: Array,
    optimism: Array | float = 1.0,
) -> Array:
    """Return the error to expect at each flat entry, of shape (P,).

    The arguments are those of `summarise_places`. A measured entry has the error of the
    times when its sensor reports. Outages count at the entries that lean on it.
    """
    readings = _example_readings(decoder, examples, gaps, noise)
    if not len(readings):
        decoder = _without_novelty(decoder)
        readings = np.tile(decoder.mean[decoder.entries], (decoder.memory + 1, 1))

    total = np.zeros(decoder.mean.size)
    count = np.zeros(decoder.mean.size)
    for start, stop in _runs(len(readings), decoder):
        n_past = min(start, decoder.memory)
        squares = _squared_bars(decoder, readings[start - n_past : stop], n_past)
        is_counted = np.ones(squares.shape, dtype=bool)
        is_counted[:, decoder.entries] = ~np.isnan(readings[start:stop])
        total += squares.sum(axis=0, where=is_counted)
        count += is_counted.sum(axis=0)

    # A sensor that reported in none of those rows has the error of its noise.
    mean_square = np.where(count > 0, total / count.clip(1), noise)
    factor = np.full(decoder.mean.size, optimism)
    factor[decoder.entries] = 1
    return np.where(np.isnan(decoder.mean), np.nan, np.sqrt(factor * mean_square))


def _example_readings(
    decoder: Decoder, examples: Array, gaps: Array, noise: Array
) -> Array:
    """Return the examples' noisy readings, of shape (n, m), with NaN in their gaps.

    A sensor without a record reads its mean. Rows in which the whole network was down
    are left out, since they are no data.
    """
    shape = len(examples), decoder.mean.size
    sensors = decoder.entries
    is_missing = gaps.reshape(shape)[:, sensors]
    readings = np.where(is_missing, np.nan, examples.reshape(shape)[:, sensors])
    readings += simulated_noise(len(readings), noise[sensors])
    is_new = is_missing.all(axis=0)
    readings[:, is_new] = decoder.mean[sensors[is_new]]
    return readings[~is_missing.all(axis=1)]


def _runs(n_rows: int, decoder: Decoder) -> list[tuple[int, int]]:
    """Return the start and the stop of runs that are spread evenly over the rows."""
    first = min(decoder.memory, n_rows - 1)  # earlier rows lack their past
    length = int(np.clip(_MAX_RUN_VALUES // decoder.mean.size, 1, _MAX_RUN_ROWS))
    edges = np.unique(np.linspace(first, n_rows, _N_RUNS + 1).astype(int)).tolist()
    return [(start, min(start + length, stop)) for start, stop in pairwise(edges)]


def _squared_bars(decoder: Decoder, readings: Array, n_past: int) -> Array:
    """Return the squared error bars of the rows after the past, of shape (n, P)."""
    with silenced():  # these are not the user's readings
        std = decoder.decode(readings, return_std=True, n_past=n_past)[1]
    assert std is not None
    return np.square(std)


def _without_novelty(decoder: Any) -> Any:
    """Return the decoder whose bars are those of usual readings, whatever it reads."""
    if getattr(decoder, "calibration", None) is not None:
        return replace(decoder, calibration=replace(decoder.calibration, novelty=None))
    if hasattr(decoder, "base"):
        return replace(decoder, base=_without_novelty(decoder.base))
    return decoder


def _most_correlated(
    decoder: Decoder, examples: Array, gaps: Array, noise: Array
) -> Array:
    """Return each entry's most correlated sensor, or -1 if the examples do not tell."""
    substitutes = np.full(decoder.mean.size, -1, dtype=np.int32)
    is_recorded = np.asarray(~gaps.all(axis=0))
    sensors = decoder.entries[is_recorded[decoder.entries]]
    if len(examples) < _MIN_EXAMPLES or not len(sensors):
        return substitutes

    readings = _anomalies(examples[:, sensors])
    norms = np.sqrt(np.sum(np.abs(readings) ** 2 + noise[sensors], axis=0))
    readings /= np.where(norms > 0, norms, 1)
    entries = np.flatnonzero(is_recorded)
    for piece in pieces(len(entries), max(readings.shape)):
        # The entry's spread is common to all sensors, so it is not divided out.
        strength = np.abs(readings.conj().T @ _anomalies(examples[:, entries[piece]]))
        best = sensors[strength.argmax(axis=0)]
        substitutes[entries[piece]] = np.where(strength.any(axis=0), best, -1)
    return substitutes


def _anomalies(values: Array) -> Array:
    """Centre each column. A constant one becomes exactly zero, and so does NaN."""
    shifted = np.nan_to_num(values - values[0])
    return shifted - shifted.mean(axis=0)


def _most_influential(decoder: Decoder, variance: Array) -> Array:
    """Return for each entry the sensor whose usual change moves its estimate most.

    This serves where there are no examples. It is -1 where no sensor moves it.
    """
    usable = np.flatnonzero(decoder.usable)
    spread = np.sqrt(variance[decoder.entries])
    is_known = spread > 0
    spread[~is_known] = np.median(spread[is_known]) if is_known.any() else 1.0

    def estimate(readings: Array) -> Array:
        """Rebuild one flat tensor from readings that have stood still."""
        steady = np.tile(readings, (decoder.memory + 1, 1))
        with silenced():
            return decoder.decode(steady, n_past=decoder.memory)[0][0]

    centre = decoder.mean[decoder.entries]
    at_rest = estimate(centre)
    largest = np.zeros(decoder.mean.size)
    substitutes = np.full(decoder.mean.size, -1)
    for sensor in usable:
        readings = centre.copy()
        readings[sensor] += spread[sensor]
        response = np.nan_to_num(np.abs(estimate(readings) - at_rest))
        substitutes[response > largest] = decoder.entries[sensor]
        largest = np.maximum(largest, response)
    return substitutes
