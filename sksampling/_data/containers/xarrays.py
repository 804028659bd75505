"""xarray's DataArrays and Datasets, read into a `Source`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._utils.extras import is_dataset, require
from ..._utils.typing import Array
from ..files import FileArray
from ..labels import VARIABLE, Coordinate, Labels, objects, plain
from ..labels.indexes import index_labels
from . import cf
from .arrays import as_numeric
from .decoding import Mask, decoded
from .source import Source

# What pandas calls the arrays of objects that hold numbers.
_NUMBERS = ("empty", "floating", "integer", "mixed-integer-float", "boolean")


def field_names(X: Any, known: Any = ()) -> list[Hashable]:
    """Name a Dataset's variables of numbers, but for those that describe others.

    A flag or an ancillary variable counts only if it is `known` from the fit, or if
    there is nothing else.
    """
    descriptions = cf.descriptions(X)
    numeric = {
        name: variable
        for name, variable in X.variables.items()
        if name not in X.coords and name not in descriptions and _is_numeric(variable)
    }
    auxiliary = cf.ancillaries(X)
    auxiliary |= {name for name in numeric if cf.is_flag(numeric[name].attrs)}
    names = [name for name in numeric if name in known or name not in auxiliary]
    return names or list(numeric)


def dims_of(X: Any) -> list[Hashable]:
    """List the dimensions of the data, beginning with those of the largest variable."""
    if not is_dataset(X):
        return list(X.dims)
    fields = [X.variables[name] for name in field_names(X)]
    fields.sort(key=lambda variable: -variable.ndim)
    return list(dict.fromkeys(dim for variable in fields for dim in variable.dims))


def read_xarray(X: Any, name: str, sample_dim: Hashable, only: Any = ()) -> Source:
    """Read samples along `sample_dim`; of a Dataset, `only` some variables if given."""
    if is_dataset(X):
        return _read_dataset(X, name, sample_dim, only)
    part, attrs = _samples_first(X.variable, sample_dim, name)
    sizes = {dim: size for dim, size in X.sizes.items() if dim != sample_dim}
    labels = Labels(sizes, _read_coords(X, sample_dim))
    return Source("dataarray", [part], labels, X, sample_dim, {None: attrs})


def _read_dataset(X: Any, name: str, sample_dim: Hashable, only: Any) -> Source:
    """Read a Dataset, whose variables form the first mode."""
    if VARIABLE in X.dims or VARIABLE in X.variables:
        raise ValueError(
            f"{name} has a dimension or variable called {VARIABLE!r}, which is the "
            "name of the mode that its variables form. Rename it."
        )
    names = [key for key in field_names(X, only) if sample_dim in X.variables[key].dims]
    spare = []
    if any(key in only for key in names):
        spare = [key for key in names if key not in only]
        names = [key for key in names if key in only]
        X = X.drop_vars(spare)

    parts = []
    attrs: dict[Hashable, dict] = {None: X.attrs}
    sizes: dict[Hashable, int] = {VARIABLE: len(names)}
    variable_dims = []
    for key in names:
        variable = X.variables[key]
        part, attrs[key] = _samples_first(variable, sample_dim, f"{name}[{key!r}]")
        parts.append(part)
        dims = tuple(dim for dim in variable.dims if dim != sample_dim)
        variable_dims.append(dims)
        sizes.update({dim: X.sizes[dim] for dim in dims})

    coords = {
        VARIABLE: Coordinate.of(objects(names), (VARIABLE,), "index"),
        **_read_coords(X, sample_dim),
    }
    dims_differ = len(set(variable_dims)) > 1
    labels = Labels(sizes, coords, tuple(variable_dims) if dims_differ else None)
    return Source("dataset", parts, labels, X, sample_dim, attrs, spare=spare)


def _is_numeric(variable: Any) -> bool:
    """Tell whether a Variable holds numbers, perhaps as objects."""
    if variable.dtype.kind != "O":
        return variable.dtype.kind in "biufc"
    infer_dtype = require("pandas", "pandas").api.types.infer_dtype
    return infer_dtype(variable.values.ravel()) in _NUMBERS


def _read_coords(X: Any, sample_dim: Hashable) -> dict[Hashable, Coordinate]:
    """Copy the coordinates, and a Dataset's variables, that all samples share."""
    coords: dict[Hashable, Coordinate] = {}
    variables = X.variables if is_dataset(X) else X.coords.variables
    for key, variable in variables.items():
        if sample_dim in variable.dims or key in coords:
            continue
        if key not in variable.dims or key not in X.xindexes:
            role = "coordinate" if key in X.coords else "variable"
            coords[key] = Coordinate.of(
                variable.values, variable.dims, role, variable.attrs
            )
            continue
        levels = index_labels(X.get_index(key).copy(), key, key).coords
        for name, level in levels.items():
            values = level.values
            if name == key and variable.dtype.kind in "SUfiu":
                values = values.astype(variable.dtype)  # pandas has widened it.
            attrs = plain(variables[name].attrs)
            coords[name] = replace(level, values=values, attrs=attrs)
    return coords


def _samples_first(variable: Any, sample_dim: Hashable, name: str) -> tuple[Any, dict]:
    """Return a Variable's decoded numbers, unread, and its other attributes."""
    variable, mask = decoded(variable, name)
    attrs = cf.attrs_to_carry(variable)
    encoding = variable.encoding
    if not isinstance(variable.dtype, np.dtype):  # It is one of pandas' own.
        variable = type(variable)(variable.dims, np.asarray(variable.values))
    if variable.ndim == 1:
        variable = variable.set_dims((sample_dim, "__entry__"))
    axis = variable.get_axis_num(sample_dim)
    dtype = variable.dtype
    if mask and dtype.kind != "f":
        dtype = np.dtype(float)

    # xarray has no public way to ask whether taking `data` would read the whole file.
    is_loaded = getattr(variable, "_in_memory", True)
    if variable.chunks is not None or (is_loaded and not mask) or dtype.kind == "O":
        values = as_numeric(variable.data, name)
        if mask:
            values = values.map_blocks(mask, meta=np.empty((0,) * values.ndim, dtype))
        return np.moveaxis(values, axis, 0), attrs

    # What is masked in memory is read like a file of one chunk, to spare a whole copy.
    chunks: Any = "contiguous" if encoding.get("contiguous") else None
    preferred = variable.sizes if is_loaded else encoding.get("preferred_chunks")
    if preferred:
        chunks = [preferred.get(dim, 1) for dim in variable.dims]
    read = partial(_read_slab, variable, mask)
    return as_numeric(FileArray(read, variable.shape, dtype, axis, chunks), name), attrs


def _read_slab(variable: Any, mask: Mask | None, key: tuple[Any, ...]) -> Array:
    """Read some of a Variable, with NaN where it is missing."""
    values = variable[key].values
    return mask(values) if mask else values
