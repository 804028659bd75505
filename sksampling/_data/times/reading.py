"""The one reader of the samples' times: which labels they are, and which are runs."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._utils.extras import is_xarray, require
from ..._utils.typing import Array
from ..._utils.warning import silenced, warn
from ..containers import find_sample_dim, native
from ..containers.tables import is_pandas, is_series
from ..labels import Coordinate, Labels
from ..labels.spelling import stands_for, words
from .clocks import DATE, NAIVE, as_numbers, from_digits

#: Each index that labels the samples, with its attributes.
Levels = dict[Any, tuple[Any, dict]]
_CALENDAR = ("year", "month", "day", "hour", "minute")


class Times(NamedTuple):
    """Times as numbers, which are seconds unless they have no units.

    clock : in words, what they can be compared with; empty if they cannot be read
    start, offsets : the first time, and (n,) how much later each one is
    shown : the times as they were given
    runs : (n,) the other labels of each sample, as text
    """

    clock: str
    start: float
    offsets: Array
    shown: Sequence[Any]
    runs: Array


def times_of(X: Any, modes: Labels, sample_dim: Hashable) -> Times | None:
    """Return the times of any input, and warn if they cannot be read."""
    if X is None or type(X) is np.ndarray:
        return None
    if is_xarray(X := native(X)):
        sample_dim = find_sample_dim(X, "X", modes, sample_dim)
    if (times := read_times(X, sample_dim)) is None or times.clock:
        return times
    warn(
        f"The order and the step of times such as {times.shown[0]!r} are not checked: "
        "they could be read day first or month first, or not at all. Convert them with "
        "pandas.to_datetime."
    )
    return None


def quiet_times_of(X: Any, modes: Labels, sample_dim: Hashable) -> Times | None:
    """Return the times of an input that need not have any, or None if unreadable."""
    with silenced(), suppress(ValueError, TypeError, OverflowError):
        times = times_of(X, modes, sample_dim)
        if times and np.isfinite(times.start + times.offsets).all():
            return times
    return None


def read_times(X: Any, sample_dim: Hashable) -> Times | None:
    """Return the times of the samples, if their container gives them any."""
    levels = _with_dates(_levels(X, sample_dim))
    found = [name for name in levels if _is_time(name, levels)] or _counters(levels)
    if not found:
        return None
    index, attrs = levels.pop(found[-1])
    clock, start, offsets = as_numbers(index, attrs) or ("", 0.0, np.empty(0))
    is_daily = clock == NAIVE and not (offsets % 86400).any()
    if is_daily and (seconds := _pop_time_of_day(levels)) is not None:
        start = start + seconds[0]
        offsets = offsets + seconds - seconds[0]
    coords = X.coords.variables if is_xarray(X) else {}
    scalars = {name: coord for name, coord in coords.items() if not coord.dims}
    shared = [f"{name}={coord.values}; " for name, coord in scalars.items()]
    runs = np.full(len(index), "".join(sorted(shared)), dtype=object)
    for level, _ in levels.values():
        if len(level) < 3 or not level.is_unique:  # or else it numbers the samples
            runs += np.array([f"{label}; " for label in level], dtype=object)
    return Times(clock, start, offsets, index, runs)


def _levels(X: Any, sample_dim: Hashable) -> Levels:
    """Return every index that labels the samples of X."""
    levels: Levels = {}
    if is_pandas(X) and len(X):
        for level, name in enumerate(X.index.names):
            levels[name or level] = _plain(X.index.get_level_values(level)), {}
    elif is_xarray(X) and X.sizes.get(sample_dim):
        # The levels of a MultiIndex come last, so that their time is preferred.
        for name in sorted(X.coords, key=lambda name: name in X.xindexes):
            coord = X.coords.variables[name]
            if coord.dims == (sample_dim,) and (index := coord.to_index()).nlevels == 1:
                levels[name] = _plain(index), coord.attrs
        if sample_dim in levels and _is_time(sample_dim, levels):
            return {sample_dim: levels[sample_dim]}  # the others only describe it
    elif isinstance(X, list | tuple) and X:
        return _of_items(X, sample_dim or "time")
    return levels


def _of_items(items: Sequence[Any], key: Hashable) -> Levels:
    """Return the labels of a list's samples: their names, or their scalar `key`."""
    if all(map(is_series, items)):
        key = None
        labels = [item.name for item in items]
        attrs = {}
    elif all(is_xarray(x) and key in x.coords and not x[key].dims for x in items):
        labels = [item[key].values[()] for item in items]
        attrs = items[0][key].attrs
    else:
        return {}
    index = _plain(require("pandas", "pandas").Index(labels))
    is_shared = len(index) > 1 and index.nunique() == 1  # such as a forecast's start
    return {} if is_shared else {key: (index, attrs)}


