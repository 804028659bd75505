"""Lists of places, paired with the coordinates whose labels they hold."""

from typing import Any

import numpy as np

from ..._utils.extras import is_instance, is_xarray
from ..._utils.parameters import check_positions
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..containers.tables import is_series
from ..labels import VARIABLE, Coordinate, Labels, objects
from ..labels.matching import Pairs, nearest_place
from ..labels.names import holder_of, synonyms
from ..labels.spelling import preview, shared_codes
from .columns import Columns, as_columns, is_axis, split_columns


def pairs_of(labels: Labels, places: Any, name: str, key: Any = None) -> Pairs:
    """Read a table of places, a list of tuples, or a list of positions or labels."""
    if (columns := as_columns(places)) is not None:
        return _of_table(labels, columns, name)
    values, dims = _as_vector(places), list(labels.sizes)
    if not (values.size and isinstance(values[0], tuple)):
        is_map = values.dtype.kind in "iu" and len(values) == labels.size
        if is_map and 2 * len(set(values)) < len(values):
            warn(
                f"{name} is read as the positions {preview(np.unique(values))}, but it "
                "could be a map with a code for each place. Make a mask of it by a "
                "comparison, such as `zone == 2`, or list each position once."
            )
        return of_list(labels, places, name, key)
    if len(dims) == 1 < len(labels.indexes()) or is_instance(places, "pandas", "Index"):
        return of_levels(labels, places, name)
    # A place without a variable stands for all of them.
    first = int(labels.has_variables and len(values[0]) == len(dims) - 1)
    if set(map(len, values)) != {len(dims) - first}:
        raise ValueError(
            f"Each place in {name} must have a label or a position for each of the "
            f"modes {tuple(dims)}; got {preview(values)}. A map must be boolean."
        )
    pairs: Pairs = {}
    for dim, column in zip(dims[first:], zip(*values)):
        pairs |= of_list(labels.along(dim), list(column), name)
    return pairs


def of_list(labels: Labels, value: Any, name: str, key: Any = None) -> Pairs:
    """Read flat positions or labels; `key` may name the coordinate that has them."""
    values = _as_vector(value)
    if not values.size:
        return {}
    if key in labels.keys and [key] != labels.indexes():
        return {key: (labels.keys[key], Coordinate.of(values))}
    if labels.keys and (values.dtype.kind not in "iu" or _are_labels(labels, value)):
        return of_labels(labels, value, name)
    _check_not_labels(labels, values, name)
    check_positions(values, name, labels.size)
    dims = tuple(labels.sizes) if labels.parts is None else ()
    flat = Coordinate(dims, np.arange(labels.size).reshape(labels.shape))
    return {("position", dims): (flat, Coordinate.of(values))}


def of_labels(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair labels with the coordinate that has them."""
    listed = Coordinate.of(_as_vector(value))
    key = holder_of(listed, labels, getattr(value, "name", None))
    if key is None and listed.values.dtype.kind == "f" and len(labels.indexes()) == 1:
        (key,) = labels.indexes()  # `select` will name the nearest label
    if key is None:
        known = "; ".join(f"{k} {preview(c.values)}" for k, c in labels.keys.items())
        raise ValueError(
            f"{name} must hold integer indices, labels of the training data ({known}) "
            f"or a boolean mask; got {preview(listed.values)}."
        )
    return {key: (labels.keys[key], listed)}


def of_levels(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair tuples of labels with the indexes: by their names, and the rest in order."""
    columns = [Coordinate.of(objects(column)) for column in zip(*value)]
    names = list(getattr(value, "names", [None] * len(columns)))
    names = [synonyms(names, labels).get(key, key) for key in names]
    rest = [key for key in labels.indexes() if key not in names]
    if sum(key not in labels.keys for key in names) not in (0, len(rest)):
        raise ValueError(
            f"Each place in {name} must have a label for each of {labels.indexes()}."
        )
    keys = [key if key in labels.keys else rest.pop(0) for key in names]
    return {key: (labels.keys[key], column) for key, column in zip(keys, columns)}


def _of_table(labels: Labels, columns: Columns, name: str) -> Pairs:
    rows, rest = split_columns(labels, columns)
    lacks_an_axis = any(map(is_axis, rest)) and any(
        labels.keys[key].values.dtype.kind == "f" and key not in rows.keys
        for key in labels.indexes()
    )
    if not rows.keys or lacks_an_axis:
        raise ValueError(
            f"{name} is a table, so it needs columns among {list(labels.addresses)} "
            f"that say where each site is; got {[*rows.keys, *rest]}."
        )
    if len(rest) == 1 and set(next(iter(rest.values())).tolist()) == {0, 1}:
        warn(
            f"{name} is read as all its rows, but it could mean those where "
            f"{next(iter(rest))!r} is true. Select the rows, and drop that column."
        )
    return {key: (labels.addresses[key], c) for key, c in rows.keys.items()}


def _as_vector(value: Any) -> Array:
    """Return a vector of labels, positions or tuples of them."""
    if not isinstance(value, list | tuple):
        value = np.atleast_1d(np.asarray(value))
        if value.ndim == 1:
            return value
    if any(isinstance(item, list | tuple) or np.ndim(item) for item in value):
        return objects(tuple(item) if np.iterable(item) else (item,) for item in value)
    is_mixed = len({isinstance(item, str) for item in value}) > 1
    return objects(value) if is_mixed else np.array(value)


def _check_not_labels(labels: Labels, positions: Array, name: str) -> None:
    """Speak up if positions could as well be read as labels, with another meaning."""
    if positions.dtype.kind not in "iu":
        return
    fits = positions.min() >= 0 and positions.max() < labels.size
    for key, coordinate in labels.keys.items():
        is_number = coordinate.values.dtype.kind in "iu" and not labels.indexes()
        if coordinate.holds_times or not (coordinate.role == "index" or is_number):
            continue
        if len(labels.sizes) > 1 and labels.indexes() not in ([key], [VARIABLE, key]):
            continue
        known, codes = shared_codes(key, coordinate, Coordinate.of(positions))
        is_same = fits and known.size == labels.size
        is_same = is_same and set(known.ravel()[positions]) == set(codes)
        place = {key: int(positions[codes.argmin()])}
        nearest = "" if fits else nearest_place(labels, place)
        is_between = nearest and coordinate.values.dtype.kind == "f"
        if is_same or (codes.min() < 1 and not is_between):
            continue
        message = (
            f"{name} has the integers {preview(positions)}, which are read as "
            f"positions between 0 and {labels.size - 1} but may also be {key!r} labels."
            f"{nearest} Pass labels as pandas.Index([...], name={key!r}). A boolean "
            "mask leaves no doubt."
        )
        if not fits:
            raise ValueError(message)
        warn(message)
        return


def _are_labels(labels: Labels, value: Any) -> bool:
    """Tell whether integers come in a wrapping that makes them labels."""
    if is_instance(value, "pandas", "Index"):
        kinds = {coordinate.values.dtype.kind for coordinate in labels.keys.values()}
        return value.name in labels.keys or bool(kinds & {"i", "u"})
    is_column = is_series(value) or is_instance(value, "polars", "Series")
    return (is_column or is_xarray(value)) and value.name in labels.keys
