"""Warnings about training data that may not mean what they are taken for.

Each check yields its messages, and none of them changes how the data are read.
"""

import re
from collections.abc import Hashable, Iterator
from itertools import compress

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.extras import is_dataset, is_xarray
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..labels import Coordinate, objects
from ..labels.indexes import index_labels
from ..labels.spelling import preview, stands_for, words
from . import cf
from .decoding import valid_range
from .long_tables import TIME_PARTS, long_table
from .source import Source
from .station_files import is_time, station_dim
from .tables import categorical_columns

#: Names of columns that number the rows. CSV readers leave the last one empty.
ROW_LABELS = r"unnamed_0|__index_level_\d__|level_0|index|row_index|row_nr|id|"
_NO_SENSORS = f"{TIME_PARTS}|{ROW_LABELS}"
_SAMPLES = r"samples?|snapshot|frame|image|member|realization|t|day|month|year"
# Fewer readings may look like a clock by chance.
_LEAST_ROWS = 8
# A wider array is a flattened field, and not the values of a table.
_MOST_COLUMNS = 2000


def warn_of_pitfalls(source: Source, name: str, is_dim_given: bool) -> None:
    """Warn of whatever may be misread. `is_dim_given` means `sample_dim` was set."""
    checks = [_columns_that_are_no_sensors, _attributes, _variables_left_out]
    if source.origin is not None and not is_dim_given:
        checks.append(_other_sample_dim)
    for check in checks:
        for message in check(source, name):
            warn(message)


def warn_before_fit(source: Source, name: str) -> None:
    """Warn of data that can be compared as they are, but that a fit would misread."""
    for check in long_table, _categories:
        for message in check(source, name):
            warn(message)


def _variables_left_out(source: Source, name: str) -> Iterator[str]:
    """Name the variables of a Dataset that are neither data nor labels."""
    if source.container != "dataset":
        return
    X = source.origin
    kept = {*source.attrs, *source.labels.keys, *cf.descriptions(X)}
    left_out = [key for key in X.data_vars if X[key].dims and key not in kept]
    if left_out:
        yield (
            f"The variables {left_out} of {name} are left out: they are flags or "
            "another's ancillary_variables, hold no numbers, or do not run along "
            f"{source.sample_dim!r}. If they are sensors, make them plain numbers "
            "along it and remove those attributes, and otherwise drop them."
        )


def _other_sample_dim(source: Source, name: str) -> Iterator[str]:
    """Point out a mode that looks more like the samples than the first axis does."""
    labels = source.labels
    levels = {} if source.index is None else index_labels(source.index[:1]).coords
    if _looks_like_samples(source.sample_dim, None):
        return
    if any(_looks_like_samples(key, level) for key, level in levels.items()):
        return
    if source.container == "table" and next(iter(labels.coords.values())).holds_times:
        yield (
            f"The columns of {name} are times, but its rows are taken as the samples. "
            f"If each column is a sample, pass {name}.T."
        )
    dims = [d for d in labels.sizes if _looks_like_samples(d, labels.keys.get(d))]
    X = source.origin
    if not dims and is_xarray(X) and station_dim(X) == source.sample_dim:
        # In a CF station file, the times need not be the index of their dimension.
        variables = X.variables if is_dataset(X) else X.coords.variables
        times = [v for key, v in variables.items() if is_time(key, v)]
        dims = [dim for dim in labels.sizes if any(dim in v.dims for v in times)]
    if dims:
        yield (
            f"The first dimension of {name}, {source.sample_dim!r}, is taken to run "
            f"over the samples, but {dims[0]!r} looks as if it does. Pass "
            f"sample_dim={dims[0]!r}, or confirm the first by its name."
        )


def _looks_like_samples(name: Hashable, index: Coordinate | None) -> bool:
    """Tell a dimension of times or of samples, by its name or its labels."""
    if index and (index.holds_times or stands_for("time", name, index.attrs)):
        return True
    return stands_for("time", name) or bool(re.fullmatch(_SAMPLES, words(name)))