def _plain(index: Any) -> Any:
    """Unwrap categories, Arrow's types, bytes and intervals."""
    pandas = require("pandas", "pandas")
    if isinstance(index, pandas.IntervalIndex):
        return index.left
    is_loose = type(index) in (pandas.Index, pandas.CategoricalIndex)
    if is_loose and index.dtype.kind in "OmM":
        items = (x.decode("latin-1") if type(x) is bytes else x for x in index.tolist())
        return from_digits(pandas.Index(list(items)))
    return index


def _with_dates(levels: Levels) -> Levels:
    """Join levels that hold parts of a date, such as the year and the month."""
    parts = {name: levels[name][0] for name in levels if words(name) in _CALENDAR}
    table = {"day": 1} | {words(name): part.to_numpy() for name, part in parts.items()}
    if {"year", "month"} <= {*table} and not any(_is_time(k, levels) for k in levels):
        pandas = require("pandas", "pandas")
        with suppress(ValueError, TypeError):  # such as a model's 30th of February
            dates = pandas.DatetimeIndex(pandas.to_datetime(pandas.DataFrame(table)))
            rest = {name: levels[name] for name in levels if name not in parts}
            return {**rest, "time": (dates, {})}
    return levels


def _is_time(name: Any, levels: Levels) -> bool:
    """Tell whether a level holds times, by its values or else by its name."""
    index, attrs = levels[name]
    if isinstance(index[0], str) and re.match(DATE, index[0]):
        return True
    if index.dtype.kind in "mM" or Coordinate.of(index[:1]).holds_times:
        return True
    if len(levels) > 1 and _is_time_of_day(index):
        return False
    is_step = index.dtype.kind in "iuf" and words(name) in ("t", "step", "lead")
    return is_step or stands_for("time", name, attrs)


def _is_time_of_day(index: Any) -> bool:
    """Tell whether an index begins with text such as "09:30"."""
    return bool(re.fullmatch(r"\d\d?(:\d\d){1,2}", str(index[0])))


def _pop_time_of_day(levels: Levels) -> Array | None:
    """Take out the level of hours or of times such as "09:30", and return seconds."""
    for name, (index, _) in levels.items():
        if words(name) == "hour" and index.dtype.kind in "iuf":
            return 3600 * levels.pop(name)[0].to_numpy(float)
        if _is_time_of_day(index):
            times = levels.pop(name)[0].astype(str)
            times = times if times[0].count(":") == 2 else times + ":00"
            durations = require("pandas", "pandas").to_timedelta(times, errors="coerce")
            return durations.total_seconds().to_numpy()
    return None


def _counters(levels: Levels) -> list[Hashable]:
    """Name the last level if it counts years, or rises within each run."""
    if not levels:
        return []
    *others, name = levels
    index = levels[name][0]
    if not others:
        return [name] if words(name) == "year" and index.is_unique else []
    is_counter = isinstance(name, int) or words(name) in _CALENDAR
    # The hours of each day start again, but time does not.
    is_within = any(words(other) in (*_CALENDAR, "week", "doy") for other in others)
    if is_within or not is_counter or index.dtype.kind not in "iuf":
        return []
    is_new = np.any([levels[k][0][1:] != levels[k][0][:-1] for k in others], axis=0)
    rises = np.diff(index.to_numpy(float, na_value=np.nan)) > 0
    has_runs = len(index) < 3 or not is_new.all()
    return [name] if has_runs and (rises | is_new).all() else []
