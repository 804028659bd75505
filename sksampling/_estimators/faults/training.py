"""Screen training data, and warn of their faults or drop them.

With "warn", only blatant faults are looked for, which costs next to nothing. With
"drop", the record is cleaned of every kind of fault if it fits in memory.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._data import Layout
from ..._inference.faults.cleaning import LEAST_ROWS, clean_record, frozen_runs
from ..._inference.faults.spikes import fit_spike_test
from ..._statistics.moments import Moments, Plan, spread_rows
from ..._statistics.passes import Chain, TrainingData
from ..._statistics.screening.bulk import beyond
from ..._statistics.screening.frozen import fit_run_test
from ..._statistics.screening.long_runs import read_columns
from ..._statistics.screening.screen import learn_screen
from ..._statistics.screening.survey import (
    Masked,
    Survey,
    excerpt_size,
    extremes_of,
    sample_size,
)
from ..._statistics.screening.training import (
    gather,
    inspect,
    remembered_rows,
    with_long_runs,
)
from ..._utils.progress import announce
from ..._utils.typing import Array, Blocks
from ..._utils.warning import warn
from ...exceptions import FaultyReadingWarning
from ..bounds import read_bounds
from .check import FaultRecord
from .messages import check_on_fault, warn_of_fault

# A sampler reads up to so many values into memory, to clean them.
_MOST_CLEANED = 2**22
# Without "drop", an imputer learns the tests of its series from up to so many values.
_MOST_LEARNED = 2**22
# An imputer's excerpt is stored with the fit, so its rows and values are limited.
_EXCERPT_ROWS = 512
_EXCERPT_VALUES = 2**22
# This many stretches of it sample the seasons, and are still long enough to show runs.
_N_STRETCHES = 8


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
    """Take the moments of a sampler's tensors, or add them to those of a stream.

    `on_fault` and `valid_range` are the sampler's parameters, as the user gave them.
    """
    valid_range = read_bounds(layout, valid_range, "valid_range")
    if check_on_fault(on_fault) == "ignore":
        data, moments = gather(tensors, plan, earlier_moments)
        return ScreenedTensors(data, moments, FaultRecord(valid_range), False)
    is_small = math.prod(tensors.shape) <= _MOST_CLEANED
    if on_fault == "drop" and is_small and tensors.shape[0] >= LEAST_ROWS:
        return _clean_tensors(
            tensors, plan, valid_range, earlier_moments, earlier_faults
        )

    fences = earlier_faults.fences if earlier_faults else None
    data, moments, screen, is_suspect, survey = inspect(
        tensors, plan, valid_range, earlier_moments, fences
    )
    faults = FaultRecord(valid_range, screen.fences)
    if survey:
        excerpt = np.concatenate(survey.excerpt)
        faults = replace(faults, extremes=survey.extremes, excerpt=excerpt)
    has_dropped = is_suspect and on_fault == "drop"
    if has_dropped:
        del data, moments  # before their successors take as much memory again
        data, moments = gather(Masked(tensors, screen.mask), plan, earlier_moments)
    elif is_suspect:
        fault = screen.first_fault(tensors)
        warn_of_fault(fault, layout, "X")
        faults = replace(faults, training="faulty" if fault else "raw")
    return ScreenedTensors(
        data, moments, _merge_records(earlier_faults, faults), has_dropped
    )


def screen_record(
    rows: Array, layout: Layout, on_fault: str, valid_range: Any, looks_ahead: bool
) -> ScreenedRecord:
    """Screen an imputer's flat rows, of shape (n, P).

    `on_fault` and `valid_range` are its parameters, as the user gave them. With
    `looks_ahead`, the flags of later calls may depend on later rows.
    """
    valid_range = read_bounds(layout, valid_range, "valid_range")
    fault = None
    if check_on_fault(on_fault) == "drop":
        flags, faults = _clean(rows, valid_range)
        rows = np.where(flags, np.nan, rows)
        sound_rows = rows
    else:
        tensors = Chain([rows])
        survey = Survey.of(tensors)
        screen = learn_screen(tensors, survey, valid_range)
        screen = with_long_runs(screen, tensors, survey)
        flags = screen.flag(rows)
        if on_fault == "warn" and flags.any():
            fault = screen.first_in_block(rows)
            warn_of_fault(fault, layout, "X")
        training = "faulty" if flags.any() else "raw"
        faults = FaultRecord(valid_range, screen.fences, training=training)
        sound_rows = np.where(flags, np.nan, rows) if flags.any() else rows
        if rows.size <= _MOST_LEARNED:
            run_test = fit_run_test(sound_rows)
            sound_rows = np.where(frozen_runs(rows, run_test), np.nan, sound_rows)
            spike_test = fit_spike_test(sound_rows)
            faults = replace(faults, run_test=run_test, spike_test=spike_test)
    faults = replace(
        faults,
        extremes=extremes_of(rows if on_fault == "ignore" else sound_rows),
        excerpt=_excerpt(sound_rows, in_stretches=faults.run_test is None),
        looks_ahead=looks_ahead,
    )
    return ScreenedRecord(rows, faults, fault is not None)


def _clean(
    rows: Array,
    valid_range: Array | None,
    earlier_rows: Array | None = None,
    n_lead: int = 0,
) -> tuple[Array, FaultRecord]:
    """Return the flags (n - n_lead, P) of `clean_record`, and what it has learned."""
    announce("Looking for faults")
    cleaning = clean_record(rows, valid_range, earlier_rows, n_lead)
    is_left = ~np.isnan(rows[n_lead:]) & ~cleaning.flags
    if earlier_rows is None and cleaning.flags.any() and not is_left.any():
        raise ValueError(
            "Every value of X is a fault, so there is nothing to learn from. Check "
            "the units of X and valid_range, or set on_fault='ignore'."
        )
    if valid_range is not None:
        _warn_if_mostly_invalid(rows[n_lead:], valid_range)
    faults = FaultRecord(
        valid_range,
        cleaning.fences,
        run_test=cleaning.run_test,
        spike_test=cleaning.spike_test,
        training="cleaned",
    )
    return cleaning.flags, faults


def _warn_if_mostly_invalid(rows: Array, valid_range: Array) -> None:
    """Warn if most values of rows (n, P) are outside `valid_range`."""
    n_invalid = np.count_nonzero(beyond(rows, valid_range))
    n_read = np.count_nonzero(~np.isnan(rows))
    if 2 * n_invalid > n_read:
        warn(
            f"{n_invalid / n_read:.0%} of the values of X are outside valid_range, and "
            "are dropped. Check that both are in the same units.",
            FaultyReadingWarning,
        )


def _clean_tensors(
    tensors: Blocks,
    plan: Plan,
    valid_range: Array | None,
    earlier_moments: Moments | None,
    earlier_faults: FaultRecord | None,
) -> ScreenedTensors:
    """Drop every kind of fault from tensors, which follow a stream's latest rows."""
    rows = read_columns(tensors, slice(None))
    if np.isinf(rows).any():
        gather(tensors, plan, earlier_moments)  # raises the usual error
    lead = rows[:0]
    remembered = None
    if earlier_faults and earlier_faults.excerpt is not None:
        lead = earlier_faults.excerpt
    if earlier_moments:
        remembered = remembered_rows(earlier_moments, sample_size(tensors.shape[1:]))
    flags, faults = _clean(np.vstack([lead, rows]), valid_range, remembered, len(lead))

    has_dropped = bool(flags.any())
    if has_dropped:
        tensors = Masked(tensors, partial(_mask_flagged, flags))
    data, moments = gather(tensors, plan, earlier_moments)
    # The excerpt stays raw, so that a frozen run goes on into a stream's next batch.
    extremes = extremes_of(np.where(flags, np.nan, rows))
    faults = replace(faults, extremes=extremes, excerpt=rows)
    return ScreenedTensors(
        data, moments, _merge_records(earlier_faults, faults), has_dropped
    )


