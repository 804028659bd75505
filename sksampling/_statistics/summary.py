"""The moments of one block of tensors."""

import math
from dataclasses import replace

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.typing import Array
from .gaps import SMALL, Errors, GapFactors
from .moments import Moments, Plan
from .scatter import MAX_DENSE, Scatter, sketch_of, unfold


def summarise(
    block: Array,
    start: int,
    plan: Plan,
    examples: Array,
    offset: int = 0,
    model: GapFactors | None = None,
    may_round: bool = False,
) -> Moments:
    """Take the moments of samples ``offset + start`` and on, filling their gaps.

    Without a model, a block with gaps gets only the moments of each entry's readings.
    `may_round` lets the modes' scatters of noisy data be good to only eight digits.
    """
    first = offset + start
    positions = examples[slice(*examples.searchsorted([first, first + len(block)]))]
    gaps = np.isnan(block[positions - first])
    moments = _complete_moments(block, plan, may_round) if model is None else None
    if moments is None:
        observed, errors = len(block) - np.isnan(block).sum(axis=0), None
        if model is not None:
            block, errors = model.fill(block, first)
        elif ((observed > 0) & (observed < len(block))).any():
            return entry_moments(block, plan)
        absent = np.isnan(block[0])
        moments = _complete_moments(np.where(absent, 0, block), plan, may_round)
        if moments is None:
            raise _out_of_range(block)
        moments = replace(moments, observed=observed, weight=len(block) * ~absent)
        if errors is not None:
            moments = with_errors(moments, errors)
    kept = block[positions - first].astype(np.float64, copy=False)
    return replace(moments, positions=positions, examples=kept, gaps=gaps)


def entry_moments(block: Array, plan: Plan) -> Moments:
    """Take each entry's count, mean and squares over its readings, and no more."""
    values = to_float(block)
    gaps = np.isnan(values)
    counts = len(values) - gaps.sum(axis=0)
    # Sums about one of the readings keep the mean of a constant entry exact.
    origin = np.where(counts > 0, np.fmax.reduce(values), 0)
    with np.errstate(invalid="ignore", over="ignore"):
        values -= origin
        values[gaps] = 0
        shift = values.sum(axis=0) / counts.clip(1)
        values -= shift
        values[gaps] = 0
        squares = np.einsum("i...,i...->...", values, values)
    if not squares.max() < 1e280:
        raise _out_of_range(block)
    return _bare_moments(plan, len(block), counts, origin + shift, squares)


def with_errors(moments: Moments, errors: Errors) -> Moments:
    """Add to the scatter of filled tensors the covariance of the estimates in them.

    This is the E-step for a Gaussian with missing values. Each entry's own noise stays
    out of the modes' scatters, where it would earn a rarely seen entry a direction to
    itself, and out of the sketch of a large tensor, which has no room for it.
    """
    shape, (rows, noise), sketch = moments.mean.shape, errors, moments.sketch
    if sketch is not None and len(noise) <= SMALL:
        sketch = sketch_of(sketch, rows, np.diag(np.sqrt(noise))[noise > 0])
    elif sketch is not None:
        sketch = sketch_of(sketch, rows)
    hidden = (np.einsum("ij,ij->j", rows, rows) + noise).reshape(shape)
    return replace(
        replace(moments, sketch=None).plus(rows),
        squares=moments.squares + hidden,
        hidden=moments.hidden + hidden,
        sketch=sketch,
    )


