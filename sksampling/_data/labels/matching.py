"""The one rule by which labels are matched.

Two entries are the same if all coordinates that both sides have agree. Along a
dimension whose coordinates say nothing else, the position counts too. Transposed,
sorted, stacked and broadcast input are all cases of this.

It is a join, as in a database: each entry of both sides gets an integer key from its
labels, and the keys are looked up.
"""

from collections.abc import Hashable, Iterator
from typing import Literal

import numpy as np

from ..._utils.typing import Array
from .coordinate import Coordinate
from .labels import VARIABLE, Labels
from .names import is_default_index, is_numbered, warn_of_order
from .spelling import agree, preview, shared_codes, stands_for

#: For each coordinate, its labels in the training data and those that were given.
Pairs = dict[Hashable, tuple[Coordinate, Coordinate]]
#: "samples" have all entries and no others, and a "subset" may lack some. "readings"
#: may lack entries and have spare ones. A "map" may lack dimensions and have spares.
Kind = Literal["samples", "subset", "map", "readings"]


def find(
    wanted: Labels, given: Labels, name: str, kind: Kind = "samples"
) -> Array | None:
    """Return the flat position in `given` of each wanted entry, or -1 if it has none.

    The result has shape (wanted.size,). None means that the entries are taken in order,
    and then the caller checks the shape. `name` is that of the argument, for messages.
    """
    if not given.keys and not given.is_named:
        return None
    pairs: Pairs = {
        key: (coordinate, given.keys[key])
        for key, coordinate in wanted.keys.items()
        if key in given.keys
    }
    in_order = {
        key
        for key, (expected, found) in pairs.items()
        if expected.dims == found.dims and agree(key, expected, found)
    }
    for key in pairs.keys() - in_order:
        if _was_reindexed(key, pairs, given):
            del pairs[key]
    is_identical = (
        list(wanted.sizes.items()) == list(given.sizes.items())
        and wanted.parts == given.parts
        and len(in_order) == len(pairs)
    )
    pairs.update(_position_pairs(wanted, given, in_order, name))

    may_be_flat = kind == "readings" or (kind != "map" and len(wanted.sizes) > 1)
    is_flat = may_be_flat and len(given.sizes) == 1
    if not pairs and wanted.is_named and given.is_named and not is_flat:
        raise _dimensions_error(wanted, given, name)

    where = None
    if pairs and not is_identical:
        # The columns 0, 1, 2, ... may be labels, or only pandas' default.
        may_be_unlabelled = is_numbered(given) and given.size == wanted.size
        if may_be_unlabelled or (kind == "subset" and is_numbered(given)):
            kind = "samples"
        try:
            where = _look_up(wanted, given, pairs, name, kind)
        except ValueError:
            if not may_be_unlabelled:
                raise
            warn_of_order(name, given.keys, wanted.keys)
            return None
    _warn_if_order_decides(wanted, given, pairs, name)
    if where is None or given.shape not in (wanted.shape, (wanted.size,)):
        return where
    return None if np.array_equal(where, np.arange(given.size)) else where


def select(labels: Labels, pairs: Pairs, name: str) -> Array:
    """Return a flat mask of the entries that have the labels of some listed place."""
    n_places = max((listed.values.size for _, listed in pairs.values()), default=0)
    if not n_places:
        return np.zeros(labels.size, dtype=bool)
    entry_keys, place_keys = _join_keys(labels, Labels.bare((n_places,)), pairs)
    unknown = np.flatnonzero(~np.isin(place_keys, entry_keys))
    if unknown.size:
        place = {k: c.values[unknown[:1]].tolist()[0] for k, (_, c) in pairs.items()}
        raise ValueError(
            f"{name} has {unknown.size} place(s) that the training data do not, such "
            f"as {place}.{nearest_place(labels, place)} Take the labels from the data."
        )
    return np.isin(entry_keys, place_keys)


def nearest_place(labels: Labels, place: dict) -> str:
    """Name the entry nearest to some numbers, in a sentence for a message."""
    columns = labels.columns(np.arange(labels.size))
    offsets = {}
    for key, value in place.items():
        is_numeric = key in labels.keys and columns[key].values.dtype.kind in "iuf"
        if is_numeric and isinstance(value, int | float):
            offsets[key] = columns[key].values - np.float64(value)
            if stands_for("longitude", key, columns[key].attrs):
                offsets[key] = (offsets[key] + 180) % 360 - 180
    if not offsets:
        return ""
    squared_distance = sum(map(np.square, offsets.values()))
    entry = np.nan_to_num(squared_distance, nan=np.inf).argmin()
    found = ", ".join(f"{key!r}: {columns[key].values[entry]!s}" for key in offsets)
    return f" The nearest is {{{found}}}."


