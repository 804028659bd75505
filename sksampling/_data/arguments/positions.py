"""`positions` and `covariates`: several maps, one for each column of the result."""

import itertools
import math
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._utils.extras import is_dataset, is_xarray
from ..._utils.typing import Array
from ..._utils.warning import silenced, warn
from ..containers import native, open_tensor
from ..containers.tables import as_numbers, is_pandas, is_series
from ..labels import Coordinate, Labels, objects
from ..labels.names import holder_of, synonyms, warn_of_order
from ..labels.spelling import stands_for, words
from .columns import Columns, as_columns, is_axis, is_identifier, split_columns
from .geometry import has_geometry, is_geographic, point_columns
from .maps import Map, read_map

_HEIGHTS = ("depth", "height", "altitude", "alt", "elevation", "elev")
# Names that stand for angles only where angles are asked for, as POP's "TLAT".
_NORTH = r"[a-z]{1,3}lat|y[tuc]?(_.*)?|north|phi"
_EAST = r"[a-z]{1,3}long?|x[tuc]?(_.*)?|east|lam(bda)?"


class Axis(NamedTuple):
    """A map with its name. If `is_key`, it also says which entry a row is about."""

    name: Hashable
    value: Any
    attrs: dict
    is_key: bool = False


def read_covariates(labels: Labels, value: Any, name: str) -> Array:
    axes = _axes(labels, value, name)
    return _read(labels, [axis for axis in axes if not axis.is_key] or axes, name)


def read_cartesian(labels: Labels, value: Any, name: str) -> Array:
    """Return each flat entry's position: by default, its indices."""
    if value is None:
        return np.column_stack(list(labels.locate().values())).clip(0).astype(float)
    if has_geometry(value):
        return _read(labels, _of_geometry(labels, value, name, False), name)
    axes = _axes(labels, value, name)
    if any(is_axis(axis.name) and not axis.is_key for axis in axes):
        axes = [axis for axis in axes if not axis.is_key]
    units = {words(axis.attrs["units"])[:1] for axis in axes if "units" in axis.attrs}
    n_named = sum(is_axis(axis.name) for axis in axes)
    if not _find("latitude", axes):  # beside angles, a height is in another unit
        n_named += any(words(axis.name) in _HEIGHTS for axis in axes) and n_named == 2
    if len(units) > 1 or 1 < n_named < len(axes):
        warn(
            f"All of {[axis.name for axis in axes]} are taken for axes of {name}, in "
            "one unit. Drop or convert those that are not, or else pass a plain array."
        )
    return _read(labels, axes, name)


def read_degrees(labels: Labels, value: Any, name: str) -> Array:
    """Return each flat entry's latitude and longitude: by their names, or in order."""
    if value is None and not (value := geographic_names(labels)):
        raise ValueError(
            "metric='haversine' needs latitudes and longitudes, and X has no such "
            "coordinates. Pass them as positions."
        )
    if has_geometry(value):
        axes = _of_geometry(labels, value, name, True)
    else:
        axes = _axes(labels, value, name)
    found = [
        _find("latitude", axes, _NORTH),
        _find("longitude", axes, _EAST),
    ]
    rest = [axis for axis in axes if not any(axis is other for other in found)]
    angles = [a or rest.pop(0) for a in found if a or len(axes) == 2]
    units = [words(axis.attrs.get("units")) for axis in angles]
    if len(angles) == 2 and not any(u == "m" or u == "km" or "met" in u for u in units):
        values = _read(labels, angles, name)
        values *= [180 / math.pi if unit.startswith("rad") else 1 for unit in units]
        if not (np.abs(values) > [90.001, 720]).any():
            if not any(found) and all(isinstance(axis.name, str) for axis in axes):
                warn(
                    f"The names {[axis.name for axis in axes]} of {name} do not tell "
                    "which is the latitude, so it is taken to be the first and not "
                    "the second. Call them 'lat' and 'lon'."
                )
            return values
    raise ValueError(
        f"metric='haversine' needs {name} of two axes in degrees: the latitude, from "
        "-90 to 90, and then the longitude, unless their names tell. Got the axes "
        f"{[axis.name for axis in axes]}. For metres, use metric='euclidean'."
    )


