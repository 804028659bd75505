"""Lists and arrays without labels, and the checks that all numbers must pass."""

import math
import sys
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._utils.extras import is_dask, require
from ..._utils.typing import Shape
from ..files import FileArray


def as_numeric(X: Any, name: str) -> Any:
    """Return a NumPy, masked, Dask or file array, neither copied nor read."""
    held = require("dask.array.utils", "dask").meta_from_array(X) if is_dask(X) else X
    if sparse.issparse(held):
        raise TypeError(
            f"Sparse input is not supported. Make {name} dense with {name}.toarray()."
        )
    if isinstance(X, list | tuple) and _holds_masks(X):
        X = np.ma.stack([as_numeric(item, name) for item in X])
    elif not (is_dask(X) or isinstance(X, FileArray)):
        X = np.asanyarray(X)
        X = X if np.ma.isMaskedArray(X) else np.asarray(X)
        if X.dtype.kind == "O":
            X = from_objects(np.ma.filled(X, np.nan), name)

    if X.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold real numbers; got dtype {X.dtype}.")
    if any(map(math.isnan, X.shape)):
        raise ValueError(
            f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes()."
        )
    return X


def check_samples(X: Any, name: str) -> None:
    """Check that there is a sample axis, and something along every axis."""
    if len(X.shape) < 2:
        raise ValueError(
            f"{name} must have samples along its first axis, but has shape {X.shape}. "
            f"Reshape your data with {name}[np.newaxis] if it is a single sample."
        )
    if 0 in X.shape:
        what = "sample" if X.shape[0] == 0 else "feature"
        raise ValueError(
            f"{name} has 0 {what}(s) (shape={X.shape}) while a minimum of 1 is "
            "required."
        )


def check_layout(X: Any, name: str, shape: Shape, owner: str) -> None:
    """Check that the samples of X have `shape`, or are flattened from it."""
    size = math.prod(shape)
    if X.shape[1:] in (shape, (size,)):
        return
    if X.shape == shape:
        raise ValueError(
            f"{name} has the shape {shape} of a single sample. Add the sample axis "
            f"with {name}[np.newaxis]."
        )
    expected = f"(n_samples, {', '.join(map(str, shape))})"
    if len(shape) > 1:
        expected += f" or (n_samples, {size})"
    problem = f"{name} has shape {X.shape}"
    if len(X.shape) == 2:
        problem = (
            f"{name} has {X.shape[1]} features, but {owner} is expecting {size} "
            "features as input"
        )
    raise ValueError(f"{problem}: its shape must be {expected}.")


def from_objects(X: Any, name: str) -> Any:
    """Convert an array of objects, of which None and ``pd.NA`` are missing."""
    if pandas := sys.modules.get("pandas"):
        X = np.where(pandas.isna(X), np.nan, X)
    if any(issubclass(t, complex | np.complexfloating) for t in set(map(type, X.flat))):
        return X.astype(np.complex128)
    return check_array(
        X,
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,
        ensure_2d=False,
        allow_nd=True,
        ensure_min_samples=0,
        input_name=name,
    )


def _holds_masks(X: Any) -> bool:
    """Look for masked arrays in nested lists, whose masks NumPy would drop."""
    if isinstance(X, list | tuple):
        kinds = set(map(type, X))
        nested = any(issubclass(k, list | tuple | np.ma.MaskedArray) for k in kinds)
        return nested and any(map(_holds_masks, X))
    return np.ma.isMaskedArray(X)
