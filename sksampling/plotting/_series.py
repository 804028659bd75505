"""The series of some places over time: readings, fills, intervals and flags."""

from datetime import date
from typing import Any

import numpy as np

from .._data import Layout
from .._estimators.base import BaseSampler
from .._utils.typing import Array
from .._utils.warning import silenced

# A 95% interval reaches so many standard deviations each way.
_QUANTILE = 1.96
_MAX_PANELS = 12


def read_series(estimator: Any, X: Any, place: Any) -> dict[str, Any]:
    """Fill or rebuild X, and return the arguments of a display of k places.

    `original`, `reconstruction`, `std` and `faults` have shape (n_samples, k), `times`
    has shape (n_samples,), and there are k `names`.
    """
    layout = estimator._layout
    if layout.is_complex:
        raise ValueError("place draws a real series, but the data are complex.")
    is_sampler = isinstance(estimator, BaseSampler)
    with silenced():  # the estimator's methods give the same warnings
        source, tensors = layout.open_whole(X, may_lack=True)
    if place is None:
        entries = _with_most_gaps(np.asarray(tensors.rows("X")), estimator.mean_)
    else:
        entries = _named_entries(layout, place)

    if is_sampler:
        results = estimator.reconstruct(estimator.sample(X), return_std=True)
    else:
        results = estimator.transform(X, return_std=True)
    reconstruction, std = (_columns(layout, result, entries) for result in results)
    faults = np.zeros(std.shape, dtype=bool)
    if estimator.on_fault != "ignore" and is_sampler:
        faults = _sampler_faults(estimator, tensors, entries)
    elif estimator.on_fault != "ignore":
        with silenced():
            faults = _columns(layout, estimator.flag_faults(X), entries) == 1
    columns = layout.feature_names
    names = [layout.describe(e) if columns is None else columns[e] for e in entries]
    return {
        "original": np.asarray(tensors.gather(entries, "X")),
        "reconstruction": reconstruction,
        "std": std,
        "faults": faults,
        "times": _plottable_times(source.index, len(std)),
        "names": names,
    }


def draw_series(
    ax: Any,
    times: Array,
    readings: Array,
    estimate: Array,
    std: Array | None,
    faults: Array,
) -> tuple[list[Any], Any]:
    """Draw one place, from arrays of shape (n_samples,).

    Returns
    -------
    The artists of the readings, the fills and the interval (or None), and the crosses.
    """
    sound = np.where(faults, np.nan, readings)
    is_kept = np.isclose(estimate, readings, rtol=1e-6, atol=0)
    is_filled = ~is_kept & ~np.isnan(estimate)
    # A fill is drawn up to the sound reading on each side, so that the curve is whole.
    padded = np.pad(is_filled, 1)
    is_drawn = is_filled | ((padded[:-2] | padded[2:]) & ~faults)
    fills = np.where(is_drawn, estimate, np.nan)

    # The dots show a reading that stands alone between two gaps.
    (line,) = ax.plot(times, sound, ".-", color="0.2", lw=0.9, ms=2, label="Readings")
    (filled,) = ax.plot(times, fills, color="C0", lw=1.3, label="Fills", zorder=1.9)
    band = None
    if std is not None:
        margin = _QUANTILE * std
        style = {"color": "C0", "alpha": 0.25, "lw": 0, "label": "95% interval"}
        band = ax.fill_between(times, fills - margin, fills + margin, **style)

    # A fault such as -999 would flatten the curve, so it is shown at the panel's edge.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high)
    crosses = ax.scatter(
        times[faults],
        readings[faults].clip(low, high),
        marker="x",
        s=24,
        color="red",
        clip_on=False,
        zorder=3,
        label="Flagged",
    )
    return [line, filled, band], crosses


def _named_entries(layout: Layout, place: Any) -> Array:
    """Return the flat entries of one place or of several, as `include` names them."""
    is_one = np.isscalar(place) or isinstance(place, tuple)
    entries = np.flatnonzero(layout.point_places([place] if is_one else place, "place"))
    if not 0 < len(entries) <= _MAX_PANELS:
        raise ValueError(
            f"place must name from 1 to {_MAX_PANELS} entries, each of which gets a "
            f"panel; it names {len(entries)}."
        )
    return entries


def _with_most_gaps(rows: Array, mean: Array) -> Array:
    """Return, of shape (1,), the entry with most gaps of those read and filled."""
    n_gaps = np.isnan(rows).sum(axis=0)
    n_gaps[n_gaps == len(rows)] = -1
    n_gaps[np.isnan(mean.ravel())] = -2
    return n_gaps.argmax(keepdims=True)


def _columns(layout: Layout, result: Any, entries: Array) -> Array:
    """Read some flat entries of an estimator's result, of shape (n_samples, k)."""
    tensors = layout.open_tensors(result, quiet=True)[1]
    return np.asarray(tensors.gather(entries, "X"))


def _sampler_faults(sampler: Any, tensors: Any, entries: Array) -> Array:
    """Return the flags at some flat entries. One without a sensor has none."""
    sensors = sampler._solution.decoder.entries
    flags = sampler._fitted.fault_detector.flag(
        np.asarray(tensors.gather(sensors, "X"))
    )
    return flags @ (sensors[:, None] == entries)


def _plottable_times(index: Any, n_samples: int) -> Array:
    """Return the samples' dates or numbers, or else their positions."""
    if index is None or callable(index):
        return np.arange(n_samples)
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    times = np.asarray(index)
    if times.dtype.kind in "iufM" or isinstance(times[0], date):
        return times
    return np.arange(n_samples)
