"""pandas indexes as labels, and back."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..._utils.extras import is_instance, require
from .coordinate import Coordinate, objects, plain
from .labels import Labels


def index_labels(index: Any, dim: Hashable = 0, unnamed: Hashable = "column") -> Labels:
    """Read a pandas Index, or a list of labels, as those of one dimension."""
    if not is_instance(index, "pandas", "MultiIndex"):
        name = plain(getattr(index, "name", None)) or unnamed
        return Labels({dim: len(index)}, {name: Coordinate.of(index, (dim,), "index")})
    coords = {}
    for level, name in enumerate(index.names):
        coordinate = Coordinate.of(index.get_level_values(level), (dim,), "index")
        ranks = np.array(index.codes[level])
        coords[plain(name) or f"level_{level}"] = replace(coordinate, ranks=ranks)
    return Labels({dim: len(index)}, coords)


def tuple_labels(keys: list[tuple[Any, ...]]) -> Labels:
    """Read tuples of one length as the levels of one dimension, as in a MultiIndex."""
    coords: dict[Hashable, Coordinate] = {}
    for level, labels in enumerate(zip(*keys)):
        are_numbers = all(isinstance(label, Real) for label in labels)
        values = np.array(labels) if are_numbers else objects(labels)
        coords[f"level_{level}"] = Coordinate.of(values, role="index")
    return Labels({0: len(keys)}, coords)


def to_index(coords: dict[Hashable, Coordinate]) -> Any:
    """Undo `index_labels`, for the flat entries of some coordinates."""
    pandas = require("pandas", "pandas")
    names = []
    levels = []
    codes = []
    for level, (name, coordinate) in enumerate(coords.items()):
        names.append(None if name in ("column", f"level_{level}") else name)
        flat = coordinate.rearranged((0,), np.ravel)
        index = pandas.Index(flat.restore(), name=names[-1])
        if len(coords) == 1:
            return index
        ranks = index.factorize()[0] if flat.ranks is None else flat.ranks
        _, first, level_codes = np.unique(ranks, return_index=True, return_inverse=True)
        levels.append(index[first])
        codes.append(level_codes)
    return pandas.MultiIndex(levels, codes, names=names)
