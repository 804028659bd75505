"""Passes over training data that can be read more than once.

A pass summarises each block of tensors and merges the summaries, so memory does not
grow with the number of samples. Complete data take one pass. If that finds gaps, up to
two more learn a model of them, and a last one takes the moments of the filled tensors.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import starmap
from typing import Any

import numpy as np

from .._utils.arrays import block_size, pieces
from .._utils.typing import Array, Blocks, Shape, T
from .gap_learning import learn_gap_model
from .gaps import GapFactors
from .memory import check_memory
from .moments import Moments, Plan, choose_examples
from .scatter import GrowingSketch, is_wide
from .summary import summarise

# With fewer values than this, single precision would save too little time to matter.
_LEAST_VALUES_TO_ROUND = 2**24


class Chain:
    """Arrays of tensors and other `Blocks`, read one after the other as `Blocks`."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = [part for part in parts if part.shape[0]]
        lengths = [part.shape[0] for part in self.parts]
        self._offsets = np.cumsum([0, *lengths]).tolist()

    @property
    def shape(self) -> Shape:
        """The number of samples, and then the shape of one."""
        return self._offsets[-1], *self.parts[0].shape[1:]

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        """Yield the blocks in order, each with the number of its first sample."""
        step = max(block_size(self.shape[1:]), least)
        for part, offset in zip(self.parts, self._offsets):
            if isinstance(part, np.ndarray):
                for start in range(0, len(part), step):
                    yield part[start : start + step], offset + start
            else:
                for block, start in part.scan(stage, least):
                    yield block, offset + start

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        """Merge ``summarise(block, first sample)`` over all blocks, in order."""

        def summaries() -> Iterator[T]:
            """Yield one for each block of an array, and one for each other part."""
            for part, offset in zip(self.parts, self._offsets):
                summarise_part = partial(_summarise_at, summarise, offset)
                if isinstance(part, np.ndarray):
                    yield from starmap(summarise_part, Chain([part]).scan())
                else:
                    # Such a part reduces itself, as its blocks may be on a cluster.
                    yield part.reduce(summarise_part, merge, stage)

        return reduce(merge, summaries())


class TrainingData:
    """Tensors that can be read more than once, with the model that fills their gaps."""

    def __init__(self, tensors: Blocks, gap_model: GapFactors | None = None) -> None:
        self.tensors = tensors
        self.gap_model = gap_model

    def moments(self, plan: Plan) -> Moments:
        """Return the planned moments. If there are gaps, this learns `gap_model`."""
        check_memory(self.tensors.shape, plan)
        # The number of sensors is not stored, because a stream may change it.
        stored_plan = replace(plan, sensors=0)
        moments = self.gather(stored_plan)
        if not moments.has_gaps:
            return moments
        check_memory(self.tensors.shape, plan, has_gaps=True)
        self.gap_model = learn_gap_model(self.tensors, moments)
        del moments  # This frees the examples and the sketch of the complete blocks.
        return self.gather(stored_plan)

    def gather(self, plan: Plan, offset: int = 0) -> Moments:
        """Return the moments of one pass, numbering the samples from `offset`."""
        n_candidates = self.tensors.shape[0] if plan.examples else 0
        summarise_block = partial(
            summarise,
            plan=plan,
            examples=choose_examples(offset + np.arange(n_candidates), plan),
            offset=offset,
            model=self.gap_model,
            may_round=math.prod(self.tensors.shape) >= _LEAST_VALUES_TO_ROUND,
        )
        stage = "Reading filled tensors" if self.gap_model else "Reading tensors"
        size = math.prod(self.tensors.shape[1:])
        if plan.sketch and is_wide(size):
            blocks = self.tensors.scan(stage, GrowingSketch.step(size))
            return _merge_in_turn(starmap(summarise_block, blocks), GrowingSketch(size))
        return self.tensors.reduce(summarise_block, Moments.merge, stage)

    def cross_scatter(self, mean: Array, entries: Array) -> Array:
        """Return the rows (m, P) of the scatter about `mean` at m flat `entries`."""
        add_block = partial(_add_cross_scatter, mean.ravel(), entries, self.gap_model)
        stage = "Reading tensors for the decoder"
        if 2 * len(entries) <= block_size(mean.shape):
            return self.tensors.reduce(add_block, operator.add, stage)
        # A sum for each block would be about as large as the block, so keep only one.
        total = np.zeros((len(entries), mean.size))
        for block, start in self.tensors.scan(stage, least=32):
            add_block(block, start, total)
        return total


def _merge_in_turn(parts: Iterator[Moments], sketch: GrowingSketch) -> Moments:
    """Merge moments from first to last, with all their rows in the one `sketch`."""
    total = None
    is_sketched = True
    for part in parts:
        # A block with unfilled gaps has no sketch, and then neither has the total.
        if part.sketch is None:
            is_sketched = False
        elif is_sketched:
            if total is not None:
                sketch.add(total.between(part).reshape(1, -1))
            sketch.add(part.sketch)
        part = replace(part, sketch=None)
        total = part if total is None else total.merge(part)
    assert total is not None
    return replace(total, sketch=sketch.rows if is_sketched else None)


def _summarise_at(
    summarise: Callable[[Array, int], T], offset: int, block: Array, start: int
) -> T:
    """Summarise a block of a part that begins at sample `offset`."""
    return summarise(block, offset + start)


def _add_cross_scatter(
    mean: Array,
    entries: Array,
    model: GapFactors | None,
    block: Array,
    start: int,
    total: Array | None = None,
) -> Array:
    """Add a block's share of the cross scatter (m, P) to `total`, and return that."""
    if total is None:
        total = np.zeros((len(entries), len(mean)))
    rows = block.reshape(len(block), -1)
    if model is not None:
        rows, errors = model.fill(rows, start)
        rows = np.vstack([rows, mean + errors.rows])
        total[np.arange(len(entries)), entries] += errors.noise[entries]

    def centred(columns: Array | slice) -> Array:
        """Return some columns less their mean, and zero if they are always missing."""
        values = rows[:, columns] - mean[columns]
        values[:, np.isnan(mean[columns])] = 0
        return values

    measured = centred(entries).T
    for piece in pieces(len(mean), len(entries) + len(rows), least=1024):
        total[:, piece] += measured @ centred(piece)
    return total
