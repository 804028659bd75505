"""Plain results, labelled as xarray's DataArrays and Datasets.

Throughout, `what` says whether a result holds "values", their "std" or "flags", which
decides the attributes that it keeps.
"""

import math
from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise
from typing import Any

from ..._utils.extras import is_dataset, require
from ..labels import VARIABLE, Labels, dim_name, plain
from ..labels.indexes import to_index
from . import cf
from .source import Source


def write_xarray(
    values: Any,
    labels: Labels,
    source: Source,
    attrs: dict[Hashable, Any],
    as_dataset: bool,
    what: str = "values",
) -> Any:
    """Return a DataArray or a Dataset with the samples first.

    Parameters
    ----------
    values : of shape (n_samples, labels.size)
    labels : those of one sample
    source : the input, whose labels of the samples the result takes
    attrs : the attributes of each variable by name, and the container's under None
    """
    result = _with_multi_indexes(_sample_labels(source, labels), labels)
    coords = {}
    static_variables = {}
    for key, coordinate in labels.coords.items():
        if as_dataset and coordinate.role == "variable" and key in result.coords:
            result = result.reset_coords([key])  # Readings held it as a coordinate.
        if key in result.variables or (as_dataset and key == VARIABLE):
            continue
        dims = tuple(map(dim_name, coordinate.dims))
        variable = (dims, coordinate.restore(), plain(coordinate.attrs))
        if as_dataset and coordinate.role == "variable":
            static_variables[key] = variable
        else:
            coords[key] = variable
    result = result.assign_coords(coords)

    if not as_dataset:
        dims = (source.sample_dim, *map(dim_name, labels.sizes))
        values = values.reshape(*values.shape[:-1], *labels.shape)
        result = result.drop_dims(set(result.dims) - set(dims))
        # A DataArray keeps a Dataset's grid mapping only as a coordinate.
        result = result.set_coords(list(cf.grid_mappings(source.origin) & set(result)))
        name = source.origin.name if source.container == "dataarray" else None
        variable = _variable(dims, values, what, attrs.get(None, {}))
        return _data_array(variable, result.coords, name)

    variable_dims = labels.variable_dims()
    shapes = [[labels.sizes[dim] for dim in dims] for dims in variable_dims]
    parts = split(values, shapes)
    fields = {
        key: _variable((source.sample_dim, *dims), part, what, attrs.get(key, {}))
        for key, dims, part in zip(labels.variable_names, variable_dims, parts)
    }
    result = result.assign({**fields, **static_variables})
    result.attrs = attrs.get(None, {})
    return result


def replace_values(source: Source, parts: Sequence[Any], what: str) -> Any:
    """Return the input with other numbers, and without its encoding on file.

    `parts` has an array for each variable, with the samples first.
    """
    X = source.origin

    def like(key: Hashable, old: Any, part: Any) -> Any:
        """Return a Variable of `part`, with the order of dimensions of `old`."""
        dims = [source.sample_dim, *(d for d in old.dims if d != source.sample_dim)]
        part = part.reshape([old.sizes[dim] for dim in dims])
        return _variable(dims, part, what, source.attrs[key]).transpose(*old.dims)

    if not is_dataset(X):
        return _data_array(like(None, X, parts[0]), X.coords, X.name)
    names = source.labels.variable_names
    # The flags and the errors of the input say nothing of a result.
    ancillaries = cf.ancillaries(X) - source.labels.coords.keys()
    kept = {*names, *cf.descriptions(X)}
    stale = [
        key
        for key, variable in X.data_vars.items()
        if key not in kept
        and (what == "flags" or cf.is_flag(variable.attrs) or key in ancillaries)
    ]
    fields = {key: like(key, X[key], part) for key, part in zip(names, parts)}
    return X.drop_vars(stale).assign(fields)


def split(values: Any, shapes: Sequence[Sequence[int]]) -> list[Any]:
    """Cut the last axis into one array of each shape."""
    edges = accumulate(map(math.prod, shapes), initial=0)
    return [
        values[..., start:stop].reshape((*values.shape[:-1], *shape))
        for (start, stop), shape in zip(pairwise(edges), shapes)
    ]


def _variable(dims: Sequence[Hashable], values: Any, what: str, attrs: dict) -> Any:
    """Make a Variable, with those of the input's attributes that are true of it."""
    xarray = require("xarray", "xarray")
    kept = cf.result_attrs(what, attrs)
    return xarray.Variable(dims, values, kept, cf.result_encoding(attrs))


def _data_array(variable: Any, coords: Any, name: Hashable) -> Any:
    """Make a DataArray that keeps the encoding of its Variable."""
    result = require("xarray", "xarray").DataArray(variable, coords, name=name)
    result.encoding = variable.encoding
    return result


def _sample_labels(source: Source, labels: Labels) -> Any:
    """Return a Dataset of whatever the source has that is not about its modes."""
    X = source.origin
    if is_dataset(X):
        rest = X.drop_vars(source.labels.variable_names)
    else:
        rest = X.coords.to_dataset()
    rest = rest.drop_dims(list(source.labels.sizes), errors="ignore")
    return rest.drop_vars([*labels.keys, *labels.sizes], errors="ignore")


def _with_multi_indexes(result: Any, labels: Labels) -> Any:
    """Give a Dataset the MultiIndex of each stacked dimension of the labels."""
    xarray = require("xarray", "xarray")
    for dim in labels.sizes:
        levels = {key: labels.coords[key] for key in labels.indexes(dim)}
        if levels and dim not in levels and not isinstance(dim, int):
            stacked = xarray.Coordinates.from_pandas_multiindex(to_index(levels), dim)
            result = result.assign_coords(stacked)
            for key, level in levels.items():
                result[key].attrs = plain(level.attrs)
    return result
