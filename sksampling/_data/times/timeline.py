"""The order and the step of samples, for estimators that use the past."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array
from ..._utils.warning import warn
from .calendars import calendar_steps
from .clocks import AWARE, NAIVE
from .reading import Times
from .repeats import remember

#: The least and the greatest of the usual steps.
StepRange = tuple[float, float]

# Steps of one series differ by less than this, and a skipped sample by more.
_UNEVEN = 1.5
# Calendar months differ by less than this, so that a fit need not have seen February.
_OTHER_STEP = 1.12


@record("timeline")
@dataclass(frozen=True, eq=False)
class Timeline:
    """What the training samples' times have shown.

    Attributes
    ----------
    restarts : the numbers of the samples, after the first, at which a run starts
    clock : that of the times
    step : the range of the usual steps, once there are two samples
    last : the last sample's time as a number and as text, and its run; None if unknown
    seen : keys of some of the times, if their order does not matter
    """

    restarts: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    clock: str = ""
    step: StepRange | None = None
    last: tuple[float, str, str] | None = None
    seen: Array = field(default_factory=lambda: np.zeros(0, dtype=np.uint64))

    def noting(self, times: Times | None) -> "Timeline":
        """Add a batch in any order, and warn if it repeats earlier times."""
        return replace(self, seen=remember(self.seen, times)) if times else self

    def extended(self, times: Times | None, n_seen: int) -> "Timeline":
        """Check that a batch follows `n_seen` samples, and add it to them."""
        if times is None:
            return replace(self, last=None)
        before = None
        if self.last:
            end, shown, run = self.last
            before = Times(self.clock, end, np.zeros(1), [shown], np.array([run]))
        starts, usual = self.check(before, times, is_stream=True)
        restarts = np.append(self.restarts, starts + n_seen - bool(before))
        end = float(times.start + times.offsets[-1])
        last = end, str(times.shown[-1]), times.runs[-1]
        return Timeline(restarts, times.clock, self.step or usual, last)

    @classmethod
    def of_uneven(cls, times: Times) -> "Timeline":
        """Check the order of training times. They have a step only if they are even."""
        restarts, step = cls().check_uneven(times)
        return cls(restarts, times.clock, step)

    def check_uneven(self, times: Times) -> tuple[Array, StepRange | None]:
        """Refuse another order, and even times at another step than an even fit's.

        Returns the restarts, and the step if the times are even.
        """
        steps, restarts = self._ordered_steps([times])
        usual = _usual(steps)
        if usual is None or _is_uneven(steps, usual).any():
            return restarts, None
        # Two or three times can be even by chance.
        if self.step and self._is_comparable(times.clock) and len(steps) > 2:
            _check_step(usual, self.step, times.clock)
        return restarts, usual

    def check(
        self, *batches: Times | None, is_stream: bool = False
    ) -> tuple[Array, StepRange | None]:
        """Refuse another order or step, and return the restarts and the usual step."""
        pieces = [times for times in batches if times]
        if not pieces:
            return self.restarts[:0], None
        steps, restarts = self._ordered_steps(pieces)
        usual = _usual(steps)
        clock = pieces[0].clock
        fitted = self.step if self._is_comparable(clock) else None
        if self.step and not fitted:
            warn(
                f"The time step is not checked: these times are {clock}, and those of "
                f"the training data were {self.clock}. Spell them alike."
            )
        if fitted:
            joint = len(pieces[0].offsets) - 1
            for part in steps[:joint], steps[joint + 1 :]:
                if len(part) > 1:
                    _check_step(_usual(part), fitted, clock)
            # A stream may resume after a pause, but a call must keep the step.
            if not is_stream:
                _check_step(usual, fitted, clock)
        if usual:
            is_uneven = _is_uneven(steps, fitted or usual)
            if is_uneven.any():
                warn(
                    "With history, samples are taken to be evenly spaced, but "
                    f"{_pair(pieces, is_uneven.argmax())}. Insert samples of NaN for "
                    "missing times."
                )
        return restarts, usual

    def _is_comparable(self, clock: str) -> bool:
        """Tell whether steps on a clock have the unit of the training data's."""
        return clock == self.clock or "numbers" not in clock + self.clock

    def _ordered_steps(self, pieces: list[Times]) -> tuple[Array, Array]:
        """Check the order. Return the calendar's steps (NaN at restarts), and those."""
        clock = pieces[0].clock
        if clock != pieces[-1].clock:
            raise ValueError(
                f"The earlier times are {clock}, and the later ones are "
                f"{pieces[-1].clock}, so their order is unknown. Spell them alike, "
                "with tz_localize or convert_calendar."
            )
        for times in pieces:
            _check_known(times)
        steps, restarts = steps_and_restarts(pieces)
        _check_order(pieces, steps, restarts)
        if clock in (NAIVE, AWARE):
            seconds = np.concatenate([times.start + times.offsets for times in pieces])
            fitted = self.step if self._is_comparable(clock) else None
            counted = calendar_steps(seconds, fitted[1] if fitted else None)
            # Seconds since 1970 have lost digits that the other steps keep.
            steps = np.where(counted == np.diff(seconds), steps, counted)
        steps[restarts - 1] = np.nan
        return steps, restarts


