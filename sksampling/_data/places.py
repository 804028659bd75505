"""`include` and `exclude`: from positions, labels and masks to positions."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._utils.extras import is_dataset, is_instance, is_xarray
from .._utils.parameters import check_positions, is_integer
from .._utils.typing import Array
from .coordinates import Coordinate, objects
from .labels import VARIABLE, Labels, dim_name
from .maps import is_by_variable, read_mask
from .matching import holder_of, preview, select
from .spelling import shared_codes
from .tables import column_index, index_labels, is_series, library_of

#: For each coordinate, its labels in the training data and those of the places.
Pairs = dict[Hashable, tuple[Coordinate, Coordinate]]


def dim_of(labels: Labels, key: Any, name: str) -> Hashable:
    """Find a mode by its number, its name, or the name of a coordinate along it."""
    dims = list(labels.sizes)
    if is_integer(key) and 0 <= key < len(dims):
        return dims[key]
    for dim in dims if isinstance(key, Hashable) and not is_integer(key) else ():
        if key == dim_name(dim) or (
            key in labels.keys and labels.keys[key].dims == (dim,)
        ):
            return dim
    names = f", and named {tuple(dims)}" if labels.is_named else ""
    raise ValueError(
        f"{name} names mode {key!r}, but the modes are numbered from 0 to "
        f"{len(dims) - 1}{names}."
    )


def grid_places(labels: Labels, places: Any, name: str) -> dict[int, Array] | None:
    """Return the positions that `places` names along each mode."""
    if places is None:
        return None
    dims = list(labels.sizes)
    if not isinstance(places, Mapping):
        if len(dims) > 1 and not (is_xarray(places) and len(places.dims) == 1):
            raise ValueError(
                f"{name} must be a dict from mode to indices, labels or a mask, such "
                f"as {{0: [2, 5]}}; got {type(places).__name__}. A grid keeps whole "
                "rows: to name single entries, use PointSampler."
            )
        places = {0 if len(dims) == 1 else next(iter(places.dims)): places}
    found = {}
    for key, value in places.items():
        dim = dim_of(labels, key, name)
        if dims.index(dim) in found:
            raise ValueError(
                f"{list(places)} gives one mode both by name and by number; use one."
            )
        own, where = Labels({dim: labels.sizes[dim]}, labels.coords), f"{name}[{key!r}]"
        if _is_mask(value):
            mask = read_mask(own, value, where)
        else:
            mask = _marked(own, _along(own, dim, key, value, where), where)
        found[dims.index(dim)] = np.flatnonzero(mask)
    return found


def point_places(labels: Labels, places: Any, name: str) -> Array:
    """Mark the flat entries that `places` names."""
    if places is None:
        return np.zeros(labels.size, dtype=bool)
    if isinstance(places, Mapping) and not is_by_variable(labels, places):
        return _by_dimension(labels, places, name)
    if isinstance(places, Mapping):
        nowhere = dict.fromkeys(labels.coords[VARIABLE].values.tolist(), False)
        if unknown := [key for key in places if key not in nowhere]:
            raise ValueError(f"{name} names {unknown}, which are not variables of X.")
        return read_mask(labels, {**nowhere, **places}, name)
    if is_dataset(places) or _is_mask(places):
        return read_mask(labels, places, name)
    if library_of(places):
        return _marked(labels, _site_table(labels, places, name), name)
    dims = list(labels.sizes)
    if len(dims) == 1:
        return _marked(labels, _along(labels, dims[0], 0, places, name), name)
    if is_xarray(places) and places.ndim > 1:
        return read_mask(labels, places, name)
    if is_instance(places, "pandas", "MultiIndex"):
        return _marked(labels, _levels(labels, places, name), name)
    if isinstance(places, tuple) and {type(p) for p in places} == {np.ndarray}:
        places = np.column_stack(places)  # as np.nonzero gives them
    values = _listed(places)
    if values.size and isinstance(values[0], tuple):
        # A place without a variable stands for all of them.
        first = int(labels.has_variables and len(values[0]) == len(dims) - 1)
        if set(map(len, values)) != {len(dims) - first}:
            raise ValueError(
                f"Each place in {name} must have a label or a position for each of the "
                f"modes {tuple(dims)}; got {preview(values)}. A map must be boolean."
            )
        return _by_dimension(labels, dict(enumerate(map(list, zip(*values)), first)), name)
    if values.size and (values.dtype.kind not in "iu" or _are_labels(labels, places)):
        return _marked(labels, _anywhere(labels, places, name), name)
    _check_not_labels(labels, values, labels.size, name)
    return np.isin(np.arange(labels.size), check_positions(values, name, labels.size))


def _by_dimension(labels: Labels, places: Mapping[Any, Any], name: str) -> Array:
    """Read the lists of a dict side by side, as the columns of a table of places."""
    pairs: Pairs = {}
    mask = np.full(labels.size, bool(places))
    for key, value in places.items():
        where = f"{name}[{key!r}]"
        if key in labels.keys and len(labels.keys[key].dims) > 1:
            pairs[key] = labels.keys[key], Coordinate.of(_listed(value))
            continue
        dim = dim_of(labels, key, name)
        own = Labels({dim: labels.sizes[dim]}, labels.coords)
        if _is_mask(value):
            mask &= np.append(read_mask(own, value, where), False)[labels.locate()[dim]]
        elif along := _along(own, dim, key, value, where):
            pairs.update(along)
        else:
            mask[:] = False
    lengths = {len(listed.values) for _, listed in pairs.values()}
    if len(lengths - {1}) > 1:
        raise ValueError(
            f"The lists in {name} are read side by side, a place for each position, "
            f"but have lengths {sorted(lengths)}. For a region, pass a boolean map."
        )
    for key, (known, listed) in pairs.items():
        pairs[key] = (
            known,
            listed.rearranged((0,), lambda a: np.resize(a, max(lengths))),
        )
    return mask & select(labels, pairs, name) if pairs else mask


def _along(labels: Labels, dim: Hashable, key: Any, value: Any, name: str) -> Pairs:
    """Read positions or labels along one dimension; `key` may name a coordinate."""
    values = _listed(value)
    if not values.size:
        return {}
    if key in labels.keys and [key] != labels.indexes():
        return {key: (labels.keys[key], Coordinate.of(values))}
    if isinstance(values[0], tuple) and len(labels.indexes()) > 1:
        return _levels(labels, value, name)
    if labels.keys and (values.dtype.kind not in "iu" or _are_labels(labels, value)):
        return _anywhere(labels, value, name)
    size = labels.sizes[dim]
    _check_not_labels(labels, values, size, name)
    check_positions(values, name, size)
    return {
        ("position", dim): (Coordinate((dim,), np.arange(size)), Coordinate.of(values))
    }


def _anywhere(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair labels with the coordinate that has them."""
    listed = Coordinate.of(_listed(value))
    key = holder_of(listed, labels, getattr(value, "name", None))
    if key is None:
        known = "; ".join(f"{k} {preview(c.values)}" for k, c in labels.keys.items())
        raise ValueError(
            f"{name} must hold integer indices, labels of the training data "
            f"({known or 'which have none'}) or a boolean mask; got "
            f"{preview(listed.values)}."
        )
    return {key: (labels.keys[key], listed)}


