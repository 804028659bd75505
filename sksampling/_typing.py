"""Type aliases used across the package."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Indices: TypeAlias = tuple[Array, ...]
Factors: TypeAlias = Sequence[ArrayLike]
PerMode: TypeAlias = int | Sequence[int] | None
Places: TypeAlias = Mapping[Any, ArrayLike] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
