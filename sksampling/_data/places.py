"""`include` and `exclude`: from positions, labels and masks to positions."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._utils.extras import is_dataset, is_instance, is_xarray
from .._utils.parameters import check_positions, is_integer
from .._utils.typing import Array
from .coordinates import Coordinate
from .labels import VARIABLE, Labels, dim_name
from .listed import (
    Pairs,
    are_labels,
    as_vector,
    check_not_labels,
    pairs_along,
    pairs_anywhere,
    pairs_of_levels,
    pairs_of_table,
)
from .maps import is_by_variable, read_mask
from .matching import preview, select
from .tables import library_of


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
            mask = _marked(own, pairs_along(own, dim, key, value, where), where)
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
        return _marked(labels, pairs_of_table(labels, places, name), name)
    dims = list(labels.sizes)
    if len(dims) == 1:
        return _marked(labels, pairs_along(labels, dims[0], 0, places, name), name)
    if is_xarray(places) and places.ndim > 1:
        return read_mask(labels, places, name)
    if is_instance(places, "pandas", "MultiIndex"):
        return _marked(labels, pairs_of_levels(labels, places, name), name)
    if isinstance(places, tuple) and {type(p) for p in places} == {np.ndarray}:
        places = np.column_stack(places)  # as np.nonzero gives them
    values = as_vector(places)
    if values.size and isinstance(values[0], tuple):
        # A place without a variable stands for all of them.
        first = int(labels.has_variables and len(values[0]) == len(dims) - 1)
        if set(map(len, values)) != {len(dims) - first}:
            raise ValueError(
                f"Each place in {name} must have a label or a position for each of the "
                f"modes {tuple(dims)}; got {preview(values)}. A map must be boolean."
            )
        return _by_dimension(
            labels, dict(enumerate(map(list, zip(*values)), first)), name
        )
    if values.size and (values.dtype.kind not in "iu" or are_labels(labels, places)):
        return _marked(labels, pairs_anywhere(labels, places, name), name)
    check_not_labels(labels, values, labels.size, name)
    return np.isin(np.arange(labels.size), check_positions(values, name, labels.size))


def _by_dimension(labels: Labels, places: Mapping[Any, Any], name: str) -> Array:
    """Read the lists of a dict side by side, as the columns of a table of places."""
    pairs: Pairs = {}
    mask = np.full(labels.size, bool(places))
    for key, value in places.items():
        where = f"{name}[{key!r}]"
        if key in labels.keys and len(labels.keys[key].dims) > 1:
            pairs[key] = labels.keys[key], Coordinate.of(as_vector(value))
            continue
        dim = dim_of(labels, key, name)
        own = Labels({dim: labels.sizes[dim]}, labels.coords)
        if _is_mask(value):
            mask &= np.append(read_mask(own, value, where), False)[labels.locate()[dim]]
        elif along := pairs_along(own, dim, key, value, where):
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


def _marked(labels: Labels, pairs: Pairs, name: str) -> Array:
    if not pairs or not next(iter(pairs.values()))[1].values.size:
        return np.zeros(labels.size, dtype=bool)
    return select(labels, pairs, name)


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
