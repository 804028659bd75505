"""The one rule by which labels are matched.

Two entries are the same if all coordinates that both sides have agree. Along a
dimension whose coordinates say nothing else, the position counts too. Transposed,
sorted, stacked and broadcast input are all cases of this.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.typing import Array
from .coordinates import Coordinate
from .labels import Labels
from .spelling import agree, shared_codes, spelled_like


def find(
    wanted: Labels, given: Labels, name: str, is_map: bool = False
) -> Array | None:
    """Return the flat position in `given` of each wanted entry; None if it is its own.

    A map may have labels to spare, and may lack dimensions. Without anything to match
    by, entries are taken in order, and it is for the caller to check the shape.
    """
    if not given.keys and not given.is_named:
        return None
    shared = [key for key in wanted.keys if key in given.keys]
    same = {
        key
        for key in shared
        if wanted.keys[key].dims == given.keys[key].dims
        and agree(key, wanted.keys[key], given.keys[key])
    }
    is_alike = list(wanted.sizes.items()) == list(given.sizes.items())
    if is_alike and wanted.parts == given.parts and len(same) == len(shared):
        return None
    pairs = {key: (wanted.keys[key], given.keys[key]) for key in shared}
    pairs.update(_positions(wanted, given, shared, same, name))
    if not pairs:
        is_flat = len(given.sizes) == 1 < len(wanted.sizes) and not is_map
        if wanted.is_named and given.is_named and not is_flat:
            raise _other_dimensions(wanted, given, name)
        return None
    try:
        where = _look_up(wanted, given, pairs, name, is_map)
    except ValueError:
        if not (is_numbered(given) and given.size == wanted.size):
            raise
        _warn_of_order(name)
        return None
    is_flat_or_alike = given.shape in (wanted.shape, (wanted.size,))
    return (
        None
        if is_flat_or_alike and np.array_equal(where, np.arange(given.size))
        else where
    )


def adopt(given: Labels, fitted: Labels, name: str, lenient: bool = False) -> Labels:
    """Give a table's labels the names of the fitted coordinates that they belong to.

    If they belong to none, they are dropped where they merely count or with `lenient`.
    """
    own, other = fitted.indexes(), given.indexes()
    for dim in given.sizes:
        if dim in own and len(given.indexes(dim)) > 1:  # format 1 kept only the tuples
            tuples = Coordinate.of(given.index(dim), (dim,), "index")
            return replace(given, coords={**given.coords, dim: tuples})
    is_loose = lenient and len(given.sizes) == 1 and not fitted.keys.keys() & given.keys
    if not other or (given.is_named and fitted.is_named and not is_loose):
        return given
    if not fitted.keys:
        return given if given.is_named and fitted.is_named else Labels.bare(given.shape)
    if len(other) > 1:
        names = other if set(other) <= set(fitted.keys) else own
        if len(names) != len(other):
            names = other
    elif is_numbered(given) and len(own) != 1:
        return Labels.bare(given.shape)
    else:
        holder = holder_of(given.keys[other[0]], fitted, other[0])
        if holder is None and (lenient or is_numbered(given)):
            if not is_numbered(given):
                _warn_of_order(name)
            return Labels.bare(given.shape)
        names = [next(iter(fitted.keys)) if holder is None else holder]
    renamed = {new: given.keys[old] for old, new in zip(other, names)}
    rest = {key: c for key, c in given.coords.items() if key not in other}
    return replace(given, coords={**rest, **renamed})


def holder_of(values: Coordinate, labels: Labels, hint: Hashable = None) -> Hashable:
    """Name the coordinate that has most of some labels; None if none has any."""
    best, most = None, 0
    for key in [hint] if hint in labels.keys else labels.keys:
        # Numbers could be anything, so only an index may claim them.
        is_number = values.values.dtype.kind in "biuf"
        if key == hint or not is_number or labels.keys[key].role == "index":
            known, codes = shared_codes(key, labels.keys[key], values)
            if (count := int(np.isin(codes, known).sum())) > most:
                best, most = key, count
    return best


def select(
    labels: Labels, pairs: Mapping[Hashable, tuple[Coordinate, Coordinate]], name: str
) -> Array:
    """Mark the flat entries that have the labels of some row of a list of places."""
    rows = Labels.bare(next(iter(pairs.values()))[1].values.shape)
    entries, places = _keys(labels, rows, pairs)
    if (unknown := np.flatnonzero(~np.isin(places, entries))).size:
        place = {
            key: listed.values[unknown[:1]].tolist()[0]
            for key, (_, listed) in pairs.items()
        }
        raise ValueError(
            f"{name} has {unknown.size} place(s) that the training data do not, such "
            f"as {place}. Labels must be exact: take them from the data's own."
        )
    return np.isin(entries, places)


def respelled(labels: Labels, model: Labels) -> Labels:
    """Spell the fitted labels as some later input does."""
    coords = {
        key: spelled_like(key, coordinate, model.keys[key])
        for key, coordinate in labels.keys.items()
        if key in model.keys
    }
    return replace(labels, coords={**labels.coords, **coords})


def preview(values: Any, most: int = 4) -> str:
    items = np.ravel(values)
    texts = [repr(str(x)) if isinstance(x, str) else str(x) for x in items[:most]]
    return f"[{', '.join(texts + ['...'] * (len(items) > most))}]"


def _positions(
    wanted: Labels,
    given: Labels,
    shared: list[Hashable],
    same: set[Hashable],
    name: str,
) -> Iterable[tuple[Hashable, tuple[Coordinate, Coordinate]]]:
    """Yield the positions along dimensions as coordinates, where they count."""
    for dim, size in wanted.sizes.items():
        counted = Coordinate((dim,), np.arange(size))
        if dim not in given.sizes:
            if dim in given.keys and dim not in wanted.keys:  # `stack` numbered them
                yield dim, (counted, given.keys[dim])
            continue
        if isinstance(dim, int) and len(wanted.sizes) != len(given.sizes):
            continue
        across = [key for key in shared if dim in wanted.keys[key].dims]
        along = [key for key in across if len(wanted.keys[key].dims) == 1] or across
        if not along and size != given.sizes[dim] and wanted.is_named:
            raise ValueError(
                f"{name} has {given.sizes[dim]} entries along {dim!r}, but its shape "
                f"must have {size} there, as expected from fit."
            )
        if size == given.sizes[dim] and same.issuperset(along):
            yield ("position", dim), (counted, counted)


def _keys(
    first: Labels,
    second: Labels,
    pairs: Mapping[Hashable, tuple[Coordinate, Coordinate]],
) -> tuple[Array, Array]:
    """Give the entries of both sides small numbers, equal where all labels agree."""
    places, keys = (
        (first.locate(), second.locate()),
        np.zeros(first.size + second.size, int),
    )
    for key, pair in pairs.items():
        column = []
        for coordinate, codes, place in zip(pair, shared_codes(key, *pair), places):
            rows = [place[dim] for dim in coordinate.dims]
            column.append(np.where(np.min(rows, axis=0) < 0, 0, codes[tuple(rows)]))
        both = np.concatenate(column)
        keys = keys * (both.max() + 1) + both
        if keys.max() > 4 * len(keys):
            keys = np.unique(keys, return_inverse=True)[1]
    return keys[: first.size], keys[first.size :]


def _look_up(
    wanted: Labels,
    given: Labels,
    pairs: Mapping[Hashable, tuple[Coordinate, Coordinate]],
    name: str,
    is_map: bool,
) -> Array:
    own, other = _keys(wanted, given, pairs)
    counts = np.bincount(other, minlength=own.max() + 1)[own]
    is_one_to_one = given.size == wanted.size and np.bincount(own).max() == 1
    if (counts == 1).all() and (is_map or is_one_to_one):
        places = np.zeros(max(own.max(), other.max()) + 1, dtype=np.intp)
        places[other] = np.arange(given.size)
        return places[own]

    for key, pair in pairs.items():
        expected, found = shared_codes(key, *pair)
        lacking = pair[0].values[~np.isin(expected, found)]
        extra = pair[1].values[~np.isin(found, expected)]
        if lacking.size or (extra.size and not is_map):
            faults = [f"lacks {preview(lacking)}"] * bool(lacking.size)
            faults += [f"has {preview(extra)} too"] * bool(extra.size)
            raise ValueError(
                f"The {key!r} coordinates of {name} differ from those expected from "
                f"fit: it {' and '.join(faults)}. Select, reindex or interpolate "
                f"{name} to the expected labels; NaN marks a missing value."
            )
    for side, labels in enumerate((wanted, given)):
        spanned = {dim for pair in pairs.values() for dim in pair[side].dims}
        loose = [n for dim, n in labels.sizes.items() if dim not in spanned]
        if max(loose, default=1) > 1 and (side or not is_map):
            raise _other_dimensions(wanted, given, name)
    names = [key for key in pairs if key in wanted.keys]
    if given.size != wanted.size and not is_map:
        raise ValueError(
            f"{name} has {given.size} entries in a sample, where {wanted.size} are "
            f"expected from fit: it lacks, repeats or adds some combinations of "
            f"{names}. Reindex it to the expected labels, with NaN where missing."
        )
    if counts.min() == 0:
        raise ValueError(
            f"The coordinates {names} of {name} are not combined as they were in fit, "
            "so they disagree on which entry is which. Correct or drop the wrong one."
        )
    raise ValueError(
        f"The labels {names} of {name} have duplicates, and are not in the order of "
        "fit, so its entries cannot be told apart. Make them unique, or keep the order."
    )


def _other_dimensions(wanted: Labels, given: Labels, name: str) -> ValueError:
    return ValueError(
        f"{name} has dimensions {given.sizes} beside any samples, but it needs "
        f"{wanted.sizes}, as in fit. Rename, select or drop dimensions to match."
    )


def is_numbered(labels: Labels) -> bool:
    """Tell whether the only labels are 0, 1, 2, ..., as pandas gives by default."""
    if len(labels.keys) != 1 or labels.is_named:
        return False
    values = next(iter(labels.keys.values())).values
    return values.dtype.kind == "i" and np.array_equal(values, np.arange(labels.size))


def _warn_of_order(name: str) -> None:
    warnings.warn(
        f"The labels of {name} are not those expected from fit, so its entries are "
        "taken in order. Give it the fitted labels, or pass a plain array.",
        stacklevel=2,
    )
