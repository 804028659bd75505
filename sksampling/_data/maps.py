"""Maps: one value, or one position, for each entry of a tensor."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._utils.arrays import to_float
from .._utils.extras import is_dataset, is_xarray, require
from .._utils.typing import Array
from .arrays import as_numeric
from .coordinates import objects, stands_for
from .labels import VARIABLE, Labels
from .matching import adopt, find
from .tables import index_labels, is_series, library_of, read_table
from .xarrays import field_names, read_xarray


def read_map(labels: Labels, value: Any, name: str) -> Array:
    """Return a new flat float64 array, with NaN where `value` is masked."""
    if is_dataset(value):
        value = {key: value[key] for key in field_names(value)}
        if len(value) == 1 and not labels.has_variables:
            (value,) = value.values()
    if is_by_variable(labels, value):
        return _by_variable(labels, value, name)

    values, given = _open(value, name)
    if values.ndim == 0:
        return np.full(labels.size, values)
    where = find(labels, adopt(given, labels, name), name, is_map=True)
    if where is not None:
        return values.ravel()[where]
    if labels.has_variables and not labels.parts and values.shape == labels.shape[1:]:
        return np.tile(values.ravel(), labels.shape[0])
    is_flat = 1 in (values.ndim, len(labels.shape)) and values.size == labels.size
    if values.shape != labels.shape and not is_flat:
        raise ValueError(
            f"{name} must have a value for each entry, in the shape {labels.shape} of "
            f"one sample, flat, or with its labels; got shape {values.shape}."
        )
    return values.ravel()


def read_mask(labels: Labels, value: Any, name: str) -> Array:
    """Return a flat boolean array, which is false where `value` is missing."""
    values = np.nan_to_num(read_map(labels, value, name), nan=0)
    if (other := values[(values != 0) & (values != 1)]).size:
        raise ValueError(
            f"{name} must be a boolean map, but it holds {other[0]:g}. Make one by a "
            "comparison, such as `region == 2`."
        )
    return values == 1


def read_positions(labels: Labels, positions: Any, name: str) -> Array:
    """Return the position of each flat entry, as the rows of a float64 array."""
    if positions is None:
        return np.column_stack(list(labels.locate().values())).clip(0).astype(float)
    axes = _axes(labels, [positions] if isinstance(positions, str) else positions)
    if axes is None:
        return _spread_positions(labels, _numbers(positions, name), name)
    columns = []
    for axis in axes:
        if isinstance(axis, str) and axis not in labels.keys:
            raise ValueError(
                f"{name} names the coordinate {axis!r}, but the training data have "
                f"only {list(labels.keys)}. Pass the positions themselves."
            )
        if isinstance(axis, str):
            axis = labels.columns(np.arange(labels.size))[axis].values
        columns.append(read_map(labels, axis, name))
    return np.column_stack(columns)


def geographic_positions(labels: Labels) -> Array | None:
    """Return each entry's latitude and longitude, if coordinates are seen to be so."""
    numeric = {k: c for k, c in labels.keys.items() if c.values.dtype.kind in "iuf"}
    names = []
    for what in "latitude", "longitude":
        found = [key for key, c in numeric.items() if stands_for(what, key, c)]
        # A rotated pole's own angles come second to the true ones.
        found.sort(key=lambda key: numeric[key].attrs.get("standard_name") != what)
        names += found[:1]
    if len(names) < 2:
        return None
    columns = labels.columns(np.arange(labels.size))
    return np.column_stack([columns[key].values for key in names]).astype(float)


def is_by_variable(labels: Labels, value: Any) -> bool:
    """Tell whether `value` is a dict with a map for each variable."""
    if not (isinstance(value, Mapping) and labels.has_variables):
        return False
    return not value.keys().isdisjoint(labels.coords[VARIABLE].values.tolist())


def _numbers(value: Any, name: str) -> Array:
    return to_float(np.asanyarray(as_numeric(value, name)[...]))