def read_columns(labels: Labels, value: Any, name: str, metric: str) -> Columns:
    """Return the axes of positions by name, each of shape (n_entries,)."""
    with silenced():
        if has_geometry(value):
            axes = _of_geometry(labels, value, name, is_geographic(value))
        else:
            axes = _axes(labels, value, name)
        if metric == "haversine" and not all(isinstance(a.name, str) for a in axes):
            return dict(zip(("lat", "lon"), read_degrees(labels, value, name).T))
        columns = _read(labels, axes, name).T
    names = [
        axis.name if isinstance(axis.name, str) else f"position_{number}"
        for number, axis in enumerate(axes)
    ]
    return dict(zip(names, columns))


def geographic_names(labels: Labels) -> list[Hashable]:
    """Name the coordinates that are latitude and longitude, if there are both."""
    numeric = {k: c for k, c in labels.keys.items() if c.values.dtype.kind in "iuf"}
    axes = [Axis(key, None, c.attrs) for key, c in numeric.items()]
    found = [_find("latitude", axes), _find("longitude", axes)]
    return [axis.name for axis in found if axis] if all(found) else []


def _find(what: str, axes: list[Axis], loosely: str = "") -> Axis | None:
    found = [axis for axis in axes if stands_for(what, axis.name, axis.attrs)]
    # "lat_error" comes second to "lat", and a rotated pole's angles to the true ones.
    found.sort(key=lambda a: (a.attrs.get("standard_name") != what, len(str(a.name))))
    if loosely:
        found += [axis for axis in axes if re.fullmatch(loosely, words(axis.name))]
    return found[0] if found else None


def _read(labels: Labels, axes: list[Axis], name: str) -> Array:
    if not axes:
        raise ValueError(f"{name} has no column of numbers beside its labels.")
    maps = [read_map(labels, a.value, f"{name}[{a.name!r}]")[0] for a in axes]
    return np.column_stack(maps)


def _axes(labels: Labels, value: Any, name: str) -> list[Axis]:
    if is_dataset(value := native(value)):
        keys = [key for key in value.coords if is_axis(key) and value[key].dims]
        names = [key for key in value.data_vars if not is_identifier(key)]
        return [Axis(k, value[k], value[k].attrs, k in keys) for k in keys + names]
    if is_xarray(value) and (dim := _dim_of_axes(labels, value)) is not None:
        maps = value.drop_vars(dim, errors="ignore").transpose(dim, ...)
        return [Axis(k, a, a.attrs) for k, a in zip(value[dim].values.tolist(), maps)]
    if isinstance(value, Mapping):
        return _of_dict(labels, value, name)
    if (columns := as_columns(value)) is not None:
        if is_pandas(value) and _is_grid(labels, value):
            return [Axis(None, value, {})]
        return _of_table(labels, columns, name)
    value = [value] if _is_named(value) else value
    if isinstance(value, list | tuple):
        are_maps = all(np.shape(item) == labels.shape for item in value)
        if any(map(_is_named, value)) or (are_maps and len(value) != labels.shape[0]):
            return [_of_map(labels, item, name) for item in value]
    spread = _spread(labels, open_tensor(value, name)[0], name)
    return [Axis(number, column, {}) for number, column in enumerate(spread.T)]


def _dim_of_axes(labels: Labels, value: Any) -> Hashable:
    """Name the last dimension of a DataArray that does not run over places, if any."""
    is_bare = not (labels.is_named and value.coords)
    if value.ndim < 2 or (is_bare and value.shape == labels.shape):
        return None
    places, names = set(labels.sizes), {*labels.keys, *synonyms(value.coords, labels)}
    for key, coord in value.coords.items():
        if key in names or (
            coord.ndim == 1 and split_columns(labels, {key: coord.values})[0].keys
        ):
            places.update(coord.dims)
    return next((dim for dim in value.dims[::-1] if dim not in places), None)


def _is_grid(labels: Labels, table: Any) -> bool:
    """Tell a map of two modes from a table with a column for each of up to 3 axes."""
    has_names = any(isinstance(column, str) for column in table.columns)
    fits = sorted(table.shape) == sorted(labels.shape[-2:])
    return fits and not has_names and len(table.columns) > 3


