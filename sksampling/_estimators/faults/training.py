"""Screen training data, and warn of their faults or drop them."""

from typing import Any, NamedTuple

import numpy as np

from ..._data import Layout
from ..._statistics.moments import Moments, Plan
from ..._statistics.passes import TrainingData
from ..._statistics.screening import screen_rows
from ..._statistics.screening.training import gather_screened
from ..._utils.typing import Array, Blocks
from .check import FaultRecord
from .messages import check_on_fault, warn_of_fault


class ScreenedTensors(NamedTuple):
    """A sampler's training data and their moments, less any dropped faults."""

    data: TrainingData
    moments: Moments
    faults: FaultRecord
    has_dropped: bool


class ScreenedRecord(NamedTuple):
    """An imputer's flat training rows, with NaN for any dropped faults."""

    rows: Array
    faults: FaultRecord
    has_warned: bool


def screen_tensors(
    tensors: Blocks,
    plan: Plan,
    layout: Layout,
    on_fault: str,
    valid_range: Any,
    earlier_moments: Moments | None = None,
    earlier_faults: FaultRecord | None = None,
) -> ScreenedTensors:
    """Take the moments of tensors, or add them to those of a stream."""
    fences = earlier_faults.fences if earlier_faults else None
    found = gather_screened(tensors, plan, on_fault, earlier_moments, fences)
    warn_of_fault(found.fault, layout, "X")
    faults = FaultRecord(found.fences)
    return ScreenedTensors(found.data, found.moments, faults, found.has_dropped)


def screen_record(
    rows: Array, layout: Layout, on_fault: str, valid_range: Any, looks_ahead: bool
) -> ScreenedRecord:
    """Screen flat rows of shape (n, P), in the order and the runs of the layout."""
    screen, fault = screen_rows(rows), None
    if check_on_fault(on_fault) == "drop":
        rows = np.where(screen.flag(rows), np.nan, rows)
    elif on_fault == "warn":
        fault = screen.first_in_block(rows)
        warn_of_fault(fault, layout, "X")
    excerpt = rows[~np.isnan(rows).all(axis=1)]
    length = int(np.clip(2**22 // rows.shape[1], 32, 512)) // 8
    if len(excerpt) > 8 * length:
        starts = np.linspace(0, len(excerpt) - length, 8).astype(int)
        excerpt = excerpt[(starts[:, None] + np.arange(length)).ravel()]
    return ScreenedRecord(rows, FaultRecord(screen.fences, excerpt), fault is not None)
