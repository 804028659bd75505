"""Lists of places, paired with the coordinates whose labels they hold."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._utils.extras import is_instance, is_xarray
from .._utils.parameters import check_positions
from .._utils.typing import Array
from .coordinates import Coordinate, objects
from .labels import VARIABLE, Labels, dim_name
from .matching import holder_of, preview
from .spelling import shared_codes
from .tables import column_index, index_labels, is_series, library_of

#: For each coordinate, its labels in the training data and those of the places.
Pairs = dict[Hashable, tuple[Coordinate, Coordinate]]


def pairs_along(
    labels: Labels, dim: Hashable, key: Any, value: Any, name: str
) -> Pairs:
    """Read positions or labels along one dimension; `key` may name a coordinate."""
    values = as_vector(value)
    if not values.size:
        return {}
    if key in labels.keys and [key] != labels.indexes():
        return {key: (labels.keys[key], Coordinate.of(values))}
    if isinstance(values[0], tuple) and len(labels.indexes()) > 1:
        return pairs_of_levels(labels, value, name)
    if labels.keys and (values.dtype.kind not in "iu" or are_labels(labels, value)):
        return pairs_anywhere(labels, value, name)
    size = labels.sizes[dim]
    check_not_labels(labels, values, size, name)
    check_positions(values, name, size)
    return {
        ("position", dim): (Coordinate((dim,), np.arange(size)), Coordinate.of(values))
    }


def pairs_anywhere(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair labels with the coordinate that has them."""
    listed = Coordinate.of(as_vector(value))
    key = holder_of(listed, labels, getattr(value, "name", None))
    if key is None:
        known = "; ".join(f"{k} {preview(c.values)}" for k, c in labels.keys.items())
        raise ValueError(
            f"{name} must hold integer indices, labels of the training data "
            f"({known or 'which have none'}) or a boolean mask; got "
            f"{preview(listed.values)}."
        )
    return {key: (labels.keys[key], listed)}


def pairs_of_levels(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair tuples of labels with the indexes: by name, or else in order."""
    if is_instance(value, "pandas", "MultiIndex"):
        levels = index_labels(value).coords
    else:
        columns = zip(*as_vector(value))
        levels = {k: Coordinate.of(objects(column)) for k, column in enumerate(columns)}
    keys = list(levels) if set(levels) <= set(labels.keys) else labels.indexes()
    if len(keys) != len(levels):
        raise ValueError(f"Each place in {name} must have a label for each of {keys}.")
    return {key: (labels.keys[key], level) for key, level in zip(keys, levels.values())}


def pairs_of_table(labels: Labels, table: Any, name: str) -> Pairs:
    columns = {key: table[key] for key in column_index(table)}
    if library_of(table) == "pandas":
        levels = filter(None, table.index.names)
        columns.update({key: table.index.get_level_values(key) for key in levels})
    known = {
        dim_name(d): Coordinate((d,), np.arange(n)) for d, n in labels.sizes.items()
    }
    known = {k: c for k, c in known.items() if not labels.indexes(c.dims[0])}
    known.update(labels.keys)
    # The other coordinates may have been rounded on the way.
    exact = [k for k, c in known.items() if c.role == "index" or k not in labels.keys]
    keys = exact if set(exact) <= set(columns) else [k for k in known if k in columns]
    if not keys:
        raise ValueError(
            f"{name} is a table, so it needs columns among {list(known)} that say "
            f"where each site is; got {list(columns)}."
        )
    return {key: (known[key], Coordinate.of(columns[key])) for key in keys}


def check_not_labels(labels: Labels, positions: Array, size: int, name: str) -> None:
    """Speak up if positions could as well be read as labels, with another meaning."""
    if not positions.size or positions.dtype.kind not in "iu":
        return
    fits = positions.min() >= 0 and positions.max() < size
    for key, coordinate in labels.keys.items():
        is_number = coordinate.values.dtype.kind in "iu" and not labels.indexes()
        if coordinate.holds_times or not (coordinate.role == "index" or is_number):
            continue
        if len(labels.sizes) > 1 and labels.indexes() not in ([key], [VARIABLE, key]):
            continue
        known, codes = shared_codes(key, coordinate, Coordinate.of(positions))
        if not np.isin(codes, known).all() or (
            fits and known.size == size and set(known.ravel()[positions]) == set(codes)
        ):
            continue
        message = (
            f"{name} has the integers {preview(positions)}, which are read as "
            f"positions from 0 to {size - 1} but are also {key!r} labels. Pass labels "
            f"as pandas.Index([...], name={key!r}). A boolean mask leaves no doubt."
        )
        if not fits:
            raise ValueError(message)
        warnings.warn(message, stacklevel=2)
        return


def are_labels(labels: Labels, value: Any) -> bool:
    """Tell whether integers come in a wrapping that makes them labels."""
    if is_instance(value, "pandas", "Index"):
        kinds = {coordinate.values.dtype.kind for coordinate in labels.keys.values()}
        return value.name in labels.keys or bool(kinds & {"i", "u"})
    return (is_xarray(value) or is_series(value)) and value.name in labels.keys


def as_vector(value: Any) -> Array:
    """Return a vector of labels, positions or tuples of them."""
    if isinstance(value, set | frozenset | range):
        value = list(value)
    if not isinstance(value, list | tuple):
        value = np.atleast_1d(np.asarray(value))
        if value.ndim == 1:
            return value
    if any(isinstance(item, list | tuple) or np.ndim(item) for item in value):
        return objects(tuple(item) if np.iterable(item) else (item,) for item in value)
    is_mixed = len({isinstance(item, str) for item in value}) > 1
    return objects(value) if is_mixed else np.array(value)
