"""What one call does about faults."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._data import Layout
from ..._inference import Decoder
from ..._inference.decoder import Decoded
from ..._inference.faults import FaultDetector
from ..._statistics.screening import Fault, Fences
from ..._utils.typing import Array
from .check import ImputerCheck, SamplerCheck
from .messages import check_on_fault, warn_of_fault


@dataclass(eq=False)
class Watch:
    """Warns of one blatant fault in a call, however many chunks and threads it has.

    Attributes
    ----------
    fences : of the columns that it is shown, or None to warn of nothing
    name : that of the call's argument
    entries : the flat entry of each column, unless they are all entries
    """

    fences: Fences | None
    layout: Layout
    name: str
    entries: Array | None = None
    _reported: dict[str, Fault] = field(default_factory=dict, init=False)

    def __call__(self, rows: Array, first_row: int = 0) -> None:
        if self.fences is None or self._reported:
            return
        fault = Fault.first(self.fences.blatant(rows), rows, first_row)
        # `setdefault` is atomic, and unlike a lock it can be sent to a cluster.
        if fault and self._reported.setdefault("fault", fault) is fault:
            if self.entries is not None:
                fault = fault._replace(entry=int(self.entries[fault.entry]))
            warn_of_fault(fault, self.layout, self.name)


@dataclass(eq=False)
class Guard:
    """A decoder for the length of one call, with the call's handling of faults.

    Attributes
    ----------
    watch : is shown the readings
    detector : if faults are to be dropped
    """

    decoder: Decoder
    layout: Layout
    watch: Watch
    detector: FaultDetector | None = None

    @classmethod
    def of(
        cls, check: SamplerCheck, layout: Layout, on_fault: str, name: str | None
    ) -> "Guard":
        """Prepare for a call whose argument has this `name`; None warns of nothing."""
        may_warn = check_on_fault(on_fault) == "warn" and name is not None
        fences = check.reading_fences if may_warn else None
        watch = Watch(fences, layout, name or "X", check.decoder.entries)
        detector = check.detector if on_fault == "drop" else None
        return cls(check.decoder, layout, watch, detector)

    @cached_property
    def memory(self) -> int:
        """How many earlier rows a result depends on."""
        return self.decoder.memory + (self.detector.memory if self.detector else 0)

    def prepare(self, readings: Array, n_past: int = 0) -> tuple[Array, int]:
        """Return the rows that the decoder needs, with NaN for what is dropped.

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
        readings, n_past = self.prepare(readings, n_past)
        return self.decoder.decode(readings, return_std, dtype, n_past)


class RowGuard:
    """An imputer's handling of faults, for the length of one call.

    Attributes
    ----------
    watch : is shown the rows of X
    memory : how many earlier rows the dropping of a value depends on
    """

    def __init__(self, check: ImputerCheck, layout: Layout, on_fault: str) -> None:
        may_warn = check_on_fault(on_fault) == "warn"
        self.watch = Watch(check.reading_fences if may_warn else None, layout, "X")
        self.detector = check.detector if on_fault == "drop" else None
        self.memory = self.detector.memory if self.detector else 0

    def drop(self, rows: Array, n_past: int = 0) -> Array:
        """Return the flat rows after the first `n_past`, with NaN for dropped ones."""
        if self.detector is None:
            return rows[n_past:]
        return np.where(self.detector.flag(rows, n_past), np.nan, rows[n_past:])

    def check_fills(self, filled: Array, rows: Array) -> None:
        """Warn if `rows`, as `drop` gave them, were `filled` with far-out values."""
