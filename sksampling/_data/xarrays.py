"""xarray's DataArrays and Datasets, as netCDF files deliver them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._utils.extras import is_dataset, require
from .arrays import as_numeric
from .coordinates import Coordinate, objects, plain
from .files import FileArray
from .labels import VARIABLE, Labels, dim_name
from .source import Source
from .tables import index_labels, to_index

_FILL = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
# What netCDF leaves in floats that were never written.
_UNWRITTEN = 9.969209968386869e36


def field_names(X: Any) -> list[Hashable]:
    """Name a Dataset's variables of numbers, but for those that describe others."""
    described = {
        name
        for variable in X.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology", "grid_mapping", "coordinates")
        for name in str(source.get(key, "")).split()
    }
    return [
        name
        for name, variable in X.data_vars.items()
        if variable.dtype.kind in "biufc"
        and name not in described
        and not str(name).endswith(("_bnds", "_bounds"))
    ]


def dims_of(X: Any) -> list[Hashable]:
    """List the dimensions of the data, beginning with those of the largest variable."""
    if not is_dataset(X):
        return list(X.dims)
    fields = sorted((X.variables[n] for n in field_names(X)), key=lambda v: -v.ndim)
    return list(dict.fromkeys(dim for variable in fields for dim in variable.dims))


def read_xarray(X: Any, name: str, sample_dim: Hashable, only: Any = None) -> Source:
    """Read samples along `sample_dim`; of a Dataset, `only` some variables if given."""
    if not is_dataset(X):
        variable = _decoded(X.variable)
        sizes = {dim: n for dim, n in X.sizes.items() if dim != sample_dim}
        labels = Labels(sizes, _read_coords(X, X.coords, sample_dim))
        part = _samples_first(variable, sample_dim, name)
        return Source(
            "dataarray", [part], labels, X, sample_dim, {None: variable.attrs}
        )

    if VARIABLE in X.dims or VARIABLE in X.variables:
        raise ValueError(
            f"{name} has a dimension or variable called {VARIABLE!r}, which is the "
            "name of the mode that its variables form. Rename it."
        )
    names = [key for key in field_names(X) if sample_dim in X.variables[key].dims]
    if only is not None and (known := [key for key in names if key in only]):
        X, names = X.drop_vars(set(names) - set(known)), known
    fields = {key: _decoded(X.variables[key]) for key in names}
    parts = tuple(tuple(d for d in v.dims if d != sample_dim) for v in fields.values())
    sizes = {VARIABLE: len(names), **{dim: X.sizes[dim] for p in parts for dim in p}}
    coords = {
        VARIABLE: Coordinate.of(objects(names), (VARIABLE,), "index"),
        **_read_coords(X, X.variables, sample_dim),
    }
    return Source(
        "dataset",
        [_samples_first(v, sample_dim, f"{name}[{k!r}]") for k, v in fields.items()],
        Labels(sizes, coords, parts if len(set(parts)) > 1 else None),
        X,
        sample_dim,
        {None: X.attrs, **{key: variable.attrs for key, variable in fields.items()}},
    )


def write_xarray(
    values: Any,
    labels: Labels,
    source: Source | None,
    attrs: dict[Hashable, Any],
    as_dataset: bool,
) -> Any:
    """Label flat samples: with the samples of `source`, or else as one tensor."""
    xarray = require("xarray", "xarray")
    samples = [source.sample_dim] if source else []
    result = _sample_labels(source, labels) if source else xarray.Dataset()
    for dim in labels.sizes:
        levels = {key: labels.coords[key] for key in labels.indexes(dim)}
        if levels and dim not in levels and not isinstance(dim, int):
            stacked = xarray.Coordinates.from_pandas_multiindex(to_index(levels), dim)
            result = result.assign_coords(stacked)
            for key, level in levels.items():
                result[key].attrs = plain(level.attrs)
    coords: dict[Hashable, Any] = {}
    static: dict[Hashable, Any] = {}
    for key, c in labels.coords.items():
        if key not in result.variables and not (as_dataset and key == VARIABLE):
            variable = (tuple(map(dim_name, c.dims)), c.restore(), plain(c.attrs))
            (static if as_dataset and c.role == "variable" else coords)[key] = variable
    result = result.assign_coords(coords)

    if not as_dataset:
        dims = [*samples, *map(dim_name, labels.sizes)]
        values = values.reshape(*values.shape[:-1], *labels.shape)
        result = result.drop_dims(set(result.dims) - set(dims))
        name = (
            source.origin.name if source and source.container == "dataarray" else None
        )
        return xarray.DataArray(values, result.coords, dims, name, attrs.get(None))
    names, parts = labels.coords[VARIABLE].values.tolist(), labels.variable_dims()
    shapes = [[labels.sizes[dim] for dim in dims] for dims in parts]
    fields = {
        key: ((*samples, *dims), part, attrs.get(key))
        for key, dims, part in zip(names, parts, split(values, shapes))
    }
    result = result.assign({**fields, **static})
    result.attrs = attrs.get(None, {})
    return result


