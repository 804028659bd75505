"""What every kind of container is read into."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utils.extras import is_xarray
from ..._utils.typing import Array
from ..dtypes import output_dtype
from ..labels import Labels


@dataclass(frozen=True)
class Source:
    """A container's numbers and labels, in its own order and not yet read.

    Attributes
    ----------
    container : "array", "table", "dataarray" or "dataset"
    parts : a NumPy, Dask or file array for each variable, with samples first
    labels : those of one sample
    origin : the table or xarray object that was read
    sample_dim : the name of the dimension of samples, if it has one
    attrs : the attributes of each variable by name, and the container's under None
    where : the flat position in it of each fitted entry, or -1; None if they agree
    spare : the variables of a later Dataset that the training data did not have
    for_complex_fit : whether its results are complex, even if its numbers are real
    """

    container: str
    parts: list[Any]
    labels: Labels
    origin: Any = None
    sample_dim: Hashable = None
    attrs: dict[Hashable, dict[Hashable, Any]] = field(default_factory=dict)
    where: Array | None = None
    spare: Sequence[Hashable] = ()
    for_complex_fit: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of samples, and then the shape of one."""
        return (self.parts[0].shape[0], *self.labels.shape)

    @property
    def is_xarray(self) -> bool:
        """Whether its results are xarray objects."""
        return self.container in ("dataarray", "dataset")

    @property
    def index(self) -> Any:
        """The pandas Index that labels the samples, or None."""
        if is_xarray(self.origin):
            return self.origin.indexes.get(self.sample_dim)
        return getattr(self.origin, "index", None)

    @property
    def lacking(self) -> Array:
        """The fitted flat entries, or readings, that it does not have."""
        if self.where is None:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(self.where < 0)

    @property
    def is_complex(self) -> bool:
        """Whether any variable holds complex numbers."""
        return any(part.dtype.kind == "c" for part in self.parts)

    @property
    def dtype(self) -> type:
        """The dtype of its results."""
        return output_dtype(*self.parts, is_complex=self.for_complex_fit)
