"""Passes over the training data."""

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
from .gaps import GapFactors, learn_gap_model
from .memory import check_memory
from .moments import Moments, Plan, choose_examples
from .scatter import GrowingSketch, is_wide
from .summary import summarise


class Chain:
    """Arrays of tensors and other `Blocks`, read one after the other."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = [part for part in parts if part.shape[0]]
        self._offsets = np.cumsum([0] + [part.shape[0] for part in self.parts]).tolist()

    @property
    def shape(self) -> Shape:
        return self._offsets[-1], *self.parts[0].shape[1:]

    def scan(self, stage: str = "", least: int = 1) -> Iterator[tuple[Array, int]]:
        step = max(block_size(self.shape[1:]), least)
        for part, offset in zip(self.parts, self._offsets):
            if isinstance(part, np.ndarray):
                for start in range(0, len(part), step):
                    yield part[start : start + step], offset + start
            else:
                yield from ((b, offset + at) for b, at in part.scan(stage, least))

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
    ) -> T:
        def summaries() -> Iterator[T]:
            for part, offset in zip(self.parts, self._offsets):
                shifted = partial(_shifted, summarise, offset)
                if isinstance(part, np.ndarray):
                    yield from (shifted(*block) for block in Chain([part]).scan())
                else:  # which may be on a cluster
                    yield part.reduce(shifted, merge, stage)

        return reduce(merge, summaries())


class TrainingData:
    """Tensors that can be read more than once, with the model that fills their gaps."""

    def __init__(self, tensors: Blocks, gap_model: GapFactors | None = None) -> None:
        self.tensors, self.gap_model = tensors, gap_model

    def moments(self, plan: Plan) -> Moments:
        """Gather moments: in one pass, or in up to four if there are gaps."""
        check_memory(self.tensors.shape, plan)
        kept = replace(plan, sensors=0)  # a stream may change their number
        moments = self.gather(kept)
        if not moments.has_gaps:
            return moments
        check_memory(self.tensors.shape, plan, has_gaps=True)
        self.gap_model = gap_model_for(self.tensors, moments)
        del moments  # may hold the examples and the sketch of the complete blocks
        return self.gather(kept)

    def gather(self, plan: Plan, offset: int = 0) -> Moments:
        """Make one pass. `offset` is the number of samples that came before these."""
        candidates = offset + np.arange(self.tensors.shape[0] if plan.examples else 0)
        summarise_block = partial(
            summarise,
            plan=plan,
            examples=choose_examples(candidates, plan),
            offset=offset,
            model=self.gap_model,
            may_round=math.prod(self.tensors.shape) >= 2**24,  # where time matters
        )
        stage = "Reading filled tensors" if self.gap_model else "Reading tensors"
        size = math.prod(self.tensors.shape[1:])
        if not (plan.sketch and is_wide(size)):
            return self.tensors.reduce(summarise_block, Moments.merge, stage)
        blocks = self.tensors.scan(stage, GrowingSketch.step(size))
        return _merge_in_turn(starmap(summarise_block, blocks), GrowingSketch(size))

    def cross_scatter(self, mean: Array, entries: Array) -> Array:
        """Sum the products of some centred entries with all centred entries."""
        add = partial(_add_cross, mean.ravel(), entries, self.gap_model)
        stage = "Reading tensors for the decoder"
        if 2 * len(entries) <= block_size(mean.shape):
            return self.tensors.reduce(add, operator.add, stage)
        # A sum for each block would be about as large as the block, so keep only one.
        total = np.zeros((len(entries), mean.size))
        for block, start in self.tensors.scan(stage, least=32):
            add(block, start, total)
        return total


def gap_model_for(tensors: Blocks, readings: Moments) -> GapFactors:
    """Learn the model of tensors from them and the moments of their readings."""
    counts, mean, squares = readings.observed, readings.mean, readings.squares
    return learn_gap_model(tensors, counts.ravel(), mean.ravel(), squares.ravel())


def _merge_in_turn(parts: Iterator[Moments], sketch: GrowingSketch) -> Moments:
    """Merge moments from first to last, with all their rows in the one `sketch`."""
    total, is_whole = None, True
    for part in parts:
        is_whole &= part.sketch is not None  # there is none of a block with gaps
        if is_whole and total:
            sketch.add(total.between(part).reshape(1, -1))
        if is_whole and part.sketch is not None:
            sketch.add(part.sketch)
        part = replace(part, sketch=None)
        total = total.merge(part) if total else part
    assert total is not None
    return replace(total, sketch=sketch.rows if is_whole else None)


def _shifted(
    summarise: Callable[[Array, int], T], offset: int, block: Array, start: int
) -> T:
    return summarise(block, offset + start)


def _add_cross(
    mean: Array,
    entries: Array,
    model: GapFactors | None,
    block: Array,
    start: int,
    total: Array | None = None,
) -> Array:
    total = np.zeros((len(entries), len(mean))) if total is None else total
    rows = block.reshape(len(block), -1)
    if model is not None:
        rows, errors = model.fill(rows, start)
        rows = np.vstack([rows, mean + errors.rows])
        total[np.arange(len(entries)), entries] += errors.noise[entries]

    def centred(columns: Array | slice) -> Array:
        values = rows[:, columns] - mean[columns]
        values[:, np.isnan(mean[columns])] = 0
        return values

    measured = centred(entries).T
    for piece in pieces(len(mean), len(entries) + len(rows), least=1024):
        total[:, piece] += measured @ centred(piece)
    return total
