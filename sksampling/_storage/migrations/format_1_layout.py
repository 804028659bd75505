"""The labels of format 1, as the layout of format 2."""

import datetime
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..packing import State, packed

_STANDARD = (str, bytes, int, float, type(None), datetime.date, datetime.time)


def layout(state: State) -> State:
    """Convert each mode's name and coordinates, or a table's column names."""
    shape, modes = state["tensor_shape_"], state["_labels"]
    sizes, coords, container = dict(enumerate(shape)), {}, "array"
    if (names := state.get("feature_names_in_")) is not None:
        coords = {"column": _index(np.reshape(names, shape), tuple(sizes))}
        container = "table"
    elif modes:
        coords = {d: _index(at, (d,)) for d, at in modes.items() if at is not None}
        sizes, container = dict(zip(modes, shape)), "dataarray"
    labels = packed("labels", sizes=sizes, coords=coords, parts=None)
    common: State = {"owner": "the sampler", "sample_dim": None, "attrs": {}}
    return packed("layout", labels=labels, container=container, **common)


def _index(labels: Array, dims: tuple) -> State:
    values, form = np.array(labels), ""
    if values.dtype.kind == "O":
        values, form = _stored(values.ravel().tolist())
    common: State = {"role": "index", "attrs": {}, "ranks": None}
    values = values.reshape(labels.shape)
    return packed("coordinate", dims=dims, values=values, form=form, **common)


def _stored(items: list[Any]) -> tuple[Array, str]:
    """Return labels that need no pandas or cftime, and what they stand for."""
    first, form = items[0], ""
    name = type(first).__name__ if len(set(map(type, items))) == 1 else ""
    if name == "Timestamp":
        times = np.array([item.to_datetime64() for item in items])
        return times, f"zone:{first.tz}" if first.tz else ""
    if name == "Period":
        return np.array(list(map(str, items))), f"period:{first.freqstr}"
    if name == "Interval":
        items, form = [(x.left, x.right) for x in items], f"interval:{first.closed}"
    elif name and hasattr(first, "calendar"):
        items = [(*item.timetuple()[:6], item.microsecond) for item in items]
        form = f"cftime:{first.calendar}"
    return np.fromiter(map(_plain, items), dtype=object), form


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if hasattr(label, "to_pydatetime"):
        return label.to_pydatetime()
    return label if isinstance(label, (*_STANDARD, np.generic)) else str(label)