def replace_values(source: Source, parts: Sequence[Any]) -> Any:
    """Return the input with other numbers, and without its encoding on file."""
    X, xarray = source.origin, require("xarray", "xarray")

    def variable(key: Hashable, old: Any, part: Any) -> Any:
        dims = [source.sample_dim, *(d for d in old.dims if d != source.sample_dim)]
        part = part.reshape([old.sizes[dim] for dim in dims])
        return xarray.Variable(dims, part, source.attrs[key]).transpose(*old.dims)

    if source.container == "dataarray":
        return xarray.DataArray(variable(None, X, parts[0]), X.coords, name=X.name)
    names = list(source.attrs)[1:]
    return X.assign({k: variable(k, X[k], part) for k, part in zip(names, parts)})


def split(values: Any, shapes: Sequence[Sequence[int]]) -> list[Any]:
    """Cut the last axis into one array of each shape."""
    parts, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape)
        parts.append(values[..., start:stop].reshape((*values.shape[:-1], *shape)))
        start = stop
    return parts


def _sample_labels(source: Source, labels: Labels) -> Any:
    """Return a Dataset of whatever the source has that is not about its modes."""
    X = source.origin
    rest = (
        X.drop_vars(list(source.attrs)[1:]) if is_dataset(X) else X.coords.to_dataset()
    )
    rest = rest.drop_dims(list(source.labels.sizes), errors="ignore")
    return rest.drop_vars([*labels.keys, *labels.sizes], errors="ignore")


def _read_coords(
    X: Any, names: Any, sample_dim: Hashable
) -> dict[Hashable, Coordinate]:
    coords: dict[Hashable, Coordinate] = {}
    variables = X.variables if is_dataset(X) else X.coords.variables
    for key in names:
        variable = variables[key]
        if sample_dim in variable.dims or key in coords:
            continue
        if key in variable.dims and key in X.xindexes:
            index = X.get_index(key)
            for level, c in index_labels(index.copy(), key, key).coords.items():
                if (
                    level == key and variable.dtype.kind in "SUfiu"
                ):  # pandas widens them
                    c = replace(c, values=c.values.astype(variable.dtype))
                coords[level] = replace(c, attrs=plain(variables[level].attrs))
        else:
            role = "coordinate" if key in X.coords else "variable"
            coords[key] = Coordinate.of(
                variable.values, variable.dims, role, variable.attrs
            )
    return coords


def _decoded(variable: Any) -> Any:
    """Lazily mask and unpack what was opened without ``mask_and_scale``."""
    attrs, encoding = dict(variable.attrs), variable.encoding
    # Floats with a scale factor have often been unpacked by hand, attributes and all.
    keys = _FILL if variable.dtype.kind == "f" else _FILL + _PACKING
    coding = {
        k: attrs.pop(k) for k in keys if k in attrs and np.any(attrs[k] == attrs[k])
    }
    is_from_file = "source" in encoding and not encoding.keys() & {*_FILL, *_PACKING}
    if not coding and is_from_file and variable.dtype.char in "fd":
        coding = {"_FillValue": variable.dtype.type(_UNWRITTEN)}
    if not coding or variable.dtype.kind not in "iuf":
        return variable
    xarray, coded = require("xarray", "xarray"), variable.copy(deep=False)
    coded.attrs, coded.encoding = coding, {}
    decoded = xarray.decode_cf(xarray.Dataset({"__values__": coded})).variables[
        "__values__"
    ]
    decoded.attrs, decoded.encoding = attrs, encoding
    return decoded


def _samples_first(variable: Any, sample_dim: Hashable, name: str) -> Any:
    if variable.ndim == 1:
        variable = variable.set_dims((sample_dim, "__entry__"))
    axis = variable.get_axis_num(sample_dim)
    # xarray has no public way to ask whether taking `data` would read the whole file.
    if variable.chunks is not None or getattr(variable, "_in_memory", True):
        return np.moveaxis(as_numeric(variable.data, name), axis, 0)
    encoding, chunks = variable.encoding, None
    if preferred := encoding.get("preferred_chunks"):
        chunks = [preferred.get(dim, 1) for dim in variable.dims]
    stored: Any = "contiguous" if encoding.get("contiguous") else chunks
    read = partial(_read, variable)
    return as_numeric(
        FileArray(read, variable.shape, variable.dtype, axis, stored), name
    )


def _read(variable: Any, key: tuple[Any, ...]) -> Any:
    return variable[key].values
