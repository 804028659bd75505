"""Lengths of time, which a user gives in rows or as spans such as "1D"."""

import math
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from ..._utils.extras import require


def read_length(value: Any, name: str, clock: str, row_step: float) -> float:
    """Return a length in the units of the times, which are on `clock`.

    A number counts rows, which are `row_step` apart.
    """
    length = math.nan
    if is_span(value):
        with suppress(ValueError):
            length = require("pandas", "pandas").Timedelta(value).total_seconds()
    elif isinstance(value, Real) and not isinstance(value, bool):
        length = float(value) * row_step
    # pandas would read text without a unit as nanoseconds.
    lacks_unit = isinstance(value, str) and value.replace(".", "").strip().isdigit()
    if lacks_unit or not 0 <= length < math.inf:
        raise ValueError(
            f"{name} takes a finite number of rows, or a span such as '6h' or "
            f"'365.25D', that is not negative; got {value!r}. Give months and years "
            "in days."
        )
    if is_span(value) and not is_in_seconds(clock):
        raise ValueError(
            f"{name} has the span {value!r}, but X has no dates or durations. Give X a "
            f"time index, or give {name} in rows."
        )
    return length


def is_span(value: Any) -> bool:
    """Tell whether a length is given as a span of time, and not in rows."""
    return isinstance(value, str | timedelta | np.timedelta64)


def is_in_seconds(clock: str) -> bool:
    """Tell whether the times of a clock are seconds, and no plain numbers."""
    return clock.startswith(("dates", "durations"))


def year_of(clock: str) -> float:
    """Return the seconds in a year of the clock's calendar."""
    days = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366}
    return 86400 * next((n for name, n in days.items() if name in clock), 365.25)
