"""One coordinate, in a form that can be stored without any extra."""

import datetime
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.extras import require
from ..._utils.records import record
from ..._utils.typing import Array

_STANDARD = (str, bytes, int, float, type(None), datetime.date, datetime.time)
#: Floats that differ by less than this share of their size are one label.
ROUNDING = 1e-12
#: Attributes that no longer hold once values are selected or changed.
RANGES = ("actual_range", "valid_range", "valid_min", "valid_max")


@record("coordinate")
@dataclass(frozen=True, eq=False)
class Coordinate:
    """Labels along some dimensions.

    Attributes
    ----------
    values : of a plain dtype, or objects of the standard library
    role : "index" (also a MultiIndex's level), "coordinate", or "variable" for a
        Dataset's variable that is the same in all samples
    form : what `values` stand for if not themselves, as "type:detail"
    ranks : where each value comes in its MultiIndex level, which orders ``unstack``
    spacing : the `step` of the labels that these were selected from
    """

    dims: tuple[Hashable, ...]
    values: Array
    role: str = "coordinate"
    form: str = ""
    attrs: dict[Hashable, Any] = field(default_factory=dict)
    ranks: Array | None = None
    spacing: float = np.inf

    @classmethod
    def of(
        cls,
        values: Any,
        dims: tuple[Hashable, ...] = (0,),
        role: str = "coordinate",
        attrs: Any = (),
    ) -> "Coordinate":
        """Copy any array or index of labels."""
        array, form = np.array(values), ""
        if array.dtype.kind in "OT" and array.size:
            items, form = _store(array.ravel().tolist())
            array = items.reshape(array.shape)
        return cls(tuple(dims), array, role, form, plain(dict(attrs)))

    def restore(self) -> Any:
        """Return a copy of the labels, of the type that they came in."""
        form, _, detail = self.form.partition(":")
        if not form:
            return self.values.copy()
        items = self.values.ravel()
        if form == "cftime":
            make = require("cftime", "xarray").datetime
            made = objects([make(*parts, calendar=detail) for parts in items])
            return made.reshape(self.values.shape)
        pandas = require("pandas", "pandas")
        if form == "period":
            index = pandas.PeriodIndex(items, freq=detail)
        elif form == "interval":
            index = pandas.IntervalIndex.from_tuples(items, closed=detail)
        else:
            index = pandas.DatetimeIndex(items, tz="UTC")
            with suppress(KeyError, ValueError):  # a zone without a name stays UTC
                index = index.tz_convert(detail)
        if self.values.ndim == 1:
            return index
        return np.asarray(index).reshape(self.values.shape)

    def rearranged(self, dims: tuple[Hashable, ...], move: Any) -> "Coordinate":
        """Index or reshape the labels with the function `move`."""
        ranks = None if self.ranks is None else move(self.ranks)
        attrs = {key: value for key, value in self.attrs.items() if key not in RANGES}
        return Coordinate(
            dims, move(self.values), self.role, self.form, attrs, ranks, self.step
        )

    @cached_property
    def step(self) -> float:
        """The distance between neighbouring labels, if they are numbers."""
        if self.values.dtype.kind not in "iuf" or self.values.size < 2:
            return self.spacing
        values = self.values.astype(float)
        if values.ndim > 1:  # far apart cells of a curvilinear grid may nearly agree
            steps = [abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
            steps = [gaps[np.isfinite(gaps)] for gaps in steps]
            step = max((np.median(gaps) for gaps in steps if gaps.size), default=0)
            return min(self.spacing, float(step) or np.inf)
        values = np.unique(values[np.isfinite(values)])
        steps = np.diff(values)[np.diff(values) > ROUNDING * abs(values).max(initial=0)]
        return float(np.min(steps, initial=self.spacing))

    @property
    def holds_times(self) -> bool:
        if self.values.dtype.kind == "M" or self.form.startswith(("cftime", "period")):
            return True
        first = self.values.flat[0] if self.values.size else None
        if isinstance(first, str):
            return bool(re.match(r"\d{4}-\d\d-\d\d", first))
        return isinstance(first, datetime.date)


def plain(value: Any) -> Any:
    """Copy to what opens without any extra; the rest becomes text."""
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(plain, value))
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "O":
        return value.copy()
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "to_pydatetime"):
        return value.to_pydatetime()
    is_standard = type(value).__module__ in ("builtins", "datetime")
    return value if is_standard and isinstance(value, _STANDARD) else str(value)


def objects(items: Any) -> Array:
    """Make a vector of objects, even of tuples."""
    return np.fromiter(items, dtype=object)


def _store(items: list[Any]) -> tuple[Array, str]:
    types, first = set(map(type, items)), items[0]
    if types == {str}:
        return objects(items), ""
    name = type(first).__name__ if len(types) == 1 else ""
    if name == "Timestamp":
        times = np.array([item.to_datetime64() for item in items])
        return times, f"zone:{first.tz}" if first.tz else ""
    if name == "Timedelta":
        return np.array([item.to_timedelta64() for item in items]), ""
    if name == "Period":
        return np.array(list(map(str, items))), f"period:{first.freqstr}"
    if name == "Interval":
        ends = (plain((item.left, item.right)) for item in items)
        return objects(ends), f"interval:{first.closed}"
    if name and hasattr(first, "calendar"):
        parts = ((*item.timetuple()[:6], item.microsecond) for item in items)
        return objects(parts), f"cftime:{first.calendar}"
    return objects(map(plain, items)), ""
