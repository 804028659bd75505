"""Moments that grow a batch at a time.

A batch without gaps is merged into the sums (see `moments`). Small batches, and batches
with gaps, are *pending*: they wait as they came in a bounded buffer. Their gaps are
filled when it is full or a result is needed, by a model that has also seen the examples
of the earlier batches and the later half of the buffer. The moments are *settled* when
nothing is pending.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.arrays import to_float
from .._utils.typing import Array, Blocks
from .gap_learning import learn_gap_model
from .gaps import FillErrors, GapFactors
from .memory import check_memory
from .moments import Moments, Plan
from .passes import Chain, TrainingData
from .scatter import Scatter, sketch_of, unfold, unit_columns
from .summary import entry_moments, with_errors

# The buffer holds 16 MB, or 32 tensors if that is more.
_BUFFER_ENTRIES = 2**21
# This many readings pin an entry's loadings down, so no more are made up for it.
_ENOUGH_READINGS = 100


def extend(moments: Moments, batch: Blocks) -> Moments:
    """Return the moments with one more batch, in the sums or among the pending ones."""
    n_new, *shape = batch.shape
    n_samples = moments.n_samples + n_new
    # A merge holds the earlier moments and its result beside those of the batch.
    n_sketched = 0 if moments.sketch is None else len(moments.sketch)
    n_held = 2 * (len(moments.positions) + n_sketched)
    check_memory((n_samples, *shape), moments.plan, n_held=n_held)

    settled = _without_pending(moments)
    half_buffer = max(_BUFFER_ENTRIES // math.prod(shape), 32) // 2
    if n_new > half_buffer:
        return _absorb(settled, [*moments.pending, batch])

    tensors = np.concatenate([to_float(block) for block, _ in batch.scan()])
    entry_moments(tensors, Plan())  # This refuses now what could not be summed later.
    pending = _append(moments.pending, tensors)
    n_pending = n_samples - settled.n_samples

    # Merging copies the examples, which is worth it only for enough new tensors.
    if n_pending >= min(moments.plan.examples // 8, half_buffer):
        always_missing = settled.weight == 0
        if all((np.isnan(part) == always_missing).all() for part in pending):
            return _absorb(settled, [np.concatenate(pending)])
    if n_pending > 2 * half_buffer:
        older, later = np.split(np.concatenate(pending), [-half_buffer])
        settled = _absorb(settled, [older], later)
        pending = (later.copy(),)  # a view would keep the older tensors in memory
    return replace(settled, n_samples=n_samples, pending=pending)


def settle(moments: Moments) -> Moments:
    """Return the moments with the pending batches in their sums."""
    if not moments.pending:
        return moments
    return _absorb(_without_pending(moments), [np.concatenate(moments.pending)])


def _without_pending(moments: Moments) -> Moments:
    """Return the moments of the tensors that are in the sums."""
    n_settled = moments.n_samples - sum(map(len, moments.pending))
    return replace(moments, n_samples=n_settled, pending=())


def _append(batches: tuple[Array, ...], batch: Array) -> tuple[Array, ...]:
    """Append a batch, joining those of like size so that they stay few."""
    while batches and len(batches[-1]) <= len(batch):
        batch = np.concatenate([batches[-1], batch])
        batches = batches[:-1]
    return (*batches, batch)


def _absorb(settled: Moments, parts: list[Any], later: Array | None = None) -> Moments:
    """Add the tensors of `parts` to the sums. `later` ones only help to fill gaps."""
    plan = settled.plan
    tensors = Chain(parts)
    new = TrainingData(tensors).gather(plan, settled.n_samples)
    has_same_entries = ((new.weight > 0) == (settled.weight > 0)).all()
    if has_same_entries and not new.has_gaps:
        return settled.merge(new)

    shape = settled.n_samples + new.n_samples, *new.mean.shape
    del new  # This frees its examples and its sketch.
    buffered = [part for part in (*parts, later) if isinstance(part, np.ndarray)]
    n_held = 2 * sum(map(len, buffered)) + len(settled.positions)
    check_memory(shape, plan, has_gaps=True, n_held=n_held)

    if len(settled.positions) == settled.n_samples:
        # Every earlier tensor is an example, so start again, as `fit` would.
        all_parts = [settled.raw_examples(), *parts]
        model = _gap_model(all_parts, later)
        return TrainingData(Chain(all_parts), model).gather(plan)
    model = _gap_model([_surrogate_tensors(settled), *parts], later)
    new = TrainingData(tensors, model).gather(plan, settled.n_samples)
    return _backfill(settled, model).merge(new)


def _gap_model(parts: list[Any], later: Array | None) -> GapFactors:
    """Learn the model that fills the tensors of `parts`, from them and `later`."""
    readings = TrainingData(Chain(parts)).gather(Plan())
    is_known = readings.observed.ravel() > 0
    if later is not None:
        parts = [*parts, later]
        readings = readings.merge(entry_moments(later, Plan()))
    model = learn_gap_model(Chain(parts), readings)
    # An entry that only the later tensors have waits until more is known of it.
    return model._replace(mean=np.where(is_known, model.mean, np.nan))


def _surrogate_tensors(moments: Moments) -> Array:
    """Return tensors that stand in for all the earlier ones when a model is learned.

    They are the examples. An entry keeps as many of its filled gaps as it had readings
    in other tensors, and the rest are NaN, so it seems about as well known as it is.
    """
    gaps = moments.gaps
    tensors = moments.noisy_examples(np.arange(len(gaps)))
    if not len(tensors) and moments.sketch is not None:
        # Stored format 1 has no examples. Random rotations of its sketch's rows have
        # the same covariance.
        n_rows = len(moments.sketch)
        rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n_rows, n_rows)))
        rows = math.sqrt(n_rows / moments.n_samples) * rotation[0] @ moments.sketch
        tensors = moments.mean + rows.reshape(-1, *gaps.shape[1:])
        gaps = np.ones(tensors.shape, dtype=bool)

    n_to_keep = moments.observed.clip(max=_ENOUGH_READINGS) - (~gaps).sum(axis=0)
    for tensor, is_gap in zip(tensors, gaps):
        tensor[is_gap & (n_to_keep <= 0)] = np.nan
        n_to_keep -= is_gap
    return tensors


def _backfill(moments: Moments, model: GapFactors) -> Moments:
    """Fill the entries that were absent from every tensor so far, and now have a model.

    The estimates are linear in the other entries, so the tensors are not needed: their
    mean, and rows that have their scatter, are filled in their place.
    """
    shape = moments.mean.shape
    is_absent = moments.weight == 0
    is_new = is_absent & ~np.isnan(model.mean).reshape(shape)
    if not is_new.any():
        return moments

    # With a copy for each factor, the errors' covariance is worked out, not sampled.
    n_copies = max(model.factors.loadings.shape[1], 1)
    mean_with_gaps = np.where(is_absent, np.nan, moments.mean)
    means, errors = model.fill(np.broadcast_to(mean_with_gaps, (n_copies, *shape)))
    tensors_per_copy = moments.n_samples / n_copies
    errors = FillErrors(
        tensors_per_copy**0.5 * errors.rows, tensors_per_copy * errors.noise
    )

    rows = np.where(is_absent.ravel(), np.nan, _scatter_rows(moments))
    estimates = model.estimate(rows)[0] * is_new.ravel()
    rows = np.where(is_absent.ravel(), estimates, rows)
    tensors = rows.reshape(-1, *shape)

    examples = moments.examples
    if len(examples):
        examples = model.fill(examples)[0]
    filled = replace(
        moments,
        weight=np.where(is_new, moments.n_samples, moments.weight),
        mean=np.where(is_new, means[0], moments.mean),
        squares=np.where(is_new, np.square(tensors).sum(axis=0), moments.squares),
        examples=examples,
        modes=tuple(
            Scatter.of(unfold(tensors, mode + 1)) for mode in range(len(moments.modes))
        ),
        sketch=None if moments.sketch is None else sketch_of(rows),
    )
    return with_errors(filled, errors)


def _scatter_rows(moments: Moments) -> Array:
    """Return rows (r, P) with the tensors' scatter, or the nearest that is known."""
    if moments.sketch is not None:
        return moments.sketch
    if len(moments.modes) == 1:
        return moments.modes[0].rows()
    # These have the examples' correlations, and all the tensors' variances.
    examples = np.nan_to_num(moments.examples - moments.mean)
    rows = unit_columns(examples.reshape(len(examples), -1))[0]
    return rows * np.sqrt(moments.squares.ravel())
