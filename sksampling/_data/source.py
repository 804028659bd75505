"""What every kind of container is read into."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from .labels import Labels


@dataclass(frozen=True)
class Source:
    """A container's numbers and labels, in its own order and not yet read.

    Attributes
    ----------
    container : "array", "table", "dataarray" or "dataset"
    parts : a NumPy, Dask or file array for each variable, with samples first
    labels : those of one sample
    origin : the container itself
    sample_dim : the name of the dimension of samples, if it has one
    attrs : the attributes of each variable by name, and the container's under None
    """

    container: str
    parts: list[Any]
    labels: Labels
    origin: Any = None
    sample_dim: Hashable = None
    attrs: dict[Hashable, dict[Hashable, Any]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.parts[0].shape[0], *self.labels.shape)

    @property
    def is_xarray(self) -> bool:
        return self.container in ("dataarray", "dataset")