def steps_and_restarts(pieces: list[Times]) -> tuple[Array, Array]:
    """Return the steps, and the rows at which time starts again under another label."""
    offsets = [times.start - pieces[0].start + times.offsets for times in pieces]
    steps = np.diff(np.concatenate(offsets))
    runs = np.concatenate([times.runs for times in pieces])
    is_new = runs[1:] != runs[:-1]
    usual = _usual(steps)
    if usual and (steps > 0).all():  # time goes on under a label such as the year
        is_new &= steps > _UNEVEN * usual[0]
    return steps, np.flatnonzero(is_new) + 1


def _check_known(times: Times) -> None:
    """Refuse a sample without a time."""
    is_unknown = np.isnan(times.start + times.offsets)
    if is_unknown.any():
        row = int(is_unknown.argmax())
        raise ValueError(
            f"Row {row} has no time ({times.shown[row]}). With history every sample "
            "needs one: drop such rows, as with X[X.index.notna()], or give them their "
            "times."
        )


def _check_order(pieces: list[Times], steps: Array, restarts: Array) -> None:
    """Refuse runs that are mixed, and times that do not rise within a run."""
    is_late = ~(steps > 0)
    runs = np.concatenate([times.runs for times in pieces])[[0, *restarts]]
    if is_late.any() and len(set(runs)) < len(runs):
        raise ValueError(
            "With history, the samples of each run must be together and in time order, "
            "but a run's labels come back after another's. Sort the samples by run and "
            "then by time, and pass a past for one run at a time."
        )
    is_late[restarts - 1] = False
    if is_late.any():
        at = is_late.argmax()
        advice = " If the clocks went back, use tz_localize(zone, ambiguous='infer')."
        is_autumn = pieces[0].clock == NAIVE and steps[at] >= -3600
        raise ValueError(
            f"With history, samples must be in time order, but {_pair(pieces, at)}. "
            "Sort them by time, drop repeated times, and split them without shuffling."
            + (advice if is_autumn else "")
        )


def _check_step(usual: StepRange | None, fitted: StepRange, clock: str) -> None:
    """Refuse a usual step that is not the fitted one."""
    if usual and not fitted[0] / _OTHER_STEP < np.mean(usual) < fitted[1] * _OTHER_STEP:
        now, before = (
            f"{step:g}" if "numbers" in clock else timedelta(seconds=step)
            for step in (usual[0], fitted[0])
        )
        raise ValueError(
            f"With history, the time step must be that of the training data, {before}, "
            f"but these samples are {now} apart. Resample them to that step, with NaN "
            "where nothing was read, or fit again at this one."
        )


def _is_uneven(steps: Array, usual: StepRange) -> Array:
    """Mark the steps that are far from the usual ones."""
    low, high = usual
    return np.asarray((steps > _UNEVEN * low) | (steps * _UNEVEN < high))


def _usual(steps: Array) -> StepRange | None:
    """Return the range of the steps that are near their median."""
    steps = np.sort(steps[steps > 0])
    if not steps.size:
        return None
    ratios = steps / steps[(len(steps) - 1) // 2]
    near = steps[(ratios < _UNEVEN) & (ratios * _UNEVEN > 1)]
    return float(near[0]), float(near[-1])


def _pair(pieces: list[Times], at: int | np.integer) -> str:
    """Name the two times of a step, for a message."""
    shown = [time for times in pieces for time in times.shown]
    return f"{shown[at + 1]} follows {shown[at]}"
