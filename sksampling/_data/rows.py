"""Apply a function of plain rows to samples: run by run, and lazily if they are."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.arrays import block_size
from .._utils.extras import is_dask
from .._utils.typing import Array

#: From rows, and how many of them only lead in, to results for the others.
RowFunction = Callable[[Array, int], Sequence[Array]]


def watched(rows: Any, watch: Callable[[Array, int], None] | None) -> Any:
    """Show rows to `watch` with the number of the first: now, or when they are read."""
    if watch is None:
        return rows
    if is_dask(rows):
        starts = np.cumsum([0, *rows.chunks[0]])
        return rows.map_blocks(
            partial(_show, watch, starts), meta=np.empty((0, 0), rows.dtype)
        )
    watch(rows, 0)
    return rows


def map_rows(
    function: RowFunction,
    rows: Any,
    widths: Sequence[int] = (),
    dtype: Any = None,
    *,
    memory: int | None = 0,
    past: Array | None = None,
    restarts: Sequence[int] | Array = (),
) -> Sequence[Any]:
    """Return the function's results, which have the rows along their last axis but one.

    A row needs up to `memory` earlier ones or, if that is None, all of its run. `past`
    comes before the first run, and others begin at `restarts`. Lazy rows give lazy
    results of these `widths` and `dtype`.
    """
    n_past = 0 if past is None else len(past)
    if n_past:
        rows = np.concatenate([past, rows])
    if not (is_dask(rows) or len(restarts)):
        return function(rows, n_past)
    runs = np.array([0, *np.add(restarts, n_past)], dtype=np.intp)
    starts = np.array([n_past, *runs[1:]])
    if is_dask(rows) and memory is not None:
        step = block_size((max(rows.shape[1], *widths),))
        starts = np.union1d(starts, np.arange(n_past, len(rows), step))
    stops = np.append(starts[1:], len(rows))
    leads = np.minimum(
        starts - runs[runs.searchsorted(starts, "right") - 1], memory or 0
    )
    if not is_dask(rows):
        spans = zip(starts, stops, leads.tolist())
        results = [function(rows[a - lead : b], lead) for a, b, lead in spans]
        return [np.concatenate(parts, axis=-2) for parts in zip(*results)]
    if leads.any() or n_past:  # each chunk gets a copy of the rows that lead into it
        rows = rows[np.concatenate(list(map(np.arange, starts - leads, stops)))]
    joined = rows.rechunk((tuple((stops - starts + leads).tolist()), -1)).map_blocks(
        partial(_side_by_side, function, leads, dtype),
        chunks=(tuple((stops - starts).tolist()), sum(widths)),
        meta=np.empty((0, 0), dtype),
    )
    return [joined[:, end - n : end] for n, end in zip(widths, np.cumsum(widths))]


def _side_by_side(
    function: RowFunction, leads: Array, dtype: Any, rows: Array, block_id: Any = None
) -> Array:
    return np.hstack(function(rows, int(leads[block_id[0]]))).astype(dtype, copy=False)


def _show(watch: Any, starts: Array, rows: Array, block_id: Any = None) -> Array:
    watch(rows, int(starts[block_id[0]]))
    return rows
