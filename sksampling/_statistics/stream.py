"""Moments that grow a batch at a time.

Small batches, and batches with gaps, wait as they came in a bounded buffer. Their gaps
are filled when it is full or a result is needed, by a model that has also seen the
examples of the earlier batches and the later half of the buffer.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.arrays import to_float
from .._utils.typing import Array, Blocks
from .gaps import Errors, GapFactors
from .memory import check_memory
from .moments import Moments, Plan
from .passes import Chain, TrainingData, gap_model_for
from .scatter import Scatter, sketch_of, unfold, unit_columns
from .summary import entry_moments, with_errors

# The buffer holds 16 MB, or 32 tensors if that is more.
_BUFFER_ENTRIES = 2**21


def extend(moments: Moments, batch: Blocks) -> Moments:
    """Add a batch, to the sums or to the pending batches."""
    settled, (n_new, *shape) = _without_pending(moments), batch.shape
    n_samples = moments.n_samples + n_new
    # A merge holds the earlier moments and its result beside those of the batch.
    n_kept = len(moments.positions) + len(
        () if moments.sketch is None else moments.sketch
    )
    check_memory((n_samples, *shape), moments.plan, n_held=2 * n_kept)
    half = max(_BUFFER_ENTRIES // math.prod(shape), 32) // 2
    if n_new > half:
        return _absorb(settled, [*moments.pending, batch])

    rows = np.concatenate([to_float(block) for block, _ in batch.scan()])
    entry_moments(rows, Plan())  # refuses now what could not be summed later
    pending, n_pending = _append(moments.pending, rows), n_samples - settled.n_samples
    # Merging copies the examples, which only so many new tensors make up for.
    if n_pending >= min(moments.plan.examples // 8, half) and all(
        (np.isnan(rows) == (settled.weight == 0)).all() for rows in pending
    ):
        return _absorb(settled, [np.concatenate(pending)])
    if n_pending > 2 * half:
        older, later = np.split(np.concatenate(pending), [-half])
        settled, pending = _absorb(settled, [older], later), (later.copy(),)
    return replace(settled, n_samples=n_samples, pending=pending)


def settle(moments: Moments) -> Moments:
    """Return the moments with the pending batches in their sums."""
    if not moments.pending:
        return moments
    return _absorb(_without_pending(moments), [np.concatenate(moments.pending)])


def _without_pending(moments: Moments) -> Moments:
    n_settled = moments.n_samples - sum(map(len, moments.pending))
    return replace(moments, n_samples=n_settled, pending=())


def _append(batches: tuple[Array, ...], batch: Array) -> tuple[Array, ...]:
    """Join batches of like size, so that they stay few and are seldom copied."""
    while batches and len(batches[-1]) <= len(batch):
        batches, batch = batches[:-1], np.concatenate([batches[-1], batch])
    return (*batches, batch)


def _absorb(settled: Moments, parts: list[Any], later: Array | None = None) -> Moments:
    """Add tensors to the sums. `later` ones only help to fill their gaps."""
    plan, tensors = settled.plan, Chain(parts)
    new = TrainingData(tensors).gather(plan, settled.n_samples)
    if not new.has_gaps and ((new.weight > 0) == (settled.weight > 0)).all():
        return settled.merge(new)
    shape = settled.n_samples + new.n_samples, *new.mean.shape
    del new
    buffered = [part for part in (*parts, later) if isinstance(part, np.ndarray)]
    n_buffered = 2 * sum(map(len, buffered)) + len(settled.positions)
    check_memory(shape, plan, has_gaps=True, n_held=n_buffered)

    is_remembered = len(settled.positions) == settled.n_samples
    past = settled.raw_examples() if is_remembered else _stand_ins(settled)
    lessons = Chain([past, *parts])
    readings = TrainingData(lessons).gather(Plan())
    is_known = readings.observed.ravel() > 0
    if later is not None:
        lessons = Chain([past, *parts, later])
        readings = readings.merge(entry_moments(later, Plan()))
    model = gap_model_for(lessons, readings)
    # An entry that only the later tensors have waits until more is known of it.
    model = model._replace(mean=np.where(is_known, model.mean, np.nan))
    if is_remembered:
        return TrainingData(Chain([past, *parts]), model).gather(plan)
    new = TrainingData(tensors, model).gather(plan, settled.n_samples)
    return _backfill(settled, model).merge(new)


def _stand_ins(moments: Moments) -> Array:
    """Return tensors that teach what the earlier ones did, and about as surely."""
    gaps, sketch = moments.gaps, moments.sketch
    tensors = moments.noisy_examples(np.arange(len(gaps)))
    if not len(tensors) and sketch is not None:  # as in stored format 1
        mixing = np.linalg.qr(np.random.default_rng(0).normal(size=[len(sketch)] * 2))
        rows = math.sqrt(len(sketch) / moments.n_samples) * mixing[0] @ sketch
        tensors = moments.mean + rows.reshape(-1, *gaps.shape[1:])
        gaps = np.ones(tensors.shape, dtype=bool)
    # A filled gap stands for a reading that is not among the examples. A hundred
    # readings pin an entry's loadings down, so no more are made up.
    lacking = moments.observed.clip(max=100) - (~gaps).sum(axis=0)
    for tensor, gap in zip(tensors, gaps):
        tensor[gap & (lacking <= 0)] = np.nan
        lacking -= gap
    return tensors


def _backfill(moments: Moments, model: GapFactors) -> Moments:
    """Fill the entries that were absent from every tensor so far.

    The estimates are linear in the other entries, so rows that have the tensors'
    scatter can be filled in their place.
    """
    shape, absent = moments.mean.shape, moments.weight == 0
    opened = absent & ~np.isnan(model.mean).reshape(shape)
    if not opened.any():
        return moments
    # With a copy for each factor, the errors' covariance is worked out, not sampled.
    n_copies = max(model.factors.loadings.shape[1], 1)
    mean = np.where(absent, np.nan, moments.mean)
    mean, errors = model.fill(np.broadcast_to(mean, (n_copies, *shape)))
    rows = np.where(absent.ravel(), np.nan, _scatter_rows(moments))
    rows = np.where(absent.ravel(), model.estimate(rows)[0] * opened.ravel(), rows)
    tensors, examples = rows.reshape(-1, *shape), moments.examples
    filled = replace(
        moments,
        weight=np.where(opened, moments.n_samples, moments.weight),
        mean=np.where(opened, mean[0], moments.mean),
        squares=np.where(opened, np.square(tensors).sum(axis=0), moments.squares),
        examples=model.fill(examples)[0] if len(examples) else examples,
        modes=tuple(
            Scatter.of(unfold(tensors, mode + 1)) for mode in range(len(moments.modes))
        ),
        sketch=None if moments.sketch is None else sketch_of(rows),
    )
    share = moments.n_samples / n_copies
    return with_errors(filled, Errors(share**0.5 * errors.rows, share * errors.noise))


def _scatter_rows(moments: Moments) -> Array:
    """Return flat rows with the tensors' scatter, or failing that the examples'."""
    if moments.sketch is not None:
        return moments.sketch
    if len(moments.modes) == 1:
        return moments.modes[0].rows()
    examples = np.nan_to_num(moments.examples - moments.mean)
    rows = unit_columns(examples.reshape(len(examples), -1))[0]
    return rows * np.sqrt(moments.squares.ravel())
