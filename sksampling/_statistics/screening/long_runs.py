"""Frozen runs that are long enough to be blatant, found at little cost.

A long run shows as equal values in rows that are far apart. Only the columns in which
such *probes* agree are read whole, and put to the test of `frozen`.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.typing import Array, Blocks
from .frozen import RunTest, background_sensors, fit_run_test
from .runs import Runs

# A blatant run has a quarter of the rows, but at least a day and at most four of hours.
SHORTEST = 24
_LONGEST = 96
# The most values that are read to look at the suspects.
_MOST_VALUES = 2**22


class ColumnFaults(NamedTuple):
    """Faults at known places: `flags` of shape (n, k), at k flat `entries`."""

    entries: Array
    flags: Array


def blatant_length(n_rows: int) -> int:
    """Return the least length of a blatant run in a record of so many rows."""
    return min(max(n_rows // 4, SHORTEST), _LONGEST)


def held_runs(probes: Array, least: int) -> Runs:
    """Return the runs of at least `least` probes, in probes of shape (k, P)."""
    # Most data have hardly a repeat, and skip the encoding.
    may_repeat = ~((probes[1:] < probes[:-1]) | (probes[1:] > probes[:-1]))
    columns = np.flatnonzero(may_repeat.sum(axis=0) >= least - 1)
    runs = Runs.of(probes[:, columns])
    is_long = runs.length >= least
    column, start, value, length = (field[is_long] for field in runs)
    return Runs(columns[column], start, value, length)


def blatant_runs(rows: Array, test: RunTest) -> Array:
    """Flag the repeats in the blatant runs of rows of shape (n, m)."""
    found = test.judge(rows)
    longest = np.maximum(2 * found.limits, blatant_length(len(rows)))
    return found.in_hindsight(found.positions > longest, rows)


def has_held_run(rows: Array) -> bool:
    """Tell quickly whether rows of shape (n, m) may have a blatant run."""
    if len(rows) <= SHORTEST:
        return False
    probes = rows[:: blatant_length(len(rows)) // 4]
    return len(held_runs(probes, 4).column) > 0


def frozen_readings(rows: Array, test: RunTest) -> Array:
    """Return the `blatant_runs` of readings (n, m), judging only the suspects.

    Rows that are all the same are left alone: they are one sample, many times over.
    """
    held = held_runs(rows[:: blatant_length(len(rows)) // 4], 4)
    is_resting = test.resting_values[:, held.column] == held.value
    is_free = (is_resting & np.isinf(test.resting_limits[:, held.column])).any(axis=0)
    suspects = np.unique(held.column[~is_free])
    flags = np.zeros(rows.shape, dtype=bool)
    if suspects.size and (np.fmin.reduce(rows) < np.fmax.reduce(rows)).any():
        flags[:, suspects] = blatant_runs(rows[:, suspects], test.at(suspects))
    return flags


def find_long_runs(
    tensors: Blocks, probes: Array, least: int, varies: Array
) -> ColumnFaults | None:
    """Return the blatant runs of tensors, or None. It takes a pass only on suspicion.

    Parameters
    ----------
    probes : of shape (k, P): some of the flat tensors, in order
    least : the number of equal probes in a row that make an entry suspect
    varies : of shape (P,): whether an entry has more than one value
    """
    if len(probes) < least or tensors.shape[0] <= SHORTEST:
        return None
    on_background = background_sensors(probes)
    held = held_runs(probes, least)
    is_suspect = varies[held.column] & ~(on_background[held.column] & (held.value == 0))
    if not is_suspect.any():
        return None
    longest_first = np.argsort(-held.length[is_suspect], kind="stable")
    suspects = list(dict.fromkeys(held.column[is_suspect][longest_first].tolist()))
    entries = np.sort(suspects[: max(_MOST_VALUES // tensors.shape[0], 1)])
    columns = read_columns(tensors, entries)
    flags = blatant_runs(columns, fit_run_test(columns, on_background[entries]))
    return ColumnFaults(entries, flags) if flags.any() else None


def read_columns(tensors: Blocks, entries: Array | slice) -> Array:
    """Return some flat entries of all tensors, as float64 of shape (n, k)."""
    parts = [
        to_float(block.reshape(len(block), -1)[:, entries])
        for block, _ in tensors.scan("Looking for faults")
    ]
    return np.concatenate(parts)
