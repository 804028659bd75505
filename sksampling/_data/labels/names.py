"""Which of the fitted coordinates some other labels belong to."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..._utils.warning import warn
from .coordinate import Coordinate
from .labels import Labels
from .spelling import preview, shared_codes, stands_for, words


def adopt(given: Labels, fitted: Labels, name: str, lenient: bool = False) -> Labels:
    """Return `given` under the names of the fitted coordinates that it stands for.

    Text and a table's labels are recognised by their values too; with `lenient`, any
    are. Labels that are to be taken in order are dropped.
    """
    if not fitted.keys:
        return given if given.is_named and fitted.is_named else Labels.bare(given.shape)
    for dim in given.sizes:
        # A fit that was stored in format 1 has a MultiIndex only as tuples.
        if dim in fitted.indexes() and len(given.indexes(dim)) > 1:
            tuples = Coordinate.of(given.index(dim), (dim,), "index")
            return replace(given, coords={**given.coords, dim: tuples})

    given = given.renamed(synonyms(given.keys, fitted))
    if given.is_named:
        given = _renamed_by_values(given, fitted, lenient and fitted.is_named)
        if fitted.is_named:
            return given
    return _adopt_indexes(given, fitted, name, lenient)


def synonyms(names: Iterable[Hashable], fitted: Labels) -> dict[Hashable, Hashable]:
    """Map names to those of the fitted coordinates, as "Latitude" to "lat"."""
    names = list(names)
    unknown = [name for name in names if name not in fitted.keys]
    if not unknown:
        return {}
    pairs: dict[Hashable, Hashable] = {}
    for key, coordinate in fitted.keys.items():
        # Where an index tells the entries apart, a synonym could only contradict it.
        indexes = {index for dim in coordinate.dims for index in fitted.indexes(dim)}
        is_settled = key in names or (indexes and indexes <= set(names))
        alike = [name for name in unknown if _meaning(name) == _meaning(key)]
        if len(alike) == 1 and not is_settled:
            pairs.setdefault(alike[0], key)
    return pairs


def holder_of(given: Coordinate, labels: Labels, hint: Hashable = None) -> Hashable:
    """Name the coordinate that has most of some labels; None if none has any.

    If `hint` names a coordinate, only that one is tried.
    """
    is_number = given.values.dtype.kind in "biuf"
    holder = None
    most_matches = 0
    for key in [hint] if hint in labels.keys else labels.keys:
        known = labels.keys[key]
        # Numbers could be anything, so only an index may claim them.
        if key == hint or not is_number or known.role == "index":
            n_matches = int((shared_codes(key, known, given)[1] > 0).sum())
            if n_matches > most_matches:
                holder = key
                most_matches = n_matches
    return holder


def is_default_index(coordinate: Coordinate) -> bool:
    """Tell whether labels are 0, 1, 2, ..., as pandas gives by default."""
    values = coordinate.values.ravel()
    return values.dtype.kind == "i" and np.array_equal(values, np.arange(values.size))


def is_numbered(labels: Labels) -> bool:
    """Tell whether labels are those of a table with the columns 0, 1, 2, ..."""
    is_table = len(labels.keys) == 1 and not labels.is_named
    return is_table and is_default_index(*labels.keys.values())


def warn_of_order(
    name: str, given: Iterable[Hashable], fitted: Iterable[Hashable]
) -> None:
    """Warn that the coordinates of these names on the two sides were not compared."""
    warn(
        f"The labels {_described(given)} of {name} cannot be matched to those of the "
        f"training data ({_described(fitted) or 'which have none'}), so its entries "
        "are taken in order. If labels should decide, give both the same. If not, pass "
        "an array."
    )


def _described(keys: Iterable[Hashable]) -> str:
    """List coordinates by name, or show the labels of columns that have no name."""
    if isinstance(keys, Mapping) and list(keys) == ["column"]:
        return preview(keys["column"].values)
    return str(list(keys) or "")


def _adopt_indexes(given: Labels, fitted: Labels, name: str, lenient: bool) -> Labels:
    """Rename the given indexes, where one side is a table without named dimensions."""
    indexes = given.indexes()
    unmatched = [key for key in fitted.keys if key not in given.keys]
    if len(indexes) != 1:  # Levels without their names come in order.
        unknown = [key for key in indexes if key not in fitted.keys]
        free = [key for key in fitted.indexes() if key in unmatched]
        if len(unknown) != len(free):
            return given
        return given.renamed(dict(zip(unknown, free)))

    (key,) = indexes
    shares_a_name = len(unmatched) < len(fitted.keys)
    if len(given.keys) > 1 and shares_a_name:
        return given
    holder = holder_of(given.keys[key], fitted, key)
    if is_numbered(given) and (holder is None or len(fitted.indexes()) != 1):
        return Labels.bare(given.shape)
    if holder is None and lenient:
        warn_of_order(name, {key: given.keys[key]}, fitted.keys)
        return Labels.bare(given.shape)
    # Without a holder the labels get a fitted name anyway, so that `find` refuses them.
    return given.renamed({key: holder or (key if key in fitted.keys else unmatched[0])})


def _renamed_by_values(given: Labels, fitted: Labels, lenient: bool) -> Labels:
    """Rename text by its values if no name is shared; with `lenient`, any labels."""
    shares_no_name = given.keys.keys().isdisjoint(fitted.keys)
    for key, coordinate in given.keys.items():
        is_text = coordinate.values.dtype.kind in "OSU"
        may_rename = lenient or (shares_no_name and is_text)
        if may_rename and key not in fitted.keys and not is_default_index(coordinate):
            holder = holder_of(coordinate, fitted)
            if holder is not None and holder not in given.keys:
                given = given.renamed({key: holder})
    return given


def _meaning(name: Hashable) -> str:
    """Return one spelling for all the names that mean the same."""
    for what in "latitude", "longitude":
        if stands_for(what, name):
            return what
    return words(name).strip("_")