def _mask_flagged(flags: Array, block: Array, start: int) -> Array:
    """Return a block that begins at sample `start`, with NaN at the flags (n, P)."""
    is_fault = flags[start : start + len(block)].reshape(block.shape)
    return np.where(is_fault, np.nan, block) if is_fault.any() else block


def _merge_records(earlier: FaultRecord | None, batch: FaultRecord) -> FaultRecord:
    """Return a stream's record after a batch, with an excerpt of the usual size."""
    excerpt = batch.excerpt
    if earlier is not None:
        if excerpt is not None and earlier.excerpt is not None:
            excerpt = np.concatenate([earlier.excerpt, excerpt])
        extremes = None
        if earlier.extremes is not None and batch.extremes is not None:
            extremes = extremes_of(np.concatenate([earlier.extremes, batch.extremes]))
        batch = replace(batch, extremes=extremes)
        if earlier.training == "faulty":
            batch = replace(batch, training="faulty")
    n_rows = 0 if excerpt is None else excerpt_size(excerpt.shape[1])
    if excerpt is None or not n_rows:
        return replace(batch, excerpt=None)
    # A copy of the end lets go of the rest.
    excerpt = excerpt[-n_rows:].copy() if len(excerpt) > n_rows else excerpt
    return replace(batch, excerpt=excerpt)


def _excerpt(rows: Array, in_stretches: bool) -> Array:
    """Return rows from all over a record, singly or in stretches that show runs.

    Single rows are better where they will do: a few stretches can miss every rush hour.
    """
    is_present = ~np.isnan(rows).all(axis=1)
    present = np.flatnonzero(is_present) if is_present.any() else np.arange(1)
    n_rows = int(np.clip(_EXCERPT_VALUES // rows.shape[1], 32, _EXCERPT_ROWS))
    if not in_stretches:
        return rows[present[spread_rows(len(present), n_rows)]]
    length = n_rows // _N_STRETCHES
    if len(present) <= _N_STRETCHES * length:
        return rows[present]
    starts = np.linspace(0, len(present) - length, _N_STRETCHES).astype(int)
    return rows[present[(starts[:, None] + np.arange(length)).ravel()]]
