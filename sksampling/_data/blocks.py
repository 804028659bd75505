"""Work through tensors a block of samples at a time, in memory or with Dask.

The blocks and the order of their merges depend only on the shape of the data, so a
Dask array of any chunking gives the result of the same array in memory.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from .._utils.extras import is_dask, require
from .._utils.progress import compute, track
from .._utils.threads import threaded_map
from .._utils.typing import Array, Shape

T = TypeVar("T")

_BLOCK_ENTRIES = 2**22


def as_tensors(X: Any, shape: Shape) -> Any:
    """View samples in their tensor shape. A Dask array gets one block to a chunk."""
    if is_dask(X):
        X = X.rechunk((_block_size(shape), *[-1] * (X.ndim - 1)))
        if X.shape[1:] != shape:
            return map_blocks(
                lambda block: block.reshape(-1, *shape), X, shape, X.dtype
            )
    return X.reshape(X.shape[0], *shape)


def map_blocks(
    function: Callable[[Array], Array], tensors: Any, shape: Shape, dtype: Any
) -> Any:
    """Map samples to samples of `shape`, lazily if `tensors` is a Dask array."""
    if not is_dask(tensors):
        return function(tensors)
    return require("dask.array", "dask").map_blocks(
        function,
        tensors,
        chunks=(tensors.chunks[0], *shape),
        drop_axis=list(range(len(shape) + 1, tensors.ndim)),
        new_axis=list(range(tensors.ndim, len(shape) + 1)) or None,
        meta=np.empty((0,) * (len(shape) + 1), dtype=dtype),
    )


def rechunk_for(measurements: Any, shape: Shape) -> Any:
    """Chunk lazy measurements so that each chunk decodes to one block of `shape`."""
    if is_dask(measurements):
        return measurements.rechunk({0: _block_size(shape)})
    return measurements


def reduce_blocks(
    summarise: Callable[[Array, int], T],
    merge: Callable[[T, T], T],
    tensors: Any,
    stage: str = "",
    verbose: int = 0,
    threaded: bool = False,
) -> T:
    """Merge ``summarise(block, first sample)`` over the result of `as_tensors`.

    `threaded` suits work whose matrix products are too narrow for BLAS to share out.
    """
    size = _block_size(tensors.shape[1:])
    starts = range(0, tensors.shape[0], size)
    if is_dask(tensors):
        delayed = require("dask", "dask").delayed
        tasks = map(delayed(summarise), tensors.to_delayed().ravel(), starts)
        return compute(_merge_pairwise(tasks, delayed(merge)), stage, verbose)
    apply: Any = threaded_map if threaded else map
    summaries = apply(lambda at: summarise(tensors[at : at + size], at), starts)
    return _merge_pairwise(track(summaries, len(starts), stage, verbose), merge)


def _block_size(shape: Shape) -> int:
    return max(1, _BLOCK_ENTRIES // math.prod(shape))


def _merge_pairwise(items: Iterable[T], merge: Callable[[T, T], T]) -> T:
    """Merge as a balanced tree, holding only log2(n) items at a time."""
    stack: list[T] = []
    for count, item in enumerate(items, start=1):
        stack.append(item)
        while count % 2 == 0:
            stack[-2:] = [merge(*stack[-2:])]
            count //= 2
    while len(stack) > 1:
        stack[-2:] = [merge(*stack[-2:])]
    return stack[0]