def _was_reindexed(key: Hashable, pairs: Pairs, given: Labels) -> bool:
    """Tell a coordinate that has lost labels, along a dimension with a shared index.

    `reindex` gives an added station its name, but NaN for its latitude.
    """
    expected, found = pairs[key]
    indexes = [index for dim in found.dims for index in given.indexes(dim)]
    if found.role == "index" or not indexes or not pairs.keys() >= set(indexes):
        return False
    expected_codes, found_codes = shared_codes(key, expected, found)
    has_lost_labels = (found_codes == 0).mean() > (expected_codes == 0).mean()
    return bool(has_lost_labels and (found_codes >= 0).all())


def _position_pairs(
    wanted: Labels, given: Labels, in_order: set[Hashable], name: str
) -> Iterator[tuple[Hashable, tuple[Coordinate, Coordinate]]]:
    """Yield the positions along dimensions as coordinates, where they count.

    They count where all shared coordinates along the dimension are `in_order`.
    """
    for dim, size in wanted.sizes.items():
        positions = Coordinate((dim,), np.arange(size))
        if dim not in given.sizes:
            # `stack` numbers a dimension that has no coordinate.
            if dim in given.keys and dim not in wanted.keys:
                yield dim, (positions, given.keys[dim])
            continue
        if isinstance(dim, int) and len(wanted.sizes) != len(given.sizes):
            continue
        shared = [
            key
            for key, coordinate in wanted.keys.items()
            if key in given.keys and dim in coordinate.dims
        ]
        along = [key for key in shared if len(wanted.keys[key].dims) == 1] or shared
        if not along and size != given.sizes[dim] and wanted.is_named:
            raise ValueError(
                f"{name} has {given.sizes[dim]} entries along {dim!r}, but its shape "
                f"must have {size} there, as expected from fit."
            )
        if size == given.sizes[dim] and in_order.issuperset(along):
            yield ("position", dim), (positions, positions)


def _warn_if_order_decides(
    wanted: Labels, given: Labels, pairs: Pairs, name: str
) -> None:
    """Warn if both sides have labels that were not compared, and that might differ."""
    wanted_only = {key: c for key, c in wanted.keys.items() if key not in pairs}
    given_only = {
        key: coordinate
        for key, coordinate in given.keys.items()
        if key not in pairs and not is_default_index(coordinate)
    }
    if not (wanted_only and given_only):
        return
    wanted_dims = {dim for c in wanted_only.values() for dim in c.dims}
    given_dims = {dim for c in given_only.values() for dim in c.dims}
    by_order = {("position", dim) for dim in wanted_dims & given_dims}
    certain = {key: pair for key, pair in pairs.items() if key not in by_order}
    n_told_apart = len(np.unique(_join_keys(wanted, given, certain)[0]))
    if n_told_apart < min(wanted.size, given.size):
        warn_of_order(name, given_only, wanted_only)


def _join_keys(first: Labels, second: Labels, pairs: Pairs) -> tuple[Array, Array]:
    """Give the flat entries of both sides small integers, equal where labels agree."""
    located = first.locate(), second.locate()
    keys = np.zeros(first.size + second.size, int)
    for key, pair in pairs.items():
        sides = []
        for coordinate, codes, index in zip(pair, shared_codes(key, *pair), located):
            # A coordinate without dimensions runs along the flat entries.
            rows = [index[dim] for dim in coordinate.dims] or [np.arange(codes.size)]
            lacks_dim = np.min(rows, axis=0) < 0
            sides.append(np.where(lacks_dim, 0, codes[tuple(rows)]))
        # Each coordinate adds a digit to the keys. Its codes start at -1.
        digit = np.concatenate(sides) + 1
        keys = keys * (digit.max() + 1) + digit
        if keys.max() > 4 * len(keys):  # Renumber them, so that they cannot overflow.
            keys = np.unique(keys, return_inverse=True)[1]
    return keys[: first.size], keys[first.size :]


