"""The dimension names and coordinates of xarray input.

Labels are a dict from each mode's name, in order, to its coordinates or None. They
are empty when the training data had none.
"""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._utils.extras import is_xarray, require
from .._utils.typing import Array, Indices, Places, Shape

Labels: TypeAlias = dict[Hashable, Array | None]


def read_labels(X: Any, shape: Shape) -> Labels:
    if not is_xarray(X) or X.shape[1:] != shape:
        return {}
    return {
        dim: X[dim].values.copy() if dim in X.coords else None for dim in X.dims[1:]
    }


def select_labels(labels: Labels, indices: Indices) -> Labels:
    return {
        dim: None if coords is None else coords[rows]
        for (dim, coords), rows in zip(labels.items(), indices)
    }


def number_modes(places: Places, labels: Labels) -> Places:
    """Replace the dimension names in `include` or `exclude` by mode numbers."""
    if not isinstance(places, Mapping):
        return places
    numbers = {dim: mode for mode, dim in enumerate(labels) if isinstance(dim, str)}
    numbered = {numbers.get(mode, mode): rows for mode, rows in places.items()}
    if len(numbered) < len(places):
        raise ValueError(
            f"{list(places)} gives one mode both by name and by number; use one."
        )
    return numbered


def align(X: Any, labels: Labels, name: str) -> Any:
    """Put a DataArray's dimensions in the fitted order, and check its coordinates."""
    if not is_xarray(X) or not labels:
        return X
    others = [dim for dim in X.dims if dim not in labels]
    if X.ndim == len(others) == 2 and len(labels) > 1:  # flat samples
        return X
    if X.ndim - len(others) < len(labels) or len(others) > 1:
        raise ValueError(
            f"{name} has dimensions {X.dims}, but it needs one for the samples and "
            f"then {tuple(labels)}, as in fit. Rename or drop dimensions to match."
        )
    if not others:
        raise ValueError(
            f"{name} is a single sample. Add the sample axis with "
            f"{name}.expand_dims('sample')."
        )
    for dim, coords in labels.items():
        if coords is not None and dim in X.coords and not _same(X[dim].values, coords):
            raise ValueError(
                f"The {dim!r} coordinates of {name} differ from those expected from "
                f"fit ({len(coords)} values, from {coords[0]} to {coords[-1]}). Use "
                f"{name}.sel or {name}.interp to put it on the same grid."
            )
    return X.transpose(*others, *labels)


def label_like(values: Any, source: Any, labels: Labels) -> Any:
    """If `source` is a DataArray, give `values` its samples and the modes `labels`."""
    if not is_xarray(source):
        return values
    samples = source.dims[0]
    coords = {
        k: v.variable for k, v in source.coords.items() if set(v.dims) <= {samples}
    }
    coords.update({dim: c for dim, c in labels.items() if c is not None})
    modes = list(labels) or [f"mode_{mode}" for mode in range(values.ndim - 1)]
    if not labels and values.ndim == source.ndim:
        modes = source.dims[1:]
    return require("xarray", "xarray").DataArray(
        values, coords, (samples, *modes), source.name, source.attrs
    )


def replace_values(source: Any, values: Any) -> Any:
    """If `source` is a DataArray, give `values` all of its labels."""
    if not is_xarray(source):
        return values
    return type(source)(values, source.coords, source.dims, source.name, source.attrs)


def _same(given: Array, expected: Array) -> bool:
    if given.shape != expected.shape:
        return False
    if given.dtype.kind == expected.dtype.kind == "f":  # one may be single precision
        coarser = min(given.dtype, expected.dtype, key=lambda dtype: dtype.itemsize)
        tolerance = 4 * np.finfo(coarser).eps * np.abs(expected).max()
        return np.allclose(given, expected, rtol=0, atol=tolerance)
    return np.array_equal(given, expected)
