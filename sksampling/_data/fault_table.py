"""A table of the runs of faults, with the labels of their places and times."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._utils.extras import is_instance
from .._utils.typing import Array
from .containers import Source
from .labels import objects
from .layout import Layout
from .reports import report_table
from .rows import map_rows
from .times.reading import read_times
from .times.timeline import steps_and_restarts


def fault_table(
    layout: Layout,
    source: Source,
    rows: Any,
    entries: Array | None,
    judge: Callable[[Array, int], Array],
    reasons: Sequence[str],
    past: Any = None,
) -> Any:
    """Return a DataFrame with a row for each run of faults, in order of time.

    Parameters
    ----------
    source, rows : the user's input, and its flat readings of shape (n, m)
    entries : the flat entry of each of the m columns; None if they are all entries
    judge : from readings, and how many of them only lead in, to a code for each of
        the others, which is zero for a sound reading
    reasons : the name of each code
    past : flat readings that come just before the rows
    """
    rows = np.asarray(rows)
    times = read_times(source.origin, source.sample_dim)
    restarts = steps_and_restarts([times])[1] if times and times.clock else ()
    (codes,) = map_rows(
        lambda readings, n_past: [judge(readings, n_past)],
        rows,
        past=None if past is None else np.asarray(past),
        restarts=restarts,
    )
    column, first, last, count = _runs(codes, rows, restarts)
    has_index = is_instance(source.index, "pandas", "Index")
    index = source.index.to_flat_index() if has_index else np.arange(len(rows))
    table: dict[Any, Any] = {
        "place": place_labels(layout, column if entries is None else entries[column]),
        "start": index[first],
        "end": index[last],
        "count": count,
        "value": rows[first, column],
        "reason": np.array(reasons)[codes[first, column]],
    }
    return report_table(table)


def _runs(codes: Array, rows: Array, restarts: Any) -> list[Array]:
    """Return each run's column, its first and its last row, and its count of faults.

    A run has one reason. It goes on across missing readings if its value stays.
    """
    column, row = np.nonzero(codes.T)
    n_read = np.cumsum(~np.isnan(rows), axis=0, dtype=np.int32)[row, column]
    is_same_value = np.diff(rows[row, column]) == 0
    is_next = (np.diff(row) == 1) | ((np.diff(n_read) == 1) & is_same_value)
    is_next &= np.diff(np.searchsorted(restarts, row, "right")) == 0

    is_first = np.ones(len(row), dtype=bool)
    is_first[1:] = (
        ~is_next | (np.diff(column) != 0) | (np.diff(codes[row, column]) != 0)
    )
    first = np.flatnonzero(is_first)
    count = np.diff(first, append=len(row))
    runs = column[first], row[first], row[first + count - 1], count
    order = np.lexsort((column[first], row[first]))
    return [part[order] for part in runs]


def place_labels(layout: Layout, entries: Array) -> Any:
    """Label flat entries by their index, or by a tuple with one for each dimension."""
    labels = layout.labels
    columns = labels.columns(entries)
    names = [name for name, column in columns.items() if column.role == "index"]
    if not labels.is_named:
        names = labels.indexes() or names
    levels = [columns[name].restore() for name in names]
    if len(levels) == 1:
        return levels[0]
    return objects(zip(*(level.tolist() for level in levels)))