def _categories(source: Source, name: str) -> Iterator[str]:
    """Name the columns whose dtype says that they hold codes."""
    if source.container == "table":
        columns = categorical_columns(source.origin)
    elif source.container == "dataset":
        variables = source.origin.variables
        columns = [
            key
            for key in source.labels.variable_names
            if variables[key].dtype.name in ("category", "bool", "boolean")
        ]
    else:
        return
    if columns:
        yield (
            f"The columns {preview(objects(columns), most=10)} of {name} are "
            "categorical or boolean, but they are taken for measurements, so their "
            "results will be fractions. Drop them, or convert them to floats if that "
            "is meant."
        )


def _columns_that_are_no_sensors(source: Source, name: str) -> Iterator[str]:
    """Point out columns that look like times or row numbers."""
    labels = source.labels
    parts = source.parts
    is_table = source.container in ("table", "dataset")
    is_narrow = len(labels.shape) == 1 and labels.size <= _MOST_COLUMNS
    names = []
    if source.container == "dataset":  # Its columns are the variables without modes.
        is_column = [not dims for dims in labels.variable_dims()]
        names = list(compress(labels.variable_names, is_column))
        parts = list(compress(parts, is_column))
    elif is_table or (is_narrow and isinstance(parts[0], np.ndarray)):
        names = next(iter(labels.addresses.values())).values.tolist()
    if not names or source.is_complex:
        return

    head = np.hstack([to_float(np.asanyarray(part[:100])) for part in parts])
    is_clock = _is_unix_time(head, may_be_shuffled=is_table)
    # Simulated fields hold ramps too, so only a table's are taken for row numbers.
    if is_table:
        is_clock |= _is_ramp(head)
    # If most columns look like clocks, then that is what the sensors read.
    if len(head) < _LEAST_ROWS or is_clock.sum() > labels.size / 2:
        is_clock[:] = False
    for label, looks_like_clock in zip(names, is_clock):
        if looks_like_clock or (is_table and re.fullmatch(_NO_SENSORS, words(label))):
            yield (
                f"Column {label!r} of {name} is taken for a sensor. If it labels the "
                "samples, move it to the index or drop it."
            )


def _is_ramp(head: Array) -> Array:
    """Mark the columns of (n_rows, n_columns) that count up in even steps."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(head, axis=0)
    is_even = np.isclose(steps, steps[:1], rtol=1e-4, atol=0)
    return np.all(is_even & (steps > 0), axis=0)


def _is_unix_time(head: Array, may_be_shuffled: bool) -> Array:
    """Mark the columns of 1985 to 2096 in any unit, if they are sorted or whole."""
    is_sorted = ~(head < np.fmax.accumulate(head)).any(axis=0)
    is_whole = ~(abs(head) > np.floor(abs(head))).any(axis=0)
    first = np.fmin.reduce(head)
    last = np.fmax.reduce(head)
    # Seconds, milliseconds, microseconds or nanoseconds: (4, 2, n_columns).
    seconds = np.multiply.outer([1, 1e-3, 1e-6, 1e-9], [first, last])
    is_recent = ((seconds > 5e8) & (seconds < 4e9)).all(axis=1).any(axis=0)
    return is_recent & (is_sorted | (is_whole & may_be_shuffled)) & (first < last)


def _attributes(source: Source, name: str) -> Iterator[str]:
    """Point out directions, flags, and values outside a range that is not applied."""
    # A Dataset's own attributes come before those of its variables, and have no part.
    keys = list(source.attrs)[-len(source.parts) :]
    for key, part in zip(keys, source.parts):
        attrs = source.attrs[key]
        variable = name if key is None else f"{name}[{key!r}]"
        if cf.is_direction(attrs):
            yield (
                f"{variable} is a direction, but it is taken for a number, so that 359 "
                "degrees is far from 1. Use its components: the sine and the cosine, "
                "or eastward and northward."
            )
        if cf.is_flag(attrs):
            yield (
                f"{variable} is a flag variable, but its codes are taken for readings. "
                "Pass the variable that it describes, or drop its attributes if it is "
                "none."
            )
        low, high = valid_range(attrs)
        can_check = isinstance(part, np.ndarray) and not source.is_complex
        has_range = np.isfinite([low, high]).any()
        if can_check and has_range and ((part < low) | (part > high)).any():
            yield (
                f"{variable} has values outside its valid range. They are used, since "
                "it does not come straight from a file. Mask them with `where` if they "
                "are missing, or drop the attribute if it no longer holds."
            )
