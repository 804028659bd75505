"""When two labels or names are the same, though files spell them differently."""

import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any
from unicodedata import normalize

import numpy as np

from ..._utils.typing import Array
from .coordinate import ROUNDING, Coordinate, objects

_NAMES = {
    "latitude": r"(.*_)?x?lat(itude)?s?(_.*)?",
    "longitude": r"(.*_)?x?(lon|long|lng|longitude)s?(_.*)?",
    "time": r"(.*_)?(time|date|datetime|timestamp)s?(_counter|_stamp|_utc)?",
    "station": r"(station|site|sensor|gauge|location)s?(_?(id|name|code|no|nr))?",
}
_UNITS = {
    "latitude": r"degrees?_?n(orth)?",
    "longitude": r"degrees?_?e(ast)?",
    "time": r"\w+_since_.*",
}
#: float64 holds every integer up to this.
EXACT_INTEGERS = 2**53


def words(name: Hashable) -> str:
    """Spell a name in lower case with underscores, as "decimal_latitude"."""
    return re.sub(r"\W+|(?<=[a-z])(?=[A-Z])", "_", str(name).strip()).lower()


def stands_for(what: str, name: Hashable, attrs: Any = None) -> bool:
    """Recognise "latitude", "longitude", "time" or "station", by name or by CF."""
    if re.fullmatch(_NAMES[what], words(name)):
        return True
    if not attrs or what not in _UNITS:
        return False
    has_units = re.fullmatch(_UNITS[what], words(str(attrs.get("units"))))
    return bool(has_units) or attrs.get("standard_name") == what


def shared_codes(
    name: Hashable, known: Coordinate, given: Coordinate
) -> tuple[Array, Array]:
    """Number the known labels from 1, and give the others the number that they match.

    Labels match whatever their precision, text encoding and padding, and longitudes
    whatever their range.

    Returns
    -------
    known_codes, given_codes : integers in the shapes of the two coordinates. A missing
        label gets 0, and an unknown one -1.
    """
    first = _comparable(known.values.ravel())
    second = _comparable(given.values.ravel())
    first, second = _parsed_like(first, second), _parsed_like(second, first)

    kinds = {first.dtype.kind, second.dtype.kind}
    are_numbers = kinds <= set("biuf")
    is_angle = are_numbers and stands_for("longitude", name, known.attrs)
    is_inexact = are_numbers and "f" in kinds and not _are_long_ids(first, second)
    if is_inexact or is_angle:
        step = min(known.step, given.step if given.role == "index" else np.inf)
        known_codes, given_codes = _nearest_codes(first, second, step, is_angle)
    else:
        known_codes, given_codes = _exact_codes(first, second)
    return (
        known_codes.reshape(known.values.shape),
        given_codes.reshape(given.values.shape),
    )


def agree(name: Hashable, known: Coordinate, given: Coordinate) -> bool:
    """Tell whether two coordinates have the same labels in the same order."""
    if known.values.shape != given.values.shape:
        return False
    is_alike = known.values.dtype == given.values.dtype
    if is_alike and np.array_equal(known.values, given.values):
        return True
    return np.array_equal(*shared_codes(name, known, given))


def spelled_like(name: Hashable, fitted: Coordinate, model: Coordinate) -> Coordinate:
    """Spell labels as `model` spells some or all of them, for xarray to align them."""
    if fitted.form or model.form:
        return fitted
    if agree(name, fitted, model):
        return replace(fitted, values=model.values)
    fitted_codes, model_codes = shared_codes(name, fitted, model)
    if np.isin(fitted_codes, model_codes).all():
        distinct, first = np.unique(model_codes, return_index=True)
        rows = first[np.searchsorted(distinct, fitted_codes)]
        return fitted.rearranged(fitted.dims, lambda _: model.values.ravel()[rows])

    # The model has only some of the labels, so look for a conversion that gives those.
    kind = model.values.dtype.kind
    if kind not in (fitted.values.dtype.kind, "S", "U"):
        return fitted
    # Text of the model's width would cut longer labels short.
    dtype = kind if kind in "SU" else model.values.dtype
    for convert in _conversions(name, fitted):
        with suppress(UnicodeError):
            values = convert(fitted.values).astype(dtype)
            if np.isin(model.values, values).all():
                if convert is not np.asarray:  # Its ranges no longer hold.
                    fitted = fitted.rearranged(fitted.dims, np.asarray)
                return replace(fitted, values=values)
    return fitted


