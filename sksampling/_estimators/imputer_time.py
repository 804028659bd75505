"""What an imputer knows of time: its samples' times, periods and longest gap."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Layout
from .._data.times.reading import times_of
from .._data.times.samples import SampleTimes
from .._data.times.spans import is_in_seconds, is_span, read_length, year_of
from .._data.times.timeline import Timeline
from .._inference.imputation.series.interpolation import gap_spans, runs_of_gaps
from .._utils.records import record
from .._utils.typing import Array
from .._utils.warning import warn

_DAY = 86400.0


@record("imputer_timing")
@dataclass(frozen=True, eq=False)
class Timing:
    """The times of the training samples, by which later ones are read.

    Attributes
    ----------
    clock : that of the training times; empty if there were none
    row_step : the median time from one training sample to the next
    row_length : the time that a row stands for in a period. On an ordinary calendar it
        is the mean step, so twelve months are a year and five business days a week.
    max_gap : the longest gap to fill, or None for no limit
    is_gap_a_span : whether that is a time, and no number of rows
    """

    clock: str
    row_step: float
    row_length: float
    max_gap: float | None
    is_gap_a_span: bool

    @classmethod
    def of(cls, times: SampleTimes, timeline: Timeline, max_gap: Any) -> "Timing":
        """Check the parameter `max_gap` against the training times."""
        if max_gap is None:
            length = None
        else:
            length = read_length(max_gap, "max_gap", times.clock, row_step=1.0)
        is_calendar = timeline.step is not None and is_in_seconds(times.clock)
        row_length = times.mean_step if is_calendar else times.step
        return cls(times.clock, times.step, row_length, length, is_span(max_gap))

    def in_rows(self, period: float) -> float:
        """Return a period in rows. On a calendar of unequal steps it is rounded."""
        rows = period / self.row_length
        return float(round(rows, 6 if self.row_length == self.row_step else 0))

    def read_period(self, period: Any) -> float:
        """Return a period given in rows or as a span, in the unit of the times."""
        length = read_length(period, "periods", self.clock, self.row_length)
        if not is_span(period) and self.row_length != self.row_step:
            # Holidays and the ends of the record put the mean step a little off.
            for known in calendar_periods(self.clock):
                if abs(length / known - 1) < 0.06:
                    return known
        return length

    def read(self, layout: Layout, X: Any, n_samples: int) -> SampleTimes:
        """Check the times of X, and return them in the unit of the training times.

        They have the training clock only if their origin is that clock's too.
        """
        found = times_of(X, layout.labels, layout.sample_dim)
        if found is None:
            return SampleTimes.even(n_samples, self.row_step)
        times = SampleTimes.of(found, layout.timeline.check_uneven(found)[0])
        if times.clock == self.clock:
            return times
        if is_in_seconds(times.clock) and is_in_seconds(self.clock):
            return replace(times, clock="")
        # The units cannot be compared, so the usual step is taken to be the fit's.
        values = (times.values - times.values[0]) * self.row_step / times.step
        return SampleTimes(values, times.restarts, "")

    def is_too_long(self, rows: Array, times: Array) -> Array:
        """Mark the cells of (n, P) rows at (n,) times whose gap is beyond `max_gap`."""
        if self.max_gap is None:
            return np.zeros(rows.shape, dtype=bool)
        if not self.is_gap_a_span:
            return np.asarray(runs_of_gaps(rows) > self.max_gap)
        # The margin is for rounding in times that count seconds since 1970.
        spans = gap_spans(rows, times, self.row_step)
        return np.asarray(spans > self.max_gap + 1e-3 * self.row_step)


def read_training_times(
    layout: Layout, X: Any, n_samples: int
) -> tuple[Layout, SampleTimes]:
    """Check the order of X. Return a layout that remembers its times, and those."""
    found = times_of(X, layout.labels, layout.sample_dim)
    if found is None:
        return layout, SampleTimes.even(n_samples)
    timeline = Timeline.of_uneven(found)
    return replace(layout, timeline=timeline), SampleTimes.of(found, timeline.restarts)


def read_periods(
    periods: Any, history: int, timing: Timing, times: SampleTimes
) -> list[float] | None:
    """Return the parameter `periods` in the unit of the times, or None for "auto"."""
    if periods is None:
        return []
    if isinstance(periods, str) and periods == "auto":
        return None
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        periods = [periods]
    lengths = set()
    for period in periods:
        if not history:
            warn("periods has no effect without history. Set history to 1 or more.")
            break
        length = timing.read_period(period)
        if length < 1.99 * timing.row_length:
            raise ValueError(
                "A period must last two rows or more, or no cycle shows; "
                f"got {period!r}."
            )
        if length <= np.ptp(times.values) + times.step:
            lengths.add(length)
        else:
            warn(
                f"The period {period!r} is longer than the training data, and is left "
                "out."
            )
    return sorted(lengths)


def calendar_periods(clock: str) -> list[float]:
    """Return the day, the week and the year in seconds, if the clock counts those."""
    return [_DAY, 7 * _DAY, year_of(clock)] if is_in_seconds(clock) else []