def _open(value: Any, name: str) -> tuple[Array, Labels]:
    """Return a map's numbers and labels, in its own order."""
    if is_xarray(value):
        source = read_xarray(value.expand_dims("__sample__"), name, "__sample__")
        values = _numbers(source.parts[0][:], name).reshape(value.shape)
        is_bare = all(str(dim).startswith("dim_") for dim in value.dims)
        return values, Labels.bare(
            value.shape
        ) if is_bare and not value.coords else source.labels
    if is_series(value):
        return _numbers(np.asarray(value), name), index_labels(value.index)
    if isinstance(value, Mapping):
        keys = list(value)
        if keys and all(isinstance(key, tuple) for key in keys):
            return _open(require("pandas", "pandas").Series(value), name)
        return _numbers(list(value.values()), name), index_labels(objects(keys))
    if not library_of(value):
        values = _numbers(value, name)
        return values, Labels.bare(values.shape)
    source = read_table(value, name)
    values = to_float(source.parts[0])
    if len(values) == 1:
        return values[0], source.labels
    if library_of(value) != "pandas":
        return values, Labels.bare(values.shape)
    if values.shape[1] == 1:
        return values[:, 0], index_labels(value.index)
    rows, columns = index_labels(value.index, 0, "row"), index_labels(value.columns, 1)
    return values, Labels(dict(enumerate(values.shape)), rows.coords | columns.coords)


def _by_variable(labels: Labels, maps: Any, name: str) -> Array:
    names = labels.coords[VARIABLE].values.tolist()
    if lacking := [key for key in names if key not in maps]:
        raise ValueError(
            f"{name} must have a value or a map for each variable, but lacks {lacking}."
        )
    coords = {key: c for key, c in labels.coords.items() if VARIABLE not in c.dims}
    parts = []
    for key, dims in zip(names, labels.variable_dims()):
        own = Labels({dim: labels.sizes[dim] for dim in dims}, coords)
        parts.append(read_map(own, maps[key], f"{name}[{key!r}]"))
    return np.concatenate(parts)


def _axes(labels: Labels, positions: Any) -> list[Any] | None:
    """Cut positions into a map or a name for each axis; None if they are one array."""
    if is_dataset(positions):
        return [positions[key] for key in field_names(positions)]
    if is_xarray(positions):
        known = {
            d for k in labels.keys if k in positions.coords for d in positions[k].dims
        }
        extra = [dim for dim in positions.dims if dim not in {*labels.sizes, *known}]
        if not extra:
            return [positions]
        return list(positions.transpose(extra[-1], ...))
    if is_series(positions):
        return [positions]
    if isinstance(positions, Mapping):  # from each label to its position
        columns = np.array(list(positions.values()), float).reshape(len(positions), -1)
        return [dict(zip(positions, column)) for column in columns.T]
    if library_of(positions) == "pandas":
        keys = [c for c in positions if positions[c].dtype.kind not in "iuf"]
        keys = keys or [c for c in labels.indexes() if c in positions]
        if 0 < len(keys) < positions.shape[1]:
            positions = positions.set_index(keys[0] if len(keys) == 1 else keys)
        return [column for _, column in positions.items()]
    if not isinstance(positions, list | tuple) or not positions:
        return None
    is_named = all(
        isinstance(a, str) or is_xarray(a) or is_series(a) for a in positions
    )
    if is_named or (
        len(positions) != labels.shape[0]
        and all(np.shape(axis) == labels.shape for axis in positions)
    ):
        return list(positions)
    return None


def _spread_positions(labels: Labels, values: Array, name: str) -> Array:
    """Read an array over all modes or some of them, with the axes last."""
    if values.shape in (labels.shape, (labels.size,)):
        return values.reshape(-1, 1)
    if values.shape[:-1] in (labels.shape, (labels.size,)):
        return values.reshape(labels.size, -1)
    values = values[:, np.newaxis] if values.ndim == 1 else values
    choices: list[tuple[Hashable, ...]] = []
    for count in range(1, len(labels.sizes)):
        for dims in itertools.combinations(labels.sizes, count):
            shape = tuple(labels.sizes[dim] for dim in dims)
            if 1 not in shape and values.shape[:-1] in (shape, (math.prod(shape),)):
                choices.append(dims)
    if len(choices) != 1:
        fault = f"fits each of the modes {choices}" if choices else "fits no modes"
        raise ValueError(
            f"{name} has shape {values.shape}, which {fault} of tensors of shape "
            f"{labels.shape}. Give it the shape {(*labels.shape, 'n_axes')}, or labels."
        )
    places = labels.locate()
    rows = [places[dim] for dim in choices[0]]
    spread = values.reshape(*(labels.sizes[d] for d in choices[0]), -1)[tuple(rows)]
    spread[np.min(rows, axis=0) < 0] = np.nan
    return spread
