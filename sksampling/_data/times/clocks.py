"""Times in any spelling, as numbers on a clock."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ..._utils.extras import require
from ..._utils.typing import Array

NAIVE = "dates without a time zone"
AWARE = "dates with a time zone"
#: How text begins that is a date.
DATE = (
    r"\s*(\d{4}[-/.]\d\d?\b|\d{4}-?Q\d|\d\d?[-/. ]\w+[-/. ]\d{2,4}\b"
    r"|(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]* (\d\d?,? )?\d{4})"
)
_ZONE = r":\d\d.*(Z|UTC|[-+]\d\d(:?\d\d)?)$"
# Dates without separators, by their number of digits.
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def as_numbers(index: Any, attrs: dict) -> tuple[str, float, Array] | None:
    """Return the clock, the first time and the offsets from it; None if unreadable.

    The offsets are (n,) for a pandas index of n times, whose CF attributes are `attrs`.
    Times are in seconds, unless they are numbers without a known unit.
    """
    pandas = require("pandas", "pandas")
    units = str(attrs.get("units", ""))
    if not units:
        index = from_digits(index)
    if index.dtype.kind in "iuf":
        values = index.to_numpy(float, na_value=np.nan)
        with suppress(ValueError, OverflowError):
            if " since " in units:
                xarray = require("xarray", "xarray")
                coded = xarray.Dataset(coords={"t": ("t", values, attrs)})
                return as_numbers(xarray.decode_cf(coded).get_index("t"), {})
            if units:
                values = values * pandas.Timedelta(f"1 {units}").total_seconds()
                return "durations", values[0], values - values[0]
        return f"numbers of {units or 'no unit'}", values[0], values - values[0]
    if calendar := getattr(index[0], "calendar", None):
        date2num = require("cftime", "xarray").date2num
        seconds = date2num(list(index), "seconds since 1970-01-01", calendar) * 1.0
        is_usual = calendar in ("standard", "proleptic_gregorian")
        clock = NAIVE if is_usual else f"dates of the {calendar} calendar"
        return clock, seconds[0], seconds - seconds[0]
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind not in "mM" and (index := _parsed(index)) is None:
        return None
    offsets = np.asarray((index - index[0]) / np.timedelta64(1, "s"))
    if index.dtype.kind == "m":
        return "durations", index[0].total_seconds(), offsets
    clock = AWARE if index.tz else NAIVE
    return clock, np.nan if index[0] is pandas.NaT else index[0].timestamp(), offsets


def from_digits(index: Any) -> Any:
    """Read dates such as 20210131, and leave anything else as it is."""
    first = str(index[0])
    if first.isdigit() and first[:2] in ("19", "20") and len(first) in _COMPACT:
        to_datetime = require("pandas", "pandas").to_datetime
        with suppress(ValueError):
            return to_datetime(index.astype(str), format=_COMPACT[len(first)])
    return index


def _parsed(index: Any) -> Any:
    """Read text or objects as dates, unless they have no reading or two."""
    pandas = require("pandas", "pandas")
    is_aware = {bool(re.search(_ZONE, str(time).strip())) for time in index}
    if len(is_aware) > 1:
        raise ValueError(
            "Some times have a time zone and others have none, so their order is "
            "unknown. Give all of them one, with tz_localize."
        )
    found = []
    for option in _date_formats(str(index[0]).strip()):
        with suppress(ValueError, TypeError):
            found.append(pandas.to_datetime(index, utc=True in is_aware, **option))
        if found and "dayfirst" not in option:
            break
    if len(found) < 2 or found[0].equals(found[1]):
        return found[0] if found else None
    # Days read as months make a series leap, so the far more even reading is right.
    step_ratios = [_step_ratio(dates) for dates in found]
    is_clear = max(step_ratios) > 10 * min(step_ratios)
    return found[np.argmin(step_ratios)] if is_clear else None


def _step_ratio(dates: Any) -> float:
    """Return the longest step between successive dates, over the shortest."""
    steps = abs((dates[1:] - dates[:-1]).total_seconds().to_numpy())
    return float(steps.max(initial=1) / max(steps.min(initial=np.inf), 1))


def _date_formats(text: str) -> list[dict[str, Any]]:
    """List the ways in which pandas might read dates like this one."""
    if re.match(r"\d{4}", text):
        return [{"format": "ISO8601"}, {"format": "mixed", "yearfirst": True}]
    # pandas warns if the day and the month cannot change places.
    text = re.sub(r"^\d\d?([-/. ])\d\d?(?=\1)", r"01\g<1>02", text)
    format_of = require("pandas.tseries.api", "pandas").guess_datetime_format
    return [
        {"format": format_of(text, dayfirst) or "mixed", "dayfirst": dayfirst}
        for dayfirst in (False, True)
    ]
