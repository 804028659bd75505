"""Lists and arrays without labels, and the checks that all numbers must pass."""

import math
import sys
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._utils.extras import is_dask, is_instance, require
from ..._utils.typing import Array, Shape
from ..files import FileArray


def as_numeric(X: Any, name: str) -> Any:
    """Return a NumPy, masked, Dask or file array of numbers, not copied or read."""
    chunk = require("dask.array.utils", "dask").meta_from_array(X) if is_dask(X) else X
    if sparse.issparse(chunk):
        raise TypeError(
            f"Sparse input is not supported. Make {name} dense with {name}.toarray()."
        )
    if not (is_dask(X) or isinstance(X, FileArray)):
        try:
            X = _in_memory(X, name)
        except ValueError:
            check_not_ragged(X, name)
            raise

    if X.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold real numbers; got dtype {X.dtype}.")
    if any(map(math.isnan, X.shape)):
        raise ValueError(
            f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes()."
        )
    return X


def check_not_ragged(items: Any, name: str) -> None:
    """Refuse nested lists whose items differ in shape, and name the first that does."""
    is_objects = isinstance(items, np.ndarray) and items.dtype == object and items.ndim
    if not (is_objects or isinstance(items, list | tuple)):
        return
    shapes = []
    for number, item in enumerate(items):
        check_not_ragged(item, f"{name}[{number}]")
        shapes.append(np.shape(item))
        if shapes[-1] != shapes[0]:
            raise ValueError(
                f"{name} is ragged: {name}[0] has shape {shapes[0]}, but "
                f"{name}[{number}] has shape {shapes[-1]}. Give all its items the same "
                "length, with NaN for the values that are missing."
            ) from None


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
    if len(X.shape) == 2:  # scikit-learn's checks look for these words.
        problem = (
            f"{name} has {X.shape[1]} features, but {owner} is expecting {size} "
            "features as input"
        )
    raise ValueError(f"{problem}: its shape must be {expected}.")


def from_objects(X: Array, name: str) -> Array:
    """Convert an array of objects to numbers, with NaN for None and ``pd.NA``."""
    pandas = sys.modules.get("pandas")
    if pandas:
        X = np.where(pandas.isna(X), np.nan, X)
    types = set(map(type, X.flat))
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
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


def without_dictionary(X: Any) -> Any:
    """Decode an Arrow dictionary column, and return anything else as it is.

    Arrow's own conversion to NumPy puts the dictionary's last value in place of a null.
    """
    is_column = is_instance(X, "pyarrow", "ChunkedArray")
    if is_column and is_instance(X.type, "pyarrow", "DictionaryType"):
        return X.cast(X.type.value_type)
    return X


def without_narrow_nulls(X: Any) -> Any:
    """Make float64 of a polars Series of integers that NumPy cannot take as they are.

    polars would give small integers with nulls as float32, and NumPy has no Int128.
    Anything else is returned as it is.
    """
    if not (is_instance(X, "polars", "Series") and X.dtype.is_integer()):
        return X
    return X.cast(float) if X.null_count() or "128" in str(X.dtype) else X


def _in_memory(X: Any, name: str) -> Array:
    """Return a plain or a masked array, with any objects converted to numbers."""
    if isinstance(X, list | tuple) and _holds_masks(X):
        return np.ma.stack([as_numeric(item, name) for item in X])
    if not np.ma.isMaskedArray(X):
        X = np.asanyarray(without_narrow_nulls(without_dictionary(X)))
    # The conversion may give a masked array. Other subclasses are made plain.
    if not np.ma.isMaskedArray(X):
        X = np.asarray(X)
    if X.dtype.kind == "O":
        return from_objects(np.ma.filled(X, np.nan), name)
    return X


def _holds_masks(X: Any) -> bool:
    """Look for masked arrays in nested lists, whose masks NumPy would drop."""
    if not isinstance(X, list | tuple):
        return np.ma.isMaskedArray(X)
    types = set(map(type, X))
    is_nested = any(issubclass(t, list | tuple | np.ma.MaskedArray) for t in types)
    return is_nested and any(map(_holds_masks, X))