def preview(values: Any, most: int = 4) -> str:
    """Return the first few values as a list in text, for a message."""
    items = np.ravel(values)
    texts = [repr(str(x)) if isinstance(x, str) else str(x) for x in items[:most]]
    if len(items) > most:
        texts.append("...")
    return f"[{', '.join(texts)}]"


def _conversions(name: Hashable, fitted: Coordinate) -> list[Callable[[Array], Array]]:
    """List the ways in which another file may have spelled the same labels."""
    kind = fitted.values.dtype.kind
    conversions: list[Callable[[Array], Array]] = [np.asarray]
    if kind == "f":  # float32's 0.1 is meant as float64's 0.1.
        conversions.append(lambda values: values.astype(str).astype(float))
    if kind in "if" and stands_for("longitude", name, fitted.attrs):
        conversions.append(lambda values: (values + 180) % 360 - 180)
        conversions.append(lambda values: values % 360)
    return conversions


def _comparable(values: Array) -> Array:
    """Trim a vector of text, and make numbers of objects that are numbers."""
    if values.dtype.kind not in "OSU":
        return values
    items = list(map(_trimmed, values.tolist()))
    return _number_vector(items) if _are_numbers(items) else objects(items)


def _trimmed(label: Any) -> Any:
    """Decode text and strip its padding. NaN becomes None."""
    if isinstance(label, bytes):
        try:
            label = label.decode()
        except UnicodeDecodeError:
            label = label.decode("latin-1")
    if isinstance(label, str):
        return normalize("NFC", label).replace("\xa0", " ").strip(" \0\ufeff")
    return label if label == label else None


def _are_numbers(items: Any) -> bool:
    """Tell whether all items are real numbers or None."""
    return all(isinstance(item, Real | None) for item in items)


def _number_vector(items: list[Any]) -> Array:
    """Make a vector of numbers. Integers that a float would round stay objects."""
    if any(isinstance(x, Integral) and abs(int(x)) > EXACT_INTEGERS for x in items):
        return objects(items)
    return np.array([np.nan if item is None else item for item in items])


def _parsed_like(values: Array, other: Array) -> Array:
    """Read text as numbers or times if the other side has those, as a CSV's header.

    Among numbers, a label that is none stays text, and so matches nothing.
    """
    if values.dtype.kind != "O":
        return values
    with suppress(TypeError, ValueError, OverflowError):
        if other.dtype.kind == "M":
            return values.astype("M8[us]")
        if other.dtype.kind in "iuf" or (other.dtype == object and _are_numbers(other)):
            items = list(map(_parsed_number, values))
            if not _are_numbers(items):
                return objects(items)
            numbers = _number_vector(items)
            return numbers if numbers.dtype == object else numbers.astype(np.float64)
    return values


def _parsed_number(label: Any) -> Any:
    """Read text as an integer if it is one, so that no digit is lost."""
    if label is None or isinstance(label, Real):
        return label
    if isinstance(label, str) and re.fullmatch(r"[+-]?\d+(\.0*)?", label):
        return int(label.partition(".")[0])
    try:
        return float(label)
    except (TypeError, ValueError):
        return label


def _are_whole(values: Array) -> bool:
    """Tell whether all numbers are whole or NaN."""
    is_float = values.dtype.kind == "f"
    return not is_float or np.array_equal(values, values.round(), equal_nan=True)


