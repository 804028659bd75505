"""When two labels are the same, though files spell them differently."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._utils.typing import Array
from .coordinates import Coordinate, objects, stands_for


def agree(name: Hashable, first: Coordinate, second: Coordinate) -> bool:
    """Tell whether two coordinates have the same labels in the same order."""
    a, b = first.values, second.values
    if a.shape != b.shape:
        return False
    if a.dtype == b.dtype and np.array_equal(a, b):
        return True
    return np.array_equal(*shared_codes(name, first, second))


def spelled_like(name: Hashable, own: Coordinate, model: Coordinate) -> Coordinate:
    """Spell labels as `model` spells some or all of them, for xarray to align them."""
    if own.form or model.form:
        return own
    if agree(name, own, model):
        return replace(own, values=model.values)
    codes, known = shared_codes(name, own, model)
    if np.isin(codes, known).all():
        distinct, first = np.unique(known, return_index=True)
        places = first[np.searchsorted(distinct, codes)]
        return replace(own, values=model.values.ravel()[places])
    ways: list[Callable[[Array], Array]] = [np.asarray]
    if own.values.dtype.kind == "f":
        ways.append(lambda values: values.astype(str).astype(float))
    if own.values.dtype.kind in "if" and stands_for("longitude", name, own):
        ways += [lambda values: (values + 180) % 360 - 180, lambda values: values % 360]
    # Text of the model's width would cut longer labels short.
    dtype = model.values.dtype
    for way in ways if dtype.kind in own.values.dtype.kind + "SU" else ():
        with suppress(UnicodeError):
            values = way(own.values).astype(dtype.kind if dtype.kind in "SU" else dtype)
            if np.isin(model.values, values).all():
                return replace(own, values=values)
    return own


def shared_codes(
    name: Hashable, first: Coordinate, second: Coordinate
) -> tuple[Array, Array]:
    """Number the labels of two coordinates, so that those which agree share a number.

    Missing labels get 0. Labels agree whatever their precision, text encoding and
    padding, and longitudes whatever their range.
    """
    a, b = _comparable(first.values.ravel()), _comparable(second.values.ravel())
    a, b = _read_as(a, b.dtype), _read_as(b, a.dtype)
    kinds = {a.dtype.kind, b.dtype.kind}
    if kinds <= set("biuf") and stands_for("longitude", name, first):
        codes = _number_floats(a, b)
        own, other = set(codes[: len(a)]), set(codes[len(a) :])
        if not (own <= other or other <= own):
            codes = _number_floats(a, b, period=360)
    elif kinds <= set("biuf") and "f" in kinds:
        codes = _number_floats(a, b)
    elif kinds <= set("biu") or kinds in ({"M"}, {"m"}):
        both = np.concatenate([a, b])
        codes = np.where(both == both, np.unique(both, return_inverse=True)[1] + 1, 0)
    else:
        seen = {None: 0, "": 0}
        items = [*a.tolist(), *b.tolist()]
        codes = np.array([seen.setdefault(item, len(seen)) for item in items], np.intp)
    return (
        codes[: len(a)].reshape(first.values.shape),
        codes[len(a) :].reshape(second.values.shape),
    )


def _comparable(values: Array) -> Array:
    if values.dtype.kind not in "OSU":
        return values
    items = list(map(_trimmed, values.tolist()))
    if all(isinstance(item, Real | None) for item in items):
        return np.array([np.nan if item is None else item for item in items])
    return objects(items)


def _trimmed(label: Any) -> Any:
    if isinstance(label, bytes):
        try:
            label = label.decode()
        except UnicodeDecodeError:
            label = label.decode("latin-1")
    if isinstance(label, str):
        return label.strip(" \0")
    return label if label == label else None


def _read_as(values: Array, dtype: Any) -> Array:
    """Read text as numbers or times if the other side has those, as a CSV's header."""
    if values.dtype.kind == "O" and dtype.kind in "iufM":
        with suppress(TypeError, ValueError, OverflowError):
            return values.astype("M8[us]" if dtype.kind == "M" else np.float64)
    return values


def _number_floats(a: Array, b: Array, period: float = 0) -> Array:
    both = np.concatenate([a, b], dtype=np.float64)
    known = np.isfinite(both)
    scale = np.abs(both[known]).max(initial=period)
    # Either side may have been through single precision, whatever its dtype is now.
    step = min(
        np.diff(np.unique(x[np.isfinite(x)] * 1.0)).min(initial=np.inf) for x in (a, b)
    )
    eps = max(np.finfo(x.dtype if x.dtype.kind == "f" else float).eps for x in (a, b))
    tolerance = max(4 * float(eps) * scale, min(5e-7 * scale, step / 100))
    values = (both[known] + tolerance) % period if period else both[known]
    distinct, places = np.unique(values, return_inverse=True)
    codes = np.zeros(len(both), dtype=np.intp)
    codes[known] = np.cumsum(np.diff(distinct, prepend=-np.inf) > tolerance)[places]
    return codes
