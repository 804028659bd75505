"""Frozen sensors, frozen networks, and outages that are written as zeros.

A sound sensor repeats its last reading with some chance p, which rounding sets, so its
runs of equal readings have geometric lengths (Feller, "An Introduction to Probability
Theory and Its Applications", volume 1). A run is frozen if it is longer than

    limit = 1 + 2 log(1e-6) / log(p).

The factor two allows for calm spells. The estimate of p counts each run once and caps
its length, so a record may be frozen for most of its time and still teach the limit.
The rows in which most sensors repeat themselves have runs too, and a limit by the same
formula. A *resting value*, such as the zero of a dry spell, has a separate limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array
from .resting import geometric_limit, resting_limits, staircase_limit, zero_limit
from .runs import Runs, run_positions, whole_runs

# The number of resting values that are remembered for each sensor.
_N_RESTING = 4
# "Most" sensors are this share of those that are read, as some have other loggers.
_QUORUM = 0.75
# Fewer sensors than this repeat themselves together by chance.
_LEAST_SENSORS = 3
# Zero is rare at a sensor that has it in less than this share of its readings.
_RARE_ZERO = 0.01
# Zero is the background of rows that are this wide, if it has this share of most rows.
_WIDE = 64
_BACKGROUND = 0.15
# If more than this share of such rows are mostly zero, they are dry days, not outages.
_MOST_OUTAGES = 0.25


class Standstill(NamedTuple):
    """What a `RunTest` finds in readings. Each field is of their shape, (n, m).

    Attributes
    ----------
    positions : the number of each reading within its run
    limits : how many readings that run may have
    is_resting : whether the reading is a resting value of its sensor
    in_outage : whether it is frozen or zero together with most others of its row
    """

    positions: Array
    limits: Array
    is_resting: Array
    in_outage: Array

    @property
    def flags(self) -> Array:
        """Whether each reading is frozen, by itself and the rows before it."""
        return (self.positions > self.limits) | self.in_outage

    def in_hindsight(self, flags: Array, readings: Array) -> Array:
        """Extend flags to all the false readings of their runs.

        A run begins with the last true reading, unless it is an outage of zeros. A dry
        spell that goes on through an outage is false only during it.
        """
        if not flags.any():
            return flags
        is_at_rest = self.is_resting & (self.positions <= self.limits)
        in_frozen_run = whole_runs(flags & ~is_at_rest, self.positions)
        return flags | (in_frozen_run & ((self.positions > 1) | (readings == 0)))


@record("run_test")
@dataclass(frozen=True, eq=False)
class RunTest:
    """How long each of m sensors, and all of them at once, may stand still.

    Attributes
    ----------
    limits : of shape (m,): the longest sound run; NaN if that is not known
    resting_values, resting_limits : of shape (k, m): values that have a separate limit
    network_limit : the longest sound run of most sensors at once
    zero_limits : of shape (m,): the longest sound run of zeros at most sensors at once.
        It is zero for a sensor that seldom reads zero, and infinite for a rain gauge.
    """

    limits: Array
    resting_values: Array
    resting_limits: Array
    network_limit: float
    zero_limits: Array

    def judge(self, readings: Array, window: int | None = None) -> Standstill:
        """Judge rows of shape (n, m), each by up to `window` earlier ones, or all."""
        positions = run_positions(readings, window)
        limits = np.broadcast_to(self.limits, readings.shape)
        is_resting = np.zeros(readings.shape, dtype=bool)
        for value, limit in zip(self.resting_values, self.resting_limits):
            # The value may have been read or stored in single precision.
            is_here = np.abs(readings - value) <= 1e-7 * np.abs(value)
            limits = np.where(is_here, limit, limits)
            is_resting |= is_here
        if window is not None:
            # A longer run cannot be seen, so the allowance for calm spells gives way.
            is_near = (limits > window) & (limits < 2 * window) & ~is_resting
            limits = np.where(is_near, window, limits)

        may_vote = (positions > 0) & ~is_resting
        in_outage = _if_most(positions > self.network_limit, may_vote)
        is_zero = readings == 0
        if is_zero.any():
            may_vote = (positions > 0) & np.isfinite(self.zero_limits)
            votes = _if_most(is_zero & (positions > self.zero_limits), may_vote)
            in_outage |= is_zero & votes.any(axis=1, keepdims=True)
        return Standstill(positions, limits, is_resting, in_outage)

    def at(self, sensors: Array) -> "RunTest":
        """Return the test of some sensors. Fewer of them repeat together for longer."""
        if np.array_equal(sensors, np.arange(len(self.limits))):
            return self
        limits = self.limits[sensors]
        return RunTest(
            limits,
            self.resting_values[:, sensors],
            self.resting_limits[:, sensors],
            max(self.network_limit, np.fmin.reduce(limits, initial=np.inf) / 2),
            self.zero_limits[sensors],
        )


def _if_most(votes: Array, may_vote: Array) -> Array:
    """Return the votes in the rows that have a quorum of them, and none elsewhere."""
    votes = votes & may_vote
    n_needed = np.maximum(_QUORUM * may_vote.sum(axis=1), _LEAST_SENSORS)
    return votes & (votes.sum(axis=1) >= n_needed)[:, None]


def fit_run_test(rows: Array, on_background: Array | None = None) -> RunTest:
    """Return the test of consecutive rows (n, m), which may have gaps and faults.

    If the rows are only a part of the record, `on_background` (m,) has what
    `background_sensors` finds in all of it.
    """
    if on_background is None:
        on_background = background_sensors(rows)
    test = _fit_once(rows, on_background)
    # At a few sensors, an outage passes for a resting value by chance.
    is_outage = np.asarray(test.judge(rows).in_outage.any(axis=1))
    if is_outage.any():
        return _fit_once(np.where(is_outage[:, None], np.nan, rows), on_background)
    return test


def background_sensors(rows: Array) -> Array:
    """Return a mask (m,) of the columns of rows (n, m) that show a background of zeros.

    A pixel that only one object covers has too few runs to show that by itself. The
    thermometers among many rain gauges do not show it: they are zero only in outages.
    """
    n_sensors = rows.shape[1]
    if n_sensors < _WIDE or not len(rows):
        return np.zeros(n_sensors, dtype=bool)
    is_zero = rows == 0
    zero_share = np.count_nonzero(is_zero, axis=1) / n_sensors
    if np.median(zero_share) <= _BACKGROUND:
        return np.zeros(n_sensors, dtype=bool)
    may_be_outage = zero_share >= _QUORUM
    if may_be_outage.mean() > _MOST_OUTAGES:
        return np.ones(n_sensors, dtype=bool)
    return is_zero[~may_be_outage].mean(axis=0) >= _RARE_ZERO


def _fit_once(rows: Array, on_background: Array) -> RunTest:
    """Learn the limits and the resting values, and then the tests of the network."""
    n_sensors = rows.shape[1]
    runs = Runs.of(rows)
    limits = geometric_limit(runs.length, runs.column, n_sensors)
    resting = np.full((2, _N_RESTING + 1, n_sensors), np.nan)

    n_runs = np.bincount(runs.column, minlength=n_sensors)
    is_constant = n_runs[runs.column] == 1
    resting[0, 0, runs.column[is_constant]] = runs.value[is_constant]
    resting[1, 0] = np.inf
    # Zero is examined in any case, since a closing day is a run of one reading.
    is_examined = (runs.length > limits[runs.column] / 2) | (runs.value == 0)
    resting[0, -1, on_background] = 0
    resting[1, -1, on_background] = np.inf
    is_examined &= ~(on_background[runs.column] & (runs.value == 0))
    zero_limits = np.full(n_sensors, np.inf)
    is_zero_row = np.asarray(_if_most(rows == 0, ~np.isnan(rows)).any(axis=1))
    examined_sensors: list[int] = np.unique(
        runs.column[is_examined & ~is_constant]
    ).tolist()
    for sensor in examined_sensors:
        sensor_runs = runs.in_column(sensor)
        zero_limits[sensor] = zero_limit(sensor_runs)
        found = resting_limits(sensor_runs, limits[sensor], is_zero_row)[:, :_N_RESTING]
        resting[:, : found.shape[1], sensor] = found
        limits[sensor] = max(limits[sensor], staircase_limit(sensor_runs, found[0]))
    values, value_limits = resting[:, ~np.isnan(resting[0]).all(axis=1)]

    test = RunTest(limits, values, value_limits, np.inf, np.full(n_sensors, np.inf))
    standstill = test.judge(rows)
    zero_limits[_is_zero_rare(standstill, rows)] = 0
    zero_limits[on_background] = np.inf
    network_limit = _network_limit(standstill)
    return replace(test, network_limit=network_limit, zero_limits=zero_limits)


def _network_limit(found: Standstill) -> float:
    """Return the limit on the runs of rows in which most sensors repeat themselves."""
    may_vote = (found.positions > 0) & ~found.is_resting
    repeats = np.asarray(_if_most(found.positions > 1, may_vote).any(axis=1))
    repeats = repeats[may_vote.sum(axis=1) >= _LEAST_SENSORS]
    lengths = np.diff(np.flatnonzero(~repeats), append=len(repeats))
    return float(geometric_limit(lengths, np.zeros_like(lengths), 1)[0])


def _is_zero_rare(found: Standstill, rows: Array) -> Array:
    """Tell which sensors seldom read zero, apart from frozen runs and rows of zeros."""
    is_zero = rows == 0
    is_counted = found.positions > 0
    is_counted &= ~_if_most(is_zero, is_counted & ~found.is_resting)
    is_counted &= ~found.flags
    rests_at_zero = (is_zero & found.is_resting).any(axis=0)
    n_zeros = np.count_nonzero(is_zero & is_counted, axis=0)
    # Half a zero is added, since a few readings without one prove nothing.
    is_rare = n_zeros + 0.5 < _RARE_ZERO * np.count_nonzero(is_counted, axis=0)
    return is_rare & ~rests_at_zero
