"""What one call does about faults: it warns of them, or drops them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._data import Layout
from ..._inference import Decoder
from ..._inference.decoder import Decoded
from ..._inference.faults import FaultDetector
from ..._inference.faults.far_fills import far_fills
from ..._inference.faults.series import SeriesTests
from ..._statistics.screening import Fault, Fences
from ..._statistics.screening.long_runs import frozen_readings, has_held_run
from ..._utils.typing import Array
from ..._utils.warning import warn
from .check import FaultCheck, ImputerCheck
from .messages import check_on_fault, warn_of_fault
from .sampler_check import SamplerCheck


@dataclass(eq=False)
class Watch:
    """Warns of one blatant fault in a call, however many chunks and threads it has.

    Attributes
    ----------
    fences : of the columns that it is shown, or None to warn of nothing
    name : that of the call's argument
    entries : the flat entry of each column, unless they are all entries
    series_tests : tell how long the columns may stand still
    """

    fences: Fences | None
    layout: Layout
    name: str
    entries: Array | None = None
    series_tests: SeriesTests | None = None
    _reported: dict[str, Fault] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, check: FaultCheck, layout: Layout, on_fault: str, name: str | None
    ) -> "Watch":
        """Prepare for a call whose argument has this `name`; None warns of nothing."""
        if check_on_fault(on_fault) != "warn" or name is None:
            return cls(None, layout, "")
        return cls(
            check.reading_fences, layout, name, check.entries, check.series_tests
        )

    @property
    def has_warned(self) -> bool:
        """Whether it has warned of a fault."""
        return bool(self._reported)

    def __call__(self, rows: Array, first_row: int = 0) -> None:
        """Look at readings of shape (n, m), which begin at the call's `first_row`."""
        if self.fences is None or self._reported:
            return
        fault = Fault.first(self.fences.blatant(rows), rows, first_row)
        fault = fault or self._first_frozen(rows, first_row)
        # `setdefault` is atomic, and unlike a lock it can be sent to a cluster.
        if fault and self._reported.setdefault("fault", fault) is fault:
            if self.entries is not None:
                fault = fault._replace(entry=int(self.entries[fault.entry]))
            warn_of_fault(fault, self.layout, self.name)

    def _first_frozen(self, rows: Array, first_row: int) -> Fault | None:
        """Return the first false reading of a blatant frozen run, if there is one."""
        if self.series_tests is None or not has_held_run(rows):
            return None
        test = self.series_tests.run_test
        if test is None:
            return None
        fault = Fault.first(frozen_readings(rows, test), rows, first_row)
        return fault._replace(cause="frozen") if fault else None


@dataclass(eq=False)
class FillWatch:
    """Warns once in a call of a fill that lies far outside all that was read.

    Attributes
    ----------
    extremes : of shape (2, P): those of the training data, or None to warn of nothing
    """

    extremes: Array | None
    layout: Layout
    _reported: dict[str, Fault] = field(default_factory=dict, init=False)

    def __call__(self, filled: Array, readings: Array, entries: Array | slice) -> None:
        """Look at flat tensors (n, P), from readings (n, m) at some flat entries."""
        if self.extremes is None or self._reported:
            return
        flags = far_fills(filled, self.extremes, readings, entries)
        fill = None if flags is None else Fault.first(flags, filled)
        if fill and self._reported.setdefault("fill", fill) is fill:
            low, high = self.extremes[:, fill.entry]
            warn(
                f"The estimate {fill.value:.4g} at {self.layout.describe(fill.entry)} "
                f"lies far outside all that was read: the training data there run from "
                f"{low:.4g} to {high:.4g}. Faulty values may have misled the fit, or "
                "the readings are unlike the training data. Look at fault_table, set "
                "on_fault='drop' or valid_range, or confine the results with bounds."
            )


@dataclass(eq=False)
class Guard:
    """A sampler's decoder for the length of one call, with its handling of faults.

    Attributes
    ----------
    watch : is shown the readings
    detector : if faults are to be dropped
    fill_watch : is shown the results, if some readings are missing
    """

    decoder: Decoder
    layout: Layout
    watch: Watch
    detector: FaultDetector | None = None
    fill_watch: FillWatch | None = None

    @classmethod
    def of(
        cls, check: SamplerCheck, layout: Layout, on_fault: str, name: str | None
    ) -> "Guard":
        """Prepare for a call whose argument has this `name`; None warns of no fault."""
        watch = Watch.of(check, layout, on_fault, name)
        detector = check.detector if on_fault == "drop" else None
        fill_watch = FillWatch(check.faults.extremes, layout)
        return cls(check.decoder, layout, watch, detector, fill_watch)

    @cached_property
    def memory(self) -> int:
        """How many earlier rows a result depends on."""
        return self.decoder.memory + (self.detector.memory if self.detector else 0)

    def prepare(self, readings: Array, n_past: int = 0) -> tuple[Array, int]:
        """Return the rows of readings (n, m) that the decoder needs, less the dropped.

        The number of those that only lead in comes with them.
        """
        if self.detector is None:
            return readings, n_past
        start = max(n_past - self.decoder.memory, 0)
        flags = self.detector.flag(readings, start)
        return np.where(flags, np.nan, readings[start:]), n_past - start

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return what the decoder makes of readings (n, m), less the dropped ones."""
        readings, n_past = self.prepare(readings, n_past)
        decoded = self.decoder.decode(readings, return_std, dtype, n_past)
        # A full set of readings is the case that the fit has tried on held-out data.
        is_missing = np.isnan(readings)
        lacks_readings = is_missing.any() and is_missing[:, self.decoder.usable].any()
        if self.fill_watch and lacks_readings and not self.watch.has_warned:
            self.fill_watch(decoded[0], readings, self.decoder.entries)
        return decoded


class RowGuard:
    """An imputer's handling of faults, for the length of one call.

    Attributes
    ----------
    watch : is shown the rows of X
    memory : how many earlier rows the dropping of a value depends on
    """

    def __init__(self, check: ImputerCheck, layout: Layout, on_fault: str) -> None:
        self.watch = Watch.of(check, layout, on_fault, "X")
        self._detector = check.detector if on_fault == "drop" else None
        self._fill_watch = FillWatch(check.faults.extremes, layout)
        self.memory = self._detector.memory if self._detector else 0

    def drop(self, rows: Array, n_past: int = 0) -> Array:
        """Return rows (n, P) after the first `n_past`, with NaN for dropped values."""
        if self._detector is None:
            return rows[n_past:]
        return np.where(self._detector.flag(rows, n_past), np.nan, rows[n_past:])

    def check_fills(self, filled: Array, rows: Array) -> None:
        """Warn if `rows`, as `drop` gave them, were `filled` with far-out values."""
        if not self.watch.has_warned:
            self._fill_watch(filled, rows, slice(None))
