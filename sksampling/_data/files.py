"""Arrays that stay in their file, and are read a slab at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Array, Shape
from .dtypes import double_dtype, to_double

_SLAB_ENTRIES = 2**18
# Neighbours in a file without chunks cost less to read through than to seek past.
_RUN = 128


@dataclass(frozen=True)
class FileArray:
    """An array with samples first, of which indexing reads only what is asked for.

    Attributes
    ----------
    read : takes a slice for each of the file's own axes, or a list for one of them
    stored_shape : in the file's order of axes
    axis : the file's axis of samples
    chunks : the file's chunk shape, "contiguous", or None if unknown
    """

    read: Callable[[tuple[Any, ...]], Any]
    stored_shape: Shape
    dtype: Any
    axis: int = 0
    chunks: Sequence[int] | str | None = None

    @property
    def shape(self) -> Shape:
        return self._samples_first(self.stored_shape)

    @property
    def ndim(self) -> int:
        return len(self.stored_shape)

    def __getitem__(self, key: Any) -> Array:
        samples, *rest = key if isinstance(key, tuple) else (key,)
        rest += [slice(None)] * (self.ndim - 1 - len(rest))
        rest.insert(self.axis, samples)
        return np.moveaxis(self.read(tuple(rest)), self.axis, 0)

    def gather(self, index: Sequence[Array]) -> Array:
        """Read all samples of some entries, from the slabs that hold them."""
        rows = [1] * (self.ndim - 1)
        if self.chunks is None or isinstance(self.chunks, str):
            chunks = (*rows, _RUN if self.chunks else self.shape[-1])
        else:
            chunks = self._samples_first(self.chunks)
        values: Array = np.empty(
            (self.shape[0], len(index[0])), double_dtype(self.dtype.kind == "c")
        )
        cells = [at // size for at, size in zip(index, chunks[1:])]
        for group in groups(cells):
            wanted = [at[group] for at in index]
            slab: list[Any] = [slice(int(at.min()), int(at.max()) + 1) for at in wanted]
            within = [at - at.min() for at in wanted]
            if self.chunks is None:
                slab[-1], within[-1] = np.unique(wanted[-1], return_inverse=True)
            size = math.prod(int(at.max()) + 1 for at in within)
            step = chunks[0] * max(1, _SLAB_ENTRIES // (size * chunks[0]))
            for start in range(0, len(values), step):
                samples = slice(start, start + step)
                block = self[(samples, *slab)]
                values[samples, group] = to_double(block[(slice(None), *within)])
        return values

    def _samples_first(self, sizes: Sequence[int]) -> Shape:
        return (sizes[self.axis], *sizes[: self.axis], *sizes[self.axis + 1 :])


def groups(cells: Sequence[Array]) -> Iterator[Array]:
    """Group entries by the cell, one number for each axis, in which they lie."""
    keys = np.ravel_multi_index(tuple(cells), [cell.max() + 1 for cell in cells])
    order = np.argsort(keys, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
