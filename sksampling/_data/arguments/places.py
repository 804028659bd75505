"""Places, as `include` and `exclude` name them: by masks, positions or labels."""

from collections.abc import Hashable, Mapping, MappingView
from functools import partial
from typing import Any

import numpy as np

from ..._utils.extras import is_instance, is_xarray
from ..._utils.parameters import check_no_slice, check_positions, is_integer
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..containers import native
from ..labels import Labels, dim_name
from ..labels.matching import Pairs, select
from ..labels.names import synonyms
from .lists import of_labels, of_levels, of_list, pairs_of
from .maps import for_all_variables, is_by_variable
from .masks import is_mask, read_mask


def dim_of(labels: Labels, key: Any, name: str) -> Hashable:
    """Find a mode by its number, its name, or the name of a coordinate along it."""
    dims = list(labels.sizes)
    if is_integer(key) and 0 <= key < len(dims):
        return dims[key]
    for dim in dims if isinstance(key, Hashable) and not is_integer(key) else ():
        if key == dim_name(dim) or key in labels.along(dim).keys:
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
    dims, found = list(labels.sizes), {}
    is_by_mode = isinstance(places, Mapping) and not _is_by_label(labels, places)
    if not is_by_mode:
        if len(dims) > 1 and not (is_xarray(places) and len(places.dims) == 1):
            raise ValueError(
                f"{name} must be a dict from mode to indices, labels or a mask, such "
                f"as {{0: [2, 5]}}; got {type(places).__name__}. A grid keeps whole "
                "rows: to name single entries, use PointSampler."
            )
        places = {0 if len(dims) == 1 else next(iter(places.dims)): places}
    for key, value in places.items():
        key = synonyms([key], labels).get(key, key)
        dim = dim_of(labels, key, name)
        if dims.index(dim) in found:
            raise ValueError(
                f"{list(places)} gives one mode both by name and by number; use one."
            )
        mask = point_places(labels.along(dim), value, f"{name}[{key!r}]", key)
        found[dims.index(dim)] = np.flatnonzero(mask)
    return found


def point_places(labels: Labels, places: Any, name: str, key: Any = None) -> Array:
    """Mark the flat entries that `places` names, perhaps by the coordinate `key`."""
    places = _listed(places, name, None if type(places) is tuple else labels.size)
    if _is_from_nonzero(labels, places):
        places = np.unique(places) if len(places) == 1 else list(zip(*places))
    if is_by_variable(labels, places) or is_mask(labels, places, name):
        return read_mask(labels, for_all_variables(labels, places, name), name)
    if not isinstance(places, Mapping):
        return select(labels, pairs_of(labels, places, name, key), name)
    if not _is_by_label(labels, places):
        return _side_by_side(labels, places, name)
    marked = [label for label, is_marked in places.items() if is_marked]
    if not (labels.keys and marked):
        positions = check_positions(marked, name, labels.size)
        return np.isin(np.arange(labels.size), positions)
    read = of_levels if isinstance(marked[0], tuple) else of_labels
    return select(labels, read(labels, marked, name), name)


def are_labels(value: Any) -> bool:
    """Tell names of places, or a dict of booleans by name, from any other map."""
    if isinstance(value, Mapping):
        return all(np.isscalar(item) and item in (0, 1) for item in value.values())
    is_list = isinstance(value, list | set) or is_instance(value, "pandas", "Index")
    return is_list and len(value) > 0 and all(isinstance(item, str) for item in value)


def _side_by_side(labels: Labels, places: Mapping[Any, Any], name: str) -> Array:
    """Read the lists of a dict as the columns of a table of places."""
    names = synonyms(places, labels)
    pairs: Pairs = {}
    places = {
        names.get(key, key): _listed(value, f"{name}[{key!r}]", labels.sizes.get(key))
        for key, value in places.items()
    }
    mask, masks = np.full(labels.size, bool(places)), {}
    for key, value in places.items():
        dims = labels.keys[key].dims if key in labels.keys else ()
        sublabels = labels.along(*dims or [dim_of(labels, key, name)])
        if len(dims) < 2 and (
            isinstance(value, Mapping) or is_mask(sublabels, value, name)
        ):
            masks[key] = sublabels
        elif along := of_list(sublabels, value, f"{name}[{key!r}]", key):
            pairs.update(along)
        else:
            mask[:] = False
    for key, sublabels in masks.items():
        value, where = places[key], f"{name}[{key!r}]"
        column, shapes = np.asarray(value), {c.values.shape for _, c in pairs.values()}
        if column.dtype.kind in "iu" and column.shape in shapes:
            pairs.update(of_list(sublabels, value, where, key))
            if len(column) == sublabels.size:
                warn(
                    f"{where} is read as positions, like the other lists, but it could "
                    "be a mask. Pass booleans for a mask, or a tuple for each place."
                )
        else:
            rows = labels.locate()[next(iter(sublabels.sizes))]
            mask &= np.append(point_places(sublabels, value, where), False)[rows]
    lengths = {len(listed.values) for _, listed in pairs.values()}
    if len(lengths - {1}) > 1:
        raise ValueError(
            f"The lists in {name} are read side by side, a place for each position, "
            f"but have lengths {sorted(lengths)}. For a region, pass a boolean map."
        )
    repeat = partial(np.resize, new_shape=max(lengths, default=0))
    pairs = {
        k: (fitted, c.rearranged((0,), repeat)) for k, (fitted, c) in pairs.items()
    }
    return mask & select(labels, pairs, name) if pairs else mask


def _is_from_nonzero(labels: Labels, places: Any) -> bool:
    if not isinstance(places, tuple) or len(places) != len(labels.shape):
        return False
    return all(type(part) is np.ndarray and part.dtype == np.intp for part in places)


def _listed(places: Any, name: str, size: int | None) -> Any:
    """Make a list of None, a set or a range, and refuse a slice of `size` places."""
    check_no_slice(places, name, size)
    is_loose = isinstance(places, set | frozenset | range | MappingView)
    return list(places) if is_loose else [] if places is None else native(places)


def _is_by_label(labels: Labels, places: Mapping) -> bool:
    """Tell a dict from labels to booleans from one from modes to places."""
    modes = {*range(len(labels.sizes)), *map(dim_name, labels.sizes), *labels.keys}
    is_flags = all(np.isscalar(value) and value in (0, 1) for value in places.values())
    is_boolean = all(isinstance(value, bool | np.bool_) for value in places.values())
    if not is_flags or not places:
        return False
    return not set(places) <= modes or (is_boolean and len(places) > len(labels.sizes))