def _levels(labels: Labels, value: Any, name: str) -> Pairs:
    """Pair tuples of labels with the indexes: by name, or else in order."""
    if is_instance(value, "pandas", "MultiIndex"):
        levels = index_labels(value).coords
    else:
        columns = zip(*_listed(value))
        levels = {k: Coordinate.of(objects(column)) for k, column in enumerate(columns)}
    keys = list(levels) if set(levels) <= set(labels.keys) else labels.indexes()
    if len(keys) != len(levels):
        raise ValueError(f"Each place in {name} must have a label for each of {keys}.")
    return {key: (labels.keys[key], level) for key, level in zip(keys, levels.values())}


def _site_table(labels: Labels, table: Any, name: str) -> Pairs:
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


def _marked(labels: Labels, pairs: Pairs, name: str) -> Array:
    if not pairs or not next(iter(pairs.values()))[1].values.size:
        return np.zeros(labels.size, dtype=bool)
    return select(labels, pairs, name)


def _check_not_labels(labels: Labels, positions: Array, size: int, name: str) -> None:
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


def _are_labels(labels: Labels, value: Any) -> bool:
    """Tell whether integers come in a wrapping that makes them labels."""
    is_index = is_instance(value, "pandas", "Index") and bool(labels.keys)
    return is_index or (
        (is_xarray(value) or is_series(value)) and value.name in labels.keys
    )


def _is_mask(value: Any) -> bool:
    if library_of(value):
        return library_of(value) == "pandas" and all(
            t.kind == "b" for t in value.dtypes
        )
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_mask, value))
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return (
        isinstance(value, bool)
        or kind == "b"
        or str(getattr(value, "dtype", "")) == "Boolean"
    )


def _listed(value: Any) -> Array:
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
