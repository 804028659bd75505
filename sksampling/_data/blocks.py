"""Work through tensors a block of samples at a time: in memory, on file or with Dask.

The blocks and the order of their merges depend only on the shape of the data, so a
Dask array of any chunking gives the result of the same array in memory.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import Any, TypeVar

import numpy as np

from .._utils.arrays import block_size
from .._utils.extras import is_dask, require
from .._utils.limits import RUN_BLOCKS, check_size
from .._utils.progress import compute, track
from .._utils.typing import Array, Shape
from .dtypes import double_dtype, missing_value, split_complex, to_double
from .files import FileArray, groups

T = TypeVar("T")

# The most that is taken out of a Dask array at once.
_SLAB_BYTES = 2**28


@dataclass(frozen=True)
class Tensors:
    """Samples in the fitted order, wherever they are held. These are `Blocks`.

    Attributes
    ----------
    parts : arrays with samples first, whose flat entries follow each other
    where : the position among those of each fitted entry, or -1 for one that is NaN
        throughout; None if they are in order
    shape : the number of samples, and then the fitted shape
    is_complex : whether blocks and rows are complex128, whatever the parts are
    """

    parts: Sequence[Any]
    where: Array | None
    shape: Shape
    is_complex: bool = False
    verbose: int = 0

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        """Yield blocks of `least` samples or more in order, each with its start."""
        size = max(block_size(self.shape[1:]), least)
        count = math.ceil(self.shape[0] / size)
        yield from track(self._blocks(size), count, stage, self.verbose)

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        """Merge ``summarise(block, first sample)`` over all blocks, in order."""
        size = block_size(self.shape[1:])
        lazy = list(filter(is_dask, self.parts))
        # Dask would hold all of a long and narrow chunk, and all those beside it, to
        # put the first block together. Such arrays are read in slabs.
        if not lazy or any(
            max(part.chunks[0]) > self._slab_size(size) and max(part.numblocks[1:]) > 1
            for part in lazy
        ):
            return _merge_pairwise(starmap(summarise, self.scan(stage)), merge)
        delayed = require("dask", "dask").delayed
        work = delayed(partial(_summarise, summarise, self._assembler))
        blocks = [_in_blocks(part, size).to_delayed().ravel() for part in self.parts]
        tasks = map(work, range(0, self.shape[0], size), *blocks)
        total = _merge_pairwise(tasks, delayed(merge))
        return compute(total, stage, self.verbose)

    def _blocks(self, size: int) -> Iterator[tuple[Array, int]]:
        """Yield blocks of `size` samples, each with its start."""
        step = self._slab_size(size) if any(map(is_dask, self.parts)) else size
        for first in range(0, self.shape[0], step):
            slab = self._read(slice(first, first + step))
            for at in range(0, len(slab), size):
                # A view would keep this slab alive while the next one is read.
                block = slab if len(slab) <= size else slab[at : at + size].copy()
                yield block, first + at
            del slab

    def _slab_size(self, size: int) -> int:
        """Count the samples, in blocks of `size`, that are computed at a time."""
        n_bytes = sum(p.dtype.itemsize * math.prod(p.shape[1:]) for p in self.parts)
        most = min(math.ceil(self.shape[0] / 8), _SLAB_BYTES // n_bytes)
        return size * max(round(most / size), 1)

    def _read(self, samples: slice) -> Array:
        """Return some samples in the fitted order, in the dtype that they have."""
        parts = [part[samples] for part in self.parts]
        if any(map(is_dask, parts)):
            parts = require("dask", "dask").compute(*parts, traverse=False)
        return self._assembler(parts)

    @property
    def _assembler(self) -> Callable[[Sequence[Array]], Array]:
        """What makes a block of slices of the parts. It pickles without the data."""
        return partial(_assemble, self.where, self.shape[1:], self.is_complex)

    def head(self, n_samples: int) -> Array:
        """Return a copy of the first samples, in double precision."""
        return to_double(self._read(slice(n_samples)))

    def rows(self, name: str) -> Any:
        """Return all entries as float64 rows, which are lazy if any part is."""
        n_samples = self.shape[0]
        n_entries = math.prod(self.shape[1:])
        if any(map(is_dask, self.parts)):
            return self.gather(np.arange(n_entries), name)
        check_size(
            (2 * n_samples, n_entries),  # the rows, and the result that is made of them
            f"Reading {n_samples:,} samples of {n_entries:,} entries at once",
            "Pass fewer of them at a time, or a Dask array.",
        )
        return finite(self.head(n_samples), name).reshape(n_samples, -1)

    def gather(self, entries: Array, name: str) -> Any:
        """Read some flat entries of all samples as float64, and nothing else."""
        entries = entries if self.where is None else self.where[entries]
        is_absent = entries < 0
        values = self._gather_present(entries[~is_absent], name)
        if not is_absent.any():
            return values
        # Each absent entry gets a copy of some other column, to which NaN is added.
        values = take_columns(values, np.cumsum(~is_absent) - 1)
        return values + np.where(is_absent, missing_value(self.is_complex), 0)

    def _gather_present(self, entries: Array, name: str) -> Any:
        """Read some of the parts' own flat entries, as `gather` does."""
        pieces = []
        start = 0
        for part in self.parts:
            size = math.prod(part.shape[1:])
            inside = np.flatnonzero((start <= entries) & (entries < start + size))
            if inside.size:
                for group, values in _gather(
                    part, entries[inside] - start, self.is_complex
                ):
                    pieces.append((inside[group], values))
            start += size
        order = np.argsort(np.concatenate([columns for columns, _ in pieces]))
        arrays = [values for _, values in pieces]
        if any(map(is_dask, arrays)):
            joined = require("dask.array", "dask").concatenate(arrays, axis=1)
            joined = take_columns(joined.rechunk({1: -1}), order)
            meta: Array = np.empty((0, 0), double_dtype(self.is_complex))
            return joined.map_blocks(partial(finite, name=name), meta=meta)
        if len(arrays) > 1:
            return finite(take_columns(np.hstack(arrays), order), name)
        return finite(arrays[0], name)