def _of_map(labels: Labels, value: Any, name: str) -> Axis:
    if not isinstance(value, str):
        return Axis(getattr(value, "name", None), value, getattr(value, "attrs", {}))
    if (key := synonyms([value], labels).get(value, value)) not in labels.keys:
        raise ValueError(
            f"{name} names the coordinate {value!r}, but the training data have only "
            f"{list(labels.keys)}. Pass the values themselves."
        )
    column = labels.columns(np.arange(labels.size))[key]
    return Axis(key, column.values, column.attrs)


def _of_dict(labels: Labels, value: Mapping, name: str) -> list[Axis]:
    """Read a dict from each label to its position, or from each axis to its map."""
    is_long = len(value) in labels.sizes.values() and all(
        np.size(row) < len(value) for row in value.values()
    )
    is_text = all(isinstance(key, str) for key in value)
    if is_long or not is_text or holder_of(Coordinate.of(objects(value)), labels):
        rows = {
            label: row if isinstance(row, Mapping) else dict(enumerate(np.ravel(row)))
            for label, row in value.items()
        }
        names = dict.fromkeys(key for row in rows.values() for key in row)
        return [Axis(k, {x: row.get(k) for x, row in rows.items()}, {}) for k in names]
    if all(np.ndim(item) == 1 and not _is_named(item) for item in value.values()):
        return _of_table(
            labels, {k: np.asarray(item) for k, item in value.items()}, name
        )
    return [Axis(key, item, getattr(item, "attrs", {})) for key, item in value.items()]


def _of_table(labels: Labels, columns: Columns, name: str) -> list[Axis]:
    rows, rest = split_columns(labels, columns)
    unused = [key for key in rest if is_identifier(key)]
    if unused and not rows.keys:
        warn_of_order(name, unused, labels.keys)
    axes = []
    for key, column in columns.items():
        is_value = key in rest or is_axis(key) or column.dtype.kind == "f"
        if is_value and not is_identifier(key):
            value = _column_map(labels, column, rows, name)
            axes.append(Axis(key, value, {}, key not in rest))
    return axes


def _of_geometry(labels: Labels, value: Any, name: str, in_degrees: bool) -> list[Axis]:
    """Return the two axes of a GeoDataFrame's points. Other columns only label them."""
    points, others = point_columns(value, name, in_degrees)
    rows, rest = split_columns(labels, others | points)
    identifiers = [key for key in rest if is_identifier(key)]
    if identifiers and not rows.keys:
        warn_of_order(name, identifiers, labels.keys)
    return [
        Axis(key, _column_map(labels, column, rows, name), {})
        for key, column in points.items()
    ]


def _column_map(labels: Labels, column: Array, rows: Labels, name: str) -> Any:
    """Return a table's column as a map: by the labels of its rows, or else in order."""
    if rows.keys or as_numbers(column) is None:
        return Map(column, rows)
    # It may run along only some of the modes.
    return _spread(labels, open_tensor(column, name)[0], name)[:, 0]


def _is_named(value: Any) -> bool:
    return isinstance(value, str) or is_xarray(value) or is_series(value)


def _spread(labels: Labels, values: Array, name: str) -> Array:
    """Read an array over all modes or some of them, with the axes last."""
    if values.shape in (labels.shape, (labels.size,)):
        return values.reshape(-1, 1)
    if values.shape[:-1] in (labels.shape, (labels.size,)):
        return values.reshape(labels.size, -1)
    values = values[:, np.newaxis] if values.ndim == 1 else values
    choices: list[tuple[Hashable, ...]] = []
    for count in range(1, len(labels.sizes)):
        for dims in itertools.combinations(labels.sizes, count):
            shape = labels.along(*dims).shape
            if 1 not in shape and values.shape[:-1] in (shape, (math.prod(shape),)):
                choices.append(dims)
    if len(choices) != 1:
        fault = f"fits each of the modes {choices}" if choices else "fits no modes"
        raise ValueError(
            f"{name} has shape {values.shape}, which {fault} of tensors of shape "
            f"{labels.shape}. Give it the shape {(*labels.shape, 'n_axes')}, or labels."
        )
    rows = [labels.locate()[dim] for dim in choices[0]]
    spread = values.reshape(*labels.along(*choices[0]).shape, -1)[tuple(rows)]
    return np.where(np.min(rows, axis=0)[:, np.newaxis] < 0, np.nan, spread)
