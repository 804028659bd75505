"""The warning about long tables, which have a row for each station and time.

Such a table is valid input, in which all stations are pooled as samples of the same
few quantities. That is seldom meant, so the warning spells the call that widens it.
"""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.extras import is_dataset
from ..labels import Coordinate
from ..labels.spelling import stands_for, words
from .source import Source
from .tables import is_pandas

#: Names of columns and levels that hold a time, or a part of one.
TIME_PARTS = r"year|month|day|hour|date|time|datetime|timestamp|epoch|unix_?(time)?"
_TIME_NAMES = f"{TIME_PARTS}|t|week|quarter|minute|second|(time_?)?step|lead"
_DATE_OR_CLOCK = r"\d{1,4}([-/.])\d\d?\1\d{1,4}.*|\d\d?(:\d\d){1,2}"
_RUNS = r"(.*_)?(run|member|ensemble|reali[sz]ation|trial|experiment|scenario)s?(_.*)?"
# The hour that autumn repeats is a far smaller share of any record than this.
_LEAST_REPEATED_SHARE = 0.25

#: Each pandas Index that labels the samples, by its name or its number.
Levels = dict[Hashable, Any]


def long_table(source: Source, name: str) -> Iterator[str]:
    """Yield a message if the rows seem to belong to several stations."""
    levels = _sample_levels(source)
    station_levels = _station_levels(levels)
    if not (station_levels or _has_station_ids(source) or _pools_times(source, levels)):
        return
    pivot = "reset_index().pivot(index=..., columns=..., values=...)"
    can_unstack = station_levels and getattr(source.index, "nlevels", 1) > 1
    if source.is_xarray and can_unstack:
        remedy = f"{name}.unstack({source.sample_dim!r})"
    elif source.is_xarray:
        remedy = f"{name}.to_dataframe().{pivot}"
    elif can_unstack:
        level = station_levels[0] if len(station_levels) == 1 else station_levels
        remedy = f"{name}.unstack({level!r})"
    elif is_pandas(source.origin):
        remedy = f"{name}.{pivot}"
    else:
        remedy = f"a `pivot` of {name}, with a column for each station"
    yield (
        f"{name} looks like a long table, with a row for each station and time, but "
        "all its rows are taken as samples of the same sensors. To make each station "
        f"a sensor, pass {remedy}. If the rows are several runs of one network, give "
        "the index a level named 'run'."
    )


def _sample_levels(source: Source) -> Levels:
    """Return the levels of the index or, without one, the coordinates of samples."""
    index = source.index
    if index is not None:
        return {
            number if key is None else key: index.get_level_values(number)
            for number, key in enumerate(index.names)
        }
    if not source.is_xarray:
        return {}
    coords = source.origin.coords.variables
    along = (source.sample_dim,)
    return {key: c.to_index() for key, c in coords.items() if c.dims == along}


def _station_levels(levels: Levels) -> list[Hashable]:
    """Name the levels that group the rows, and are neither times nor runs.

    A level that is not called a station counts only if its groups share their times.
    """
    times = [level for key, level in levels.items() if _is_time(key, level)]
    groups = [
        key
        for key, level in levels.items()
        if not _is_time(key, level) and 1 < level.nunique() < len(level)
    ]
    stations = [key for key in groups if stands_for("station", key)]
    has_runs = any(re.fullmatch(_RUNS, words(key)) for key in levels)
    if stations or has_runs or not (times and groups):
        return stations
    # The parts of a date, or a forecast's start and lead, are one time together.
    n_times = len(set(zip(*(level.factorize()[0] for level in times))))
    return groups if n_times < len(times[0]) else []


def _has_station_ids(source: Source) -> bool:
    """Tell whether a table's column is called a station and holds repeated integers."""
    if source.container != "table" or source.is_complex:
        return False
    columns = next(iter(source.labels.keys.values())).values
    for number, label in enumerate(columns):
        if stands_for("station", label):
            values = to_float(source.parts[0][:, number])
            is_whole = np.array_equal(values, values.round())
            if is_whole and 1 < len(np.unique(values)) <= len(values) / 2:
                return True
    return False


def _pools_times(source: Source, levels: Levels) -> bool:
    """Tell whether the times alone show several stations, without their labels."""
    if len(levels) != 1:
        return False
    ((key, times),) = levels.items()
    if not (Coordinate.of(times[:1]).holds_times or stands_for("time", key)):
        return False
    X = source.origin
    feature = str(X.attrs.get("featureType")).lower() if is_dataset(X) else ""
    if feature == "timeseries" and source.index is None and len(source.shape) == 2:
        # CF has the times of one station increase, so these are of a ragged array.
        return not (times.is_monotonic_increasing and times.is_unique)

    is_repeat = times.duplicated() & times.notna()
    if is_repeat.mean() < _LEAST_REPEATED_SHARE or times.nunique() < 2:
        return False
    # A bootstrap sample repeats times too, but then with the same values.
    first, second = np.flatnonzero(times == times[is_repeat][0])[:2]
    values = source.parts[0]
    if not isinstance(values, np.ndarray) or values.ndim > 2:
        return False
    return not np.array_equal(values[first], values[second], equal_nan=True)


def _is_time(name: Hashable, level: Any) -> bool:
    """Tell whether a pandas Index holds times, or parts of them."""
    is_named_so = stands_for("time", name) or re.fullmatch(_TIME_NAMES, words(name))
    is_spelled_so = re.fullmatch(_DATE_OR_CLOCK, str(level[0]))
    holds_times = Coordinate.of(level[:1]).holds_times or level.dtype.kind == "m"
    return bool(is_named_so or is_spelled_so or holds_times)
