"""The little of the training tensors that screening needs, gathered in one pass."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import to_float
from ..._utils.typing import Array, Blocks, Shape, T
from ..moments import Plan, choose_examples
from .totals import find_totals

# Totals are sought in a few entries of every row. In a table too long for that, a
# total is far beyond the fences anyway.
_SUMMED_ENTRIES = 32
_SUMMED_VALUES = 2**17
# Every eighth row is a probe for frozen runs, or fewer if that makes too many values.
_PROBE_STRIDE = 8
_PROBE_VALUES = 2**20
# An excerpt is stored with the fit, so it is limited to 1 MB.
_EXCERPT_ROWS = 4096
_EXCERPT_VALUES = 2**17
# A shorter excerpt shows too few runs and steps to learn from.
_LEAST_EXCERPT = 128


class Survey(NamedTuple):
    """Parts of n tensors with P flat entries. Each list has an array for each block.

    Attributes
    ----------
    rows : flat rows from all over, to learn fences from
    extremes : of shape (2, P): each entry's least and greatest value
    columns : a few entries of all rows, to find totals in
    probes : flat rows that are `probe_stride` apart, to find frozen runs in
    excerpt : the latest flat rows, to learn from how readings follow each other
    """

    rows: list[Array]
    extremes: Array
    columns: list[Array]
    probes: list[Array]
    excerpt: list[Array]

    @classmethod
    def of(cls, tensors: Blocks) -> "Survey":
        """Survey tensors in a separate pass."""
        return tensors.reduce(_surveyor(tensors.shape), cls.merge, "Looking for faults")

    def merge(self, later: "Survey") -> "Survey":
        """Return the survey of these tensors and then of later ones."""
        return Survey(
            self.rows + later.rows,
            extremes_of(np.concatenate([self.extremes, later.extremes])),
            self.columns + later.columns,
            self.probes + later.probes,
            self.excerpt + later.excerpt,
        )

    def totals(self) -> list[int]:
        """Return the positions of the rows that are totals of others."""
        return find_totals(np.concatenate(self.columns))


def extremes_of(rows: Array) -> Array:
    """Return each column's least and greatest value, of shape (2, P); NaN if empty."""
    return to_float(np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)]))


def sample_size(shape: Shape) -> int:
    """Return how many tensors of this shape the fences are learned from."""
    return min(max(2**18 // math.prod(shape), 32), 512)


def probe_stride(shape: Shape) -> int:
    """Return how many rows apart the probes are, in data of the shape (n, ...)."""
    return max(_PROBE_STRIDE, math.ceil(math.prod(shape) / _PROBE_VALUES))


def excerpt_size(n_entries: int) -> int:
    """Return how many of the latest rows make an excerpt: none if they are too wide."""
    n_rows = min(_EXCERPT_ROWS, _EXCERPT_VALUES // n_entries)
    return n_rows if n_rows >= _LEAST_EXCERPT else 0


@dataclass
class Masked:
    """Blocks with NaN where ``mask(block, start)`` puts it."""

    tensors: Blocks
    mask: Callable[[Array, int], Array]

    @property
    def shape(self) -> Shape:
        """The number of samples, and then the shape of one."""
        return self.tensors.shape

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        """Merge the summaries of the masked blocks."""
        masked = partial(_summarise_masked, summarise, self.mask)
        return self.tensors.reduce(masked, merge, stage)

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        """Yield the masked blocks, each with its start."""
        for block, start in self.tensors.scan(stage, least):
            yield self.mask(block, start), start


@dataclass
class Surveyed:
    """Blocks that are surveyed during the first pass that is made anyway."""

    tensors: Blocks
    survey: Survey | None = None

    @property
    def shape(self) -> Shape:
        """The number of samples, and then the shape of one."""
        return self.tensors.shape

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        """Merge the summaries of the blocks, and survey them if that is still to do."""
        if self.survey:
            return self.tensors.reduce(summarise, merge, stage)
        result, self.survey = self.tensors.reduce(
            partial(_summarise_both, summarise, _surveyor(self.shape)),
            partial(_merge_both, merge),
            stage,
        )
        return result

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        """Yield the blocks with their starts, and survey them in the first pass."""
        if self.survey:
            yield from self.tensors.scan(stage, least)
            return
        surveyor = _surveyor(self.shape)
        survey = None
        for block, start in self.tensors.scan(stage, least):
            latest = surveyor(block, start)
            survey = survey.merge(latest) if survey else latest
            yield block, start
        self.survey = survey


def _surveyor(shape: Shape) -> Callable[[Array, int], Survey]:
    """Return the function that surveys a block of data of the shape (n, ...)."""
    n_rows = shape[0]
    n_entries = math.prod(shape[1:])
    n_summed = min(n_entries, _SUMMED_ENTRIES, _SUMMED_VALUES // n_rows)
    return partial(
        _survey_block,
        choose_examples(np.arange(n_rows), Plan(examples=sample_size(shape[1:]))),
        np.linspace(0, n_entries - 1, n_summed, dtype=np.intp),
        probe_stride(shape),
        n_rows - excerpt_size(n_entries),
    )


def _survey_block(
    sampled_rows: Array,
    summed_entries: Array,
    stride: int,
    excerpt_start: int,
    block: Array,
    start: int,
) -> Survey:
    """Survey a block that begins at sample `start`. No part is a view of it."""
    first, stop = sampled_rows.searchsorted([start, start + len(block)])
    rows = block.reshape(len(block), -1)
    return Survey(
        [rows[sampled_rows[first:stop] - start]],
        extremes_of(rows),
        [to_float(rows[:, summed_entries])],
        [rows[-start % stride :: stride].copy()],
        [to_float(rows[max(excerpt_start - start, 0) :])],
    )


def _summarise_masked(summarise: Any, mask: Any, block: Array, start: int) -> Any:
    """Summarise a block once it is masked."""
    return summarise(mask(block, start), start)


def _summarise_both(first: Any, second: Any, block: Array, start: int) -> Any:
    """Return two summaries of one block."""
    return first(block, start), second(block, start)


def _merge_both(merge: Any, first: Any, second: Any) -> Any:
    """Merge two pairs of a summary and a survey."""
    return merge(first[0], second[0]), first[1].merge(second[1])
