"""From whatever the user passed to a numeric array of a known shape."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._utils.extras import is_dask, is_xarray
from .._utils.typing import Array, Shape


def as_numeric(X: Any, name: str) -> Any:
    """Return a real NumPy, masked or Dask array, without copying or reading one."""
    if is_xarray(X):
        X = X.data
    if sparse.issparse(X._meta if is_dask(X) else X):
        raise TypeError(
            f"Sparse input is not supported. Make {name} dense with {name}.toarray()."
        )
    if isinstance(X, list | tuple) and _holds_masks(X):
        X = np.ma.stack([as_numeric(item, name) for item in X])
    elif hasattr(X, "columns"):
        X = _convert(X, name)
    elif not is_dask(X):
        X = np.asanyarray(X)
        X = X if np.ma.isMaskedArray(X) else np.asarray(X)
        if X.dtype.kind == "O":
            X = _convert(np.ma.filled(X, np.nan), name)

    if X.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported, but {name} has dtype {X.dtype}. Stack the "
            "real and imaginary parts along a new axis."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {X.dtype}.")
    if any(map(math.isnan, X.shape)):
        raise ValueError(
            f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes()."
        )
    return X


def check_samples(X: Any, name: str) -> None:
    """Check that there is a sample axis, and something along every axis."""
    if X.ndim < 2:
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
    if X.ndim == 2:
        problem = (
            f"{name} has {X.shape[1]} features, but {owner} is expecting {size} "
            "features as input"
        )
    raise ValueError(f"{problem}: its shape must be {expected}.")


def check_columns(Y: Any, features: Array, measured: Array) -> None:
    """Check that columns named after `features` are the `measured` ones, in order."""
    given, expected = list(Y.columns), features[measured].tolist()
    if given != expected and not set(given).isdisjoint(features):
        raise ValueError(
            f"The columns of Y must be the measured features in order, {expected}; "
            f"got {given}. Select them with feature_names_in_[get_support()]."
        )


def output_dtype(X: Any) -> type:
    is_single = X.dtype.kind == "f" and X.dtype.itemsize == 4  # of either byte order
    return np.float32 if is_single else np.float64


def _convert(X: Any, name: str) -> Any:
    return check_array(
        X,
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,
        ensure_2d=False,
        allow_nd=True,
        input_name=name,
    )


def _holds_masks(X: Any) -> bool:
    """Look for masked arrays in nested lists, whose masks NumPy would drop."""
    if isinstance(X, list | tuple):
        kinds = set(map(type, X))
        nested = any(issubclass(k, list | tuple | np.ma.MaskedArray) for k in kinds)
        return nested and any(map(_holds_masks, X))
    return np.ma.isMaskedArray(X)