def _complete_moments(block: Array, plan: Plan, may_round: bool) -> Moments | None:
    """Take the moments, or return None if an entry is not finite."""
    n_samples, shape = len(block), block.shape[1:]
    modes = range(len(shape) if plan.modes else 0)
    dense = [r for r in modes if shape[r] <= min(block.size // shape[r], MAX_DENSE)]
    # Sums about the first sample lose nothing to an offset, and are exactly zero
    # for an entry that is constant.
    origin = to_float(block[0])
    if not np.isfinite(origin).all():
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        total, squares, matrices = _sums_about(origin, block, dense, may_round)
    if not squares.max() < 1e280:
        return None

    mean, excess = origin + total / n_samples, total / math.sqrt(n_samples)
    scatters, sketch = {}, None
    for r, matrix in zip(dense, matrices):
        fibres = unfold(excess, r)
        scatters[r] = Scatter(matrix - fibres.T @ fibres, dense=True)
    if plan.sketch or len(dense) < len(modes):
        centred = np.subtract(block, mean, dtype=np.float64, order="C")
        for r in set(modes) - set(dense):
            scatters[r] = Scatter.of(unfold(centred, r + 1))
        if plan.sketch:
            sketch = sketch_of(centred.reshape(n_samples, -1))
    squares = np.maximum(squares - excess**2, 0)
    moments = _bare_moments(plan, n_samples, np.full(shape, n_samples), mean, squares)
    return replace(moments, modes=tuple(scatters[r] for r in modes), sketch=sketch)


def _bare_moments(
    plan: Plan, n_samples: int, counts: Array, mean: Array, squares: Array
) -> Moments:
    return Moments(
        plan=plan,
        n_samples=n_samples,
        observed=counts,
        weight=counts,
        mean=mean,
        squares=squares,
        hidden=np.zeros(mean.shape),
        positions=np.empty(0, dtype=np.intp),
        examples=np.empty((0, *mean.shape)),
        gaps=np.empty((0, *mean.shape), dtype=bool),
    )


def _out_of_range(block: Array) -> ValueError:
    if np.isinf(block).any():
        return ValueError(
            "X contains infinity. Replace it by NaN to mark it as missing."
        )
    return ValueError(
        "X varies by more than 1e140, so its squares would overflow. Rescale it, or "
        "mark fill values as NaN."
    )


def _sums_about(
    origin: Array, block: Array, modes: list[int], may_round: bool
) -> tuple[Array, Array, list[Array]]:
    """Sum deviations, their squares and some modes' outer products, in one read.

    The outer products are most of the work. If it `may_round`, they are formed in
    single precision, which is twice as fast, as long as the data's noise drowns that.
    """
    shape = origin.shape
    total, squares = np.zeros(shape), np.zeros(shape)
    matrices = [np.zeros((shape[r], shape[r])) for r in modes]
    least = max((math.ceil(shape[r] ** 2 / origin.size) for r in modes), default=1)
    parts = list(pieces(len(block), 2 * origin.size, least))
    double = np.empty(block[parts[0]].size)
    single: Array | None = None
    for piece in parts:
        # With the samples second, the first and the last mode unfold without a copy.
        tensors = block[piece].swapaxes(0, 1)
        deviations: Array = double[: tensors.size].reshape(tensors.shape)
        np.subtract(tensors, origin[:, None], out=deviations, dtype=np.float64)
        stacks = deviations.reshape(*deviations.shape[:2], -1)
        total += (np.ones(stacks.shape[1]) @ stacks).reshape(shape)
        squares += np.einsum("ij...,ij...->i...", deviations, deviations)
        if single is not None:
            single[: tensors.size] = deviations.ravel()
            deviations = single[: tensors.size].reshape(tensors.shape)
        for r, matrix in zip(modes, matrices):
            fibres = unfold(deviations, r + 1 if r else 0)
            matrix += fibres.T @ fibres
        if may_round and piece is parts[0] and modes and _are_noisy(matrices):
            single = np.empty(double.size, np.float32)
    if single is not None and not _are_noisy(matrices):  # as after a gross outlier
        return _sums_about(origin, block, modes, may_round=False)
    return total, squares, matrices


def _are_noisy(matrices: list[Array]) -> bool:
    """Tell whether every direction is far above the rounding error of float32."""
    for matrix in matrices:
        varies = matrix.diagonal() != 0
        own, squares = matrix[varies][:, varies], matrix.diagonal()[varies]
        if not (varies.any() and 1e-20 < squares.min() <= squares.max() < 1e30):
            return False
        try:
            np.linalg.cholesky(own - np.diag(1e-4 * squares))
        except np.linalg.LinAlgError:
            return False
    return True