def _look_up(
    wanted: Labels, given: Labels, pairs: Pairs, name: str, kind: Kind
) -> Array:
    """Return the positions of `find`, or raise an error that names the difference."""
    wanted_keys, given_keys = _join_keys(wanted, given, pairs)
    position_of = np.full(max(wanted_keys.max(), given_keys.max()) + 1, -1)
    position_of[given_keys] = np.arange(given.size)
    where = position_of[wanted_keys]
    n_matches = np.bincount(given_keys, minlength=len(position_of))[wanted_keys]
    is_complete = n_matches.min() > 0

    if n_matches.max() == 1:
        is_one_to_one = np.bincount(wanted_keys).max() == 1
        if kind == "map":
            is_match = is_complete
        elif kind == "samples":
            is_match = is_one_to_one and is_complete and given.size == wanted.size
        elif kind == "subset":
            is_match = np.array_equal(np.sort(where[where >= 0]), np.arange(given.size))
        else:
            is_match = is_one_to_one and (
                is_complete or _are_absent(wanted, given, pairs, n_matches == 0)
            )
        if is_match:
            return where
    raise _mismatch_error(wanted, given, pairs, name, kind, is_complete)


def _are_absent(wanted: Labels, given: Labels, pairs: Pairs, lacking: Array) -> bool:
    """Tell entries that did not report from ones whose coordinates have gone wrong.

    `lacking` marks the flat wanted entries that have no match.
    """
    has_spares = given.size > (~lacking).sum()
    if lacking.mean() > 0.5 and has_spares:  # The readings are another network's.
        return False
    names = {k: pair for k, pair in pairs.items() if pair[0].values.dtype.kind != "f"}
    wanted_keys, given_keys = _join_keys(wanted, given, names)
    if np.bincount(wanted_keys).max() == 1:
        # A station whose name is there, but at another position, has moved.
        return not np.isin(wanted_keys[lacking], given_keys).any()
    for key in pairs.keys() - names.keys():
        expected, found = shared_codes(key, *pairs[key])
        # A grid that has shifted both lacks and adds labels.
        if (found < 0).any() and not np.isin(expected, found).all():
            return False
    return True


def _mismatch_error(
    wanted: Labels,
    given: Labels,
    pairs: Pairs,
    name: str,
    kind: Kind,
    is_complete: bool,
) -> ValueError:
    """Return the error for labels that do not match, with the plainest cause."""
    may_have_spares = kind in ("map", "readings")
    for key, (expected, found) in pairs.items():
        expected_codes, found_codes = shared_codes(key, expected, found)
        lacking = expected.values[~np.isin(expected_codes, found_codes)]
        spare = found.values[found_codes < 0]
        differences = []
        if lacking.size:
            differences.append(f"lacks {preview(lacking)}")
        if spare.size:
            differences.append(f"has {preview(spare)} too")
        if lacking.size or (spare.size and not may_have_spares):
            line = "" if may_have_spares else _reindex_line(given, key, name)
            return ValueError(
                f"The {key!r} coordinates of {name} differ from those expected from "
                f"fit: it {' and '.join(differences)}. Select, reindex or interpolate "
                f"{name} to the expected labels{line}; NaN marks a missing value."
            )

    for side, labels in enumerate((wanted, given)):
        spanned = {dim for pair in pairs.values() for dim in pair[side].dims}
        has_other_dim = any(n > 1 for d, n in labels.sizes.items() if d not in spanned)
        if has_other_dim and (labels is given or kind != "map"):
            return _dimensions_error(wanted, given, name)

    names = [key for key in pairs if key in wanted.keys]
    if not is_complete:
        return ValueError(
            f"The coordinates {names} of {name} are not combined as they were in fit: "
            "it lacks some entries, or they disagree on which entry is which. Reindex "
            "it to the expected labels, or drop the coordinate that is wrong."
        )
    return ValueError(
        f"The labels {names} of {name} have duplicates or spare entries, so they "
        "cannot be told apart. Make them unique, or keep the order of fit."
    )


def _reindex_line(given: Labels, key: Hashable, name: str) -> str:
    """Spell the call that gives whole samples the training labels, if there is one."""
    if len(given.sizes) == 1 and not given.is_named:
        return f", as with {name}.reindex(columns=X_train.columns)"
    if key in given.sizes and key != VARIABLE:
        return f", as with {name}.reindex({{{key!r}: X_train[{key!r}]}})"
    return ""


def _dimensions_error(wanted: Labels, given: Labels, name: str) -> ValueError:
    """Return the error for input that has other dimensions than the fit."""
    return ValueError(
        f"{name} has dimensions {given.sizes} beside any samples, but it needs "
        f"{wanted.sizes}, as in fit. Rename, select or drop dimensions to match."
    )
