"""The entries of a tensor that are measured."""

import math
from dataclasses import dataclass

import numpy as np

from .records import record
from .typing import Array, Indices, Shape


@record("support")
@dataclass(frozen=True, eq=False)
class Support:
    """A set of flat entries, which may be a grid.

    Attributes
    ----------
    shape : that of one tensor
    entries : the sorted flat positions, which is the order of flat readings. A grid's
        include the points that are missing in every training tensor.
    indices : the retained indices of each mode, or None for free points
    """

    shape: Shape
    entries: Array
    indices: Indices | None = None

    @classmethod
    def from_grid(cls, shape: Shape, indices: Indices) -> "Support":
        """Return the grid on which the sorted `indices` of each mode cross."""
        entries = np.zeros(1, dtype=np.intp)
        for mode, rows in enumerate(indices):
            stride = math.prod(shape[mode + 1 :])
            entries = np.add.outer(entries, rows * stride).ravel()
        return cls(shape, entries, tuple(indices))

    @classmethod
    def from_points(cls, shape: Shape, entries: Array) -> "Support":
        """Return the free points at some flat `entries`, in any order."""
        return cls(shape, np.unique(entries).astype(np.intp))

    @property
    def reading_shape(self) -> Shape:
        """The shape of one tensor's measurements."""
        if self.indices is None:
            return (len(self.entries),)
        return tuple(map(len, self.indices))