def _shared_precision(first: Array, second: Array) -> type:
    """Return the float dtype in which two vectors are compared: the coarser one."""
    is_single = first.dtype.char in "ef" or second.dtype.char in "ef"
    return np.float32 if is_single else np.float64


def _are_long_ids(first: Array, second: Array) -> bool:
    """Tell whole numbers of which a comparison as floats would merge some."""
    if not (_are_whole(first) and _are_whole(second)):
        return False
    precision = _shared_precision(first, second)
    return any(
        len(np.unique(side.astype(precision))) < len(np.unique(side))
        for side in (first, second)
    )


def _exact_codes(known: Array, given: Array) -> tuple[Array, Array]:
    """Return the codes of `shared_codes` for vectors of labels that must be equal."""
    if known.dtype.kind == given.dtype.kind and known.dtype.kind in "mM":
        finer_unit = np.result_type(known, given)
        known = known.astype(finer_unit)
        given = given.astype(finer_unit)
    known_labels, given_labels = (
        [label if label == label else None for label in side.tolist()]
        for side in (known, given)
    )
    codes: dict[Any, int] = {None: 0, "": 0}
    for label in known_labels:
        codes.setdefault(label, len(codes) - 1)
    return (
        np.array([codes[label] for label in known_labels], dtype=int),
        np.array([codes.get(label, -1) for label in given_labels], dtype=int),
    )


def _nearest_codes(
    known: Array, given: Array, step: float, is_angle: bool
) -> tuple[Array, Array]:
    """Return the codes of `shared_codes` for vectors of floats.

    They match within their rounding error, but never across a quarter of the `step`
    between neighbouring labels.
    """
    precision = _shared_precision(known, given)
    known = known.astype(precision).astype(float)
    given = given.astype(precision).astype(float)
    distinct = np.unique(known[np.isfinite(known)])
    scale = np.abs(distinct).max(initial=360 * is_angle)

    rounding = ROUNDING * scale
    if _are_whole(known) and _are_whole(given):
        tolerance = rounding = 0.0
    elif np.isinf(step):
        tolerance = 1e-7 * scale
    else:
        # Either side may have been through single precision, whatever its dtype is now.
        tolerance = min(5e-7 * scale, step / (4 if precision is np.float32 else 100))
    codes = np.cumsum(np.diff(distinct, prepend=-np.inf) > rounding)

    known_rows = _nearest_rows(distinct, known, 0)
    given_rows = np.full(len(given), -1)
    for turn in (0, 360, -360) if is_angle else (0,):
        if not np.isin(known_rows, given_rows).all():
            rows = _nearest_rows(distinct, given + turn, tolerance)
            given_rows = np.where(given_rows < 0, rows, given_rows)

    is_present = ~np.isnan(given)
    is_inexact = not np.isin(given[is_present], distinct).all()
    if is_inexact and np.array_equal(is_present, ~np.isnan(known)):
        # Among the dense labels of a curvilinear grid, the nearest may be another
        # cell's. If every label is near the known one at its position, that decides.
        offsets = given - known
        if is_angle:
            offsets = (offsets + 180) % 360 - 180
        if not (abs(offsets) > tolerance).any():
            given_rows = known_rows

    # Row -1 picks the code that is appended.
    known_codes = np.append(codes, 0)[known_rows]
    given_codes = np.where(is_present, np.append(codes, -1)[given_rows], 0)
    return known_codes, given_codes


def _nearest_rows(ascending: Array, values: Array, tolerance: float) -> Array:
    """Return where the nearest label to each value is; -1 if beyond the tolerance."""
    if not ascending.size:
        return np.full(len(values), -1)
    above = np.searchsorted(ascending, values).clip(max=len(ascending) - 1)
    below = (above - 1).clip(min=0)
    is_below = abs(values - ascending[below]) < abs(values - ascending[above])
    rows = np.where(is_below, below, above)
    return np.where(abs(values - ascending[rows]) <= tolerance, rows, -1)
