"""Warnings about training data that may not mean what they are taken for."""

import re
from collections.abc import Hashable, Iterator
from itertools import compress

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..labels import Coordinate
from ..labels.indexes import index_labels
from ..labels.spelling import stands_for, words
from . import cf
from .source import Source

#: Names of columns that number the rows. CSV readers leave the last one empty.
ROW_LABELS = r"unnamed_0|__index_level_\d__|level_0|index|row_index|row_nr|id|"
_TIMES = r"year|month|day|hour|date|time|datetime|timestamp|epoch|unix_?(time)?"
_NO_SENSORS = f"{_TIMES}|{ROW_LABELS}"
# Fewer readings may look like a clock by chance.
_ENOUGH = 8
# A wider array is a flattened field, and not the values of a table.
_MOST_COLUMNS = 2000
_SAMPLES = r"samples?|snapshot|frame|image|member|realization|t|day|month|year"


def warn_of_doubts(source: Source, name: str, is_dim_given: bool) -> None:
    checks = [_columns, _attributes, _left_out]
    if source.origin is not None and not is_dim_given:
        checks.append(_samples)
    for check in checks:
        for doubt in check(source, name):
            warn(doubt)


def _left_out(source: Source, name: str) -> Iterator[str]:
    if source.container != "dataset":
        return
    X = source.origin
    kept = {*source.attrs, *source.labels.keys, *cf.descriptions(X)}
    if lost := [key for key in X.data_vars if X[key].dims and key not in kept]:
        yield (
            f"The variables {lost} of {name} are left out: they are flags, hold no "
            f"numbers, or do not run along {source.sample_dim!r}. Make them numbers "
            "along it if they are sensors, and otherwise drop them."
        )


def _samples(source: Source, name: str) -> Iterator[str]:
    labels, index = source.labels, source.index
    own = {} if index is None else index_labels(index[:1]).coords
    if any(_are_samples(*key) for key in [(source.sample_dim, None), *own.items()]):
        return
    if source.container == "table" and next(iter(labels.coords.values())).holds_times:
        yield (
            f"The columns of {name} are times, but its rows are taken as the samples. "
            f"If each column is a sample, pass {name}.T."
        )
    if dims := [dim for dim in labels.sizes if _are_samples(dim, labels.keys.get(dim))]:
        yield (
            f"The first dimension of {name}, {source.sample_dim!r}, is taken to run "
            f"over the samples, but {dims[0]!r} looks as if it does. Pass "
            f"sample_dim={dims[0]!r}, or confirm the first by its name."
        )


def _are_samples(name: Hashable, index: Coordinate | None) -> bool:
    if index and (index.holds_times or stands_for("time", name, index.attrs)):
        return True
    return stands_for("time", name) or bool(re.fullmatch(_SAMPLES, words(name)))


def _columns(source: Source, name: str) -> Iterator[str]:
    labels, parts = source.labels, source.parts
    is_table = source.container in ("table", "dataset")
    is_narrow = len(labels.shape) == 1 and labels.size <= _MOST_COLUMNS
    names = []
    if source.container == "dataset":  # its columns are the variables without modes
        is_column = [not dims for dims in labels.variable_dims()]
        names = list(compress(labels.variable_names, is_column))
        parts = list(compress(parts, is_column))
    elif is_table or (is_narrow and isinstance(parts[0], np.ndarray)):
        names = next(iter(labels.addresses.values())).values.tolist()
    if not names or source.is_complex:
        return
    head = np.hstack([to_float(np.asanyarray(part[:100])) for part in parts])
    # Simulated fields hold ramps too, so only a table's are taken for row numbers.
    is_clock = _is_unix_time(head, is_table) | (is_table and _is_ramp(head))
    # If most are so, this is what the sensors read.
    is_clock &= len(head) >= _ENOUGH and is_clock.sum() <= labels.size / 2
    for label, is_odd in zip(names, is_clock):
        if is_odd or (is_table and re.fullmatch(_NO_SENSORS, words(label))):
            yield (
                f"Column {label!r} of {name} is taken for a sensor. If it labels the "
                "samples, move it to the index or drop it."
            )


def _is_ramp(head: Array) -> Array:
    """Mark the columns that count in even steps."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(head, axis=0)
    is_even = np.isclose(steps, steps[:1], rtol=1e-4, atol=0)
    return np.all(is_even & (steps > 0), axis=0)


def _is_unix_time(head: Array, may_be_shuffled: bool) -> Array:
    """Mark the columns of 1985 to 2096 in any unit, if they are sorted or whole."""
    is_sorted = ~(head < np.fmax.accumulate(head)).any(axis=0)
    is_whole = ~(abs(head) > np.floor(abs(head))).any(axis=0)
    ends = np.fmin.reduce(head), np.fmax.reduce(head)
    seconds = np.multiply.outer([1, 1e-3, 1e-6, 1e-9], ends)
    is_recent = ((seconds > 5e8) & (seconds < 4e9)).all(axis=1).any(axis=0)
    return is_recent & (is_sorted | (is_whole & may_be_shuffled)) & (ends[0] < ends[1])


def _attributes(source: Source, name: str) -> Iterator[str]:
    for key, part in zip(list(source.attrs)[::-1], source.parts[::-1]):
        own = name if key is None else f"{name}[{key!r}]"
        if cf.is_direction(source.attrs[key]):
            yield (
                f"{own} is a direction, but it is taken for a number, so that 359 "
                "degrees is far from 1. Use its components: the sine and the cosine, "
                "or eastward and northward."
            )
        if cf.is_flag(source.attrs[key]):
            yield (
                f"{own} is a flag variable, but its codes are taken for readings. Pass "
                "the variable that it describes, or drop its attributes if it is none."
            )
        low, high = cf.valid_range(source.attrs[key])
        is_checked = isinstance(part, np.ndarray) and np.isfinite([low, high]).any()
        if (
            is_checked
            and not source.is_complex
            and ((part < low) | (part > high)).any()
        ):
            yield (
                f"{own} has values outside its valid range. They are used, since it "
                "does not come straight from a file. Mask them with `where` if they "
                "are missing, or drop the attribute if it no longer holds."
            )
