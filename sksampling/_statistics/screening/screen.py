"""A screen: it finds or masks the faults of one set of training tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.typing import Array, Blocks
from ..passes import Chain
from .fences import Fences, learn_fences
from .long_runs import ColumnFaults
from .survey import Masked, Survey


class Fault(NamedTuple):
    """The first of `n_faults` values that cannot be right, at a flat entry.

    `cause` is "total" or "frozen", or empty if the value itself is out of range.
    """

    row: int
    entry: int
    value: float
    n_faults: int
    cause: str = ""

    @classmethod
    def first(cls, flags: Array, rows: Array, start: int = 0) -> "Fault | None":
        """Return the first flagged value of rows (n, P) that begin at row `start`."""
        if not flags.any():
            return None
        row, entry = map(int, np.unravel_index(flags.argmax(), flags.shape))
        value = float(rows[row, entry])
        return cls(start + row, entry, value, int(flags.sum()))

    @staticmethod
    def merge(first: "Fault | None", second: "Fault | None") -> "Fault | None":
        """Return the earlier of two blocks' faults, with the count of both."""
        if first and second:
            return first._replace(n_faults=first.n_faults + second.n_faults)
        return first or second


@dataclass(frozen=True)
class Screen:
    """Tells the faults in any block of the tensors that it was learned from.

    Attributes
    ----------
    fences : a value that is blatant by these is a fault
    totals : the rows that are totals of others, and so are faults as a whole
    found : other faults, which only a look at whole columns could show
    """

    fences: Fences
    totals: Sequence[int] = ()
    found: ColumnFaults | None = None

    def flag(self, rows: Array, start: int = 0) -> Array:
        """Tell which values are faults, in rows (n, P) that begin at row `start`."""
        flags = self.fences.blatant(rows)
        if self.totals:
            is_total = _is_among(self.totals, start, len(rows))
            flags[is_total] = ~np.isnan(rows[is_total])
        if self.found:
            flags[:, self.found.entries] |= self.found.flags[start : start + len(rows)]
        return flags

    def mask(self, block: Array, start: int) -> Array:
        """Return a block of tensors with NaN in place of its faults."""
        flags = self.flag(block.reshape(len(block), -1), start).reshape(block.shape)
        return np.where(flags, np.nan, block) if flags.any() else block

    def first_fault(self, tensors: Blocks) -> Fault | None:
        """Return the first fault of all tensors, in one pass."""
        return tensors.reduce(self.first_in_block, Fault.merge, "Looking for faults")

    def first_in_block(self, block: Array, start: int = 0) -> Fault | None:
        """Return a block's first fault, with its cause."""
        rows = block.reshape(len(block), -1)
        fault = Fault.first(self.flag(rows, start), rows, start)
        if fault is None:
            return None
        if fault.row in self.totals:
            return fault._replace(cause="total")
        is_blatant = self.fences.blatant(rows[[fault.row - start]])[0, fault.entry]
        return fault if is_blatant else fault._replace(cause="frozen")


def learn_screen(
    tensors: Blocks,
    survey: Survey,
    valid_range: Array | None = None,
    earlier_rows: Array | None = None,
) -> Screen:
    """Find the totals and set the fences, by a survey of the tensors.

    `earlier_rows`, of shape (k, P), are some of a stream's earlier tensors.
    """
    totals = survey.totals()
    if totals:
        survey = Survey.of(Masked(tensors, partial(_mask_rows, totals)))
    rows = list(survey.rows)
    if sum(map(len, rows)) < tensors.shape[0]:
        rows.append(survey.extremes)  # a rare event may be in none of the sampled rows
    if earlier_rows is not None:
        rows.insert(0, earlier_rows)
    sample = np.concatenate([to_float(part) for part in rows])
    return Screen(learn_fences(sample, valid_range), totals)


def screen_rows(
    rows: Array, valid_range: Array | None = None, earlier_rows: Array | None = None
) -> Screen:
    """Return the `learn_screen` of rows of shape (n, P) that are in memory."""
    tensors = Chain([rows])
    return learn_screen(tensors, Survey.of(tensors), valid_range, earlier_rows)


def _is_among(positions: Sequence[int], start: int, n_rows: int) -> Array:
    """Tell which rows of a block that begins at row `start` are at the positions."""
    return np.isin(np.arange(start, start + n_rows), positions)


def _mask_rows(positions: Sequence[int], block: Array, start: int) -> Array:
    """Return a block with NaN in the rows that are at the positions."""
    return np.where(_is_among(positions, start, len(block)), np.nan, block.T).T