@dataclass(frozen=True)
class SplitTensors:
    """Complex tensors as real `Blocks`, with the two parts along a last mode."""

    tensors: Tensors

    @property
    def shape(self) -> Shape:
        """The number of samples, the complex shape, and then 2."""
        return (*self.tensors.shape, 2)

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        """Yield blocks of `least` samples or more in order, each with its start."""
        for block, start in self.tensors.scan(stage, least):
            yield split_complex(block), start

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        """Merge ``summarise(block, first sample)`` over all blocks, in order."""
        return self.tensors.reduce(partial(_summarise_split, summarise), merge, stage)


def _summarise_split(
    summarise: Callable[[Array, int], T], block: Array, start: int
) -> T:
    """Summarise a complex block as a real one."""
    return summarise(split_complex(block), start)


def finite(readings: Array, name: str) -> Array:
    """Return the readings, unless they hold infinity."""
    if np.isinf(readings).any():
        raise ValueError(
            f"{name} contains infinity where it is measured. Replace it by NaN to mark "
            "the sensor as dead."
        )
    return readings


def take_columns(values: Any, columns: Array) -> Any:
    """Index flat samples, each of which lies within one chunk if they are lazy."""
    take = partial(np.take, indices=columns, axis=1)
    if not is_dask(values):
        return take(values)
    meta = np.empty((0, 0), values.dtype)
    return values.map_blocks(take, chunks=(values.chunks[0], len(columns)), meta=meta)


def _gather(part: Any, entries: Array, is_complex: bool) -> Iterable[tuple[Any, Any]]:
    """Yield groups of the entries, each with its values."""
    index = np.unravel_index(entries, part.shape[1:])
    if isinstance(part, FileArray):
        yield slice(None), to_double(part.gather(index), is_complex)
    elif not is_dask(part):
        yield slice(None), _pick(part, index, is_complex)
    else:
        edges = [np.cumsum([0, *sizes]) for sizes in part.chunks[1:]]
        cells = [np.searchsorted(e, at, "right") - 1 for e, at in zip(edges, index)]
        for group in groups(cells):
            cell = [int(numbers[group[0]]) for numbers in cells]
            within = [at[group] - e[k] for at, e, k in zip(index, edges, cell)]
            yield (
                group,
                part.blocks[(slice(None), *cell)].map_blocks(
                    partial(_pick, index=within, is_complex=is_complex),
                    chunks=(part.chunks[0], len(group)),
                    drop_axis=list(range(2, part.ndim)),
                    meta=np.empty((0, 0), double_dtype(is_complex)),
                ),
            )


def _pick(block: Array, index: Sequence[Array], is_complex: bool) -> Array:
    """Copy the entries at `index` of each sample, in double precision."""
    key: tuple[Any, ...] = (slice(None), *index)
    return to_double(block[key], is_complex)


def _in_blocks(part: Any, size: int) -> Any:
    """Return a Dask array whose chunks are `size` whole samples."""
    chunks = (size, *[-1] * (part.ndim - 1))
    if is_dask(part):
        return part.rechunk(chunks)
    return require("dask.array", "dask").from_array(
        part, chunks, name=False, lock=isinstance(part, FileArray), meta=np.ndarray
    )


def _summarise(
    summarise: Callable[[Array, int], T],
    assemble: Callable[[Sequence[Array]], Array],
    start: int,
    *parts: Array,
) -> T:
    """Summarise one block, given each variable's chunk of it."""
    return summarise(assemble(parts), start)


def _assemble(
    where: Array | None, shape: Shape, is_complex: bool, parts: Sequence[Array]
) -> Array:
    """Join the variables' slices to a block of shape (n, *shape), in fitted order."""
    plain = [
        to_double(p, is_complex) if is_complex or np.ma.is_masked(p) else np.asarray(p)
        for p in parts
    ]
    block = plain[0]
    if len(plain) > 1:
        with np.errstate(invalid="ignore"):  # A common dtype reports signalling NaNs.
            block = np.hstack([part.reshape(len(part), -1) for part in plain])
    if where is not None:
        block = take_columns(block.reshape(len(block), -1), where)
        if where.min() < 0:
            block = to_double(block)
            block[:, where < 0] = missing_value(is_complex)
    return block.reshape(len(block), *shape)


def _merge_pairwise(items: Iterable[T], merge: Callable[[T, T], T]) -> T:
    """Merge each run of items as a balanced tree, and the runs one after the other.

    So few items are held at a time, however many there are.
    """
    stack: list[T] = []
    for position, item in enumerate(items):
        stack.append(item)
        count = position % RUN_BLOCKS + 1
        if count == RUN_BLOCKS and position > count:
            count *= 2
        while count % 2 == 0:
            stack[-2:] = [merge(*stack[-2:])]
            count //= 2
    while len(stack) > 1:
        stack[-2:] = [merge(*stack[-2:])]
    return stack[0]
