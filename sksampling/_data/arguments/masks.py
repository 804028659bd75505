"""Masks, and how they are told from lists of places."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._utils.extras import is_dataset, is_instance, is_xarray
from ..._utils.typing import Array
from ..._utils.warning import warn
from ..containers.tables import column_index, is_table
from ..labels import Labels
from ..labels.names import holder_of
from .maps import open_map, read_map

# A position may be listed twice, but more zeros and ones are a mask of the wrong size.
_MOST_POSITIONS = 4


def read_mask(labels: Labels, value: Any, name: str) -> Array:
    """Return a flat boolean array, which is false where `value` is missing."""
    values = np.nan_to_num(read_map(labels, value, name)[0], nan=0)
    if (other := values[(values != 0) & (values != 1)]).size:
        raise ValueError(
            f"{name} must be a boolean map, but it holds {other[0]:g}. Make one by a "
            "comparison, such as `region == 2`."
        )
    return values == 1


def is_mask(labels: Labels, value: Any, name: str) -> bool:
    """Tell booleans, and numbers that can be no list of places."""
    if is_dataset(value) or (is_xarray(value) and value.ndim > 1):
        return True
    if isinstance(value, Mapping) or is_instance(value, "pandas", "MultiIndex"):
        return False
    try:
        numbers, given = open_map(labels, value, name)
    except ValueError:
        return False
    found = set(np.unique(np.nan_to_num(numbers)))
    if is_table(value) and any(key in labels.addresses for key in column_index(value)):
        return found == {0, 1} and len(value) >= labels.size
    array = np.asarray(value)
    if not found or not found <= {0, 1}:
        # An integer for each label is meant as a map, which `read_mask` will refuse.
        is_whole = (
            array.dtype.kind in "iu" and array.ndim == 1 and array.size >= labels.size
        )
        return is_whole and _is_by_place(labels, value, given)
    items = array.flat if array.dtype == object else array.flat[:1]
    if is_table(value) or any(isinstance(item, bool | np.bool_) for item in items):
        return True
    if numbers.ndim > 1:
        return not (isinstance(value[0], tuple) or _has_rows(labels, numbers, name))
    if _is_by_place(labels, value, given):
        return True
    sizes = (labels.size, *labels.sizes.values())
    is_long = numbers.size in sizes or numbers.size > _MOST_POSITIONS
    return is_long and len(found) < numbers.size


def _is_by_place(labels: Labels, value: Any, given: Labels) -> bool:
    """Tell whether a vector is labelled by places, and does not hold labels itself."""
    if getattr(value, "name", None) in labels.keys:
        return False
    if given.is_named and given.sizes.keys() & labels.sizes.keys():
        return True
    # Integers may be no more than the row numbers of a Series.
    keys = [key for key in given.keys.values() if key.values.dtype.kind != "i"]
    return any(holder_of(key, labels) is not None for key in keys)


def _has_rows(labels: Labels, numbers: Array, name: str) -> bool:
    """Tell whether zeros and ones are a row of positions for each of some places."""
    has_width = numbers.shape[1] in (len(labels.sizes), len(labels.indexes()))
    if numbers.shape not in (labels.shape, labels.shape[1:], (labels.size, 1)):
        return has_width
    if not has_width or len(np.unique(numbers, axis=0)) < len(numbers):
        return False
    warn(
        f"{name} is read as a row of positions for each place, but it could be a mask. "
        "Pass booleans for a mask, or a tuple for each place."
    )
    return True
