"""Maps: a value for each entry of a tensor."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._utils.extras import is_dataset, is_xarray
from ..._utils.typing import Array
from ..containers import native, open_tensor
from ..containers.tables import is_table
from ..containers.xarrays import field_names
from ..feature_names import generated_entries
from ..labels import VARIABLE, Labels, objects
from ..labels.indexes import index_labels, tuple_labels
from ..labels.matching import find
from ..labels.names import adopt, is_default_index, warn_of_order
from .columns import as_columns, split_columns


class Map(NamedTuple):
    """Numbers with their labels."""

    values: Array
    labels: Labels


def read_map(
    labels: Labels, value: Any, name: str, allow_complex: bool = False
) -> tuple[Array, bool]:
    """Return a new flat float64 array, and whether it was given for each variable."""
    if is_dataset(value):
        value = {key: value[key] for key in field_names(value, labels.variable_names)}
        if len(value) == 1 and not is_by_variable(labels, value):
            (value,) = value.values()
    if is_by_variable(labels, value):
        return _by_variable(labels, value, name, allow_complex), True

    if labels.parts and is_xarray(value) and VARIABLE not in value.coords:
        # It says nothing of a variable that lacks one of its dimensions.
        spanned = set(value.dims) & set(labels.sizes)
        parts = zip(labels.variable_names, labels.parts)
        maps = {key: value if spanned <= set(dims) else np.nan for key, dims in parts}
        return _by_variable(labels, maps, name, allow_complex), False

    values, given = open_map(labels, value, name, allow_complex)
    if not values.size:
        raise ValueError(f"{name} is empty, but it must have a value for each entry.")
    if values.ndim == 0:
        return np.full(labels.size, values), False
    entries = generated_entries(given, labels)
    if entries is not None and len(entries) == labels.size:
        return values.ravel()[np.argsort(entries)], True
    fitted = Labels(labels.sizes, labels.addresses, labels.parts)
    if given.keys.keys().isdisjoint(fitted.keys.keys() - labels.keys):
        fitted = labels
    if not fitted.keys and not all(map(is_default_index, given.keys.values())):
        warn_of_order(name, given.keys, ())
    given = adopt(given, fitted, name)
    if (where := find(fitted, given, name, "map")) is not None:
        return values.ravel()[where], VARIABLE in {*given.sizes, *given.keys}
    if labels.has_variables and not labels.parts and values.shape == labels.shape[1:]:
        return np.tile(values.ravel(), labels.shape[0]), False
    is_flat = 1 in (values.ndim, len(labels.shape)) and values.size == labels.size
    if values.shape != labels.shape and not is_flat:
        raise ValueError(
            f"{name} must have a value for each entry, in the shape {labels.shape} of "
            f"one sample, flat, or with its labels; got shape {values.shape}."
        )
    return values.ravel(), not given.keys or VARIABLE in {*given.sizes, *given.keys}


def is_by_variable(labels: Labels, value: Any) -> bool:
    """Tell whether `value` is a dict with a map for each variable."""
    return isinstance(value, Mapping) and any(
        key in value for key in labels.variable_names
    )


def open_map(
    labels: Labels, value: Any, name: str, allow_complex: bool = False
) -> tuple[Array, Labels]:
    """Return a map's numbers and labels, in its own order."""
    read = partial(open_tensor, name=name, allow_complex=allow_complex)
    if isinstance(value, Map):
        return read(value.values)[0], value.labels
    if isinstance(value, Mapping):
        keys, values = list(value), read(list(value.values()))[0]
        if values.ndim > 1 or not keys:
            raise ValueError(f"{name} must have one number for each of its labels.")
        if not labels.keys and set(keys) == set(range(labels.size)):  # flat positions
            return values[np.argsort(keys)], Labels.bare(values.shape)
        if all(isinstance(key, tuple) and len(key) == len(keys[0]) for key in keys):
            if not labels.keys and set(keys) == set(np.ndindex(labels.shape)):
                order = sorted(range(len(keys)), key=keys.__getitem__)
                return values[order], Labels.bare(values.shape)
            return values, tuple_labels(keys)
        return values, index_labels(objects(keys))
    if not is_table(value := native(value)):
        return read(value)
    rows, rest = split_columns(labels, as_columns(value) or {})
    if rows.keys and len(rest) == 1:  # a row for each place
        return read(next(iter(rest.values())))[0], rows
    values, given = read(value)
    if 1 not in values.shape:
        return values, given
    dim = int(len(values) == 1)  # the one along which it runs
    coords = {k: replace(c, dims=(0,)) for k, c in given.along(dim).keys.items()}
    return values.ravel(), Labels({0: values.size}, coords)


def _by_variable(labels: Labels, maps: Any, name: str, allow_complex: bool) -> Array:
    """Join the flat maps of a dict that has one for each variable."""
    if lacking := [key for key in labels.variable_names if key not in maps]:
        raise ValueError(
            f"{name} must have a value or a map for each variable, but lacks {lacking}."
        )
    parts = []
    for key, dims in zip(labels.variable_names, labels.variable_dims()):
        modes = labels.along(*dims)
        parts.append(read_map(modes, maps[key], f"{name}[{key!r}]", allow_complex)[0])
    return np.concatenate(parts)


def for_all_variables(labels: Labels, value: Any, name: str) -> Any:
    """Give NaN to the variables that a dict leaves out."""
    if not is_by_variable(labels, value):
        return value
    unknown = [key for key in value if key not in labels.variable_names]
    if unknown and not is_dataset(value):
        raise ValueError(f"{name} names {unknown}, which are not variables of X.")
    return {**dict.fromkeys(labels.variable_names, np.nan), **value}
