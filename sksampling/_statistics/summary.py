"""The moments of one block of tensors, in one read.

Sums are taken of the deviations d_i = x_i - x_1 from the block's first tensor:

    mean = x_1 + t / n,    scatter = sum_i d_i d_i^T - t t^T / n,    t = sum_i d_i.

These lose nothing to a large offset, and are exactly zero for a constant entry. This is
the shifted algorithm of Chan, Golub and LeVeque, "Algorithms for computing the sample
variance" (1983).
"""

import math
from dataclasses import replace

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.typing import Array
from .gaps import MAX_EXACT_ENTRIES, FillErrors, GapFactors
from .moments import Moments, Plan
from .scatter import MAX_DENSE, Scatter, sketch_of, unfold

# Larger sums of squares could overflow when they are merged or decomposed.
_MAX_SQUARES = 1e280


def summarise(
    block: Array,
    start: int,
    plan: Plan,
    examples: Array,
    offset: int = 0,
    model: GapFactors | None = None,
    may_round: bool = False,
) -> Moments:
    """Return the moments of a block of tensors.

    Parameters
    ----------
    block : of shape (n, N_1, ..., N_R), with NaN for what is missing
    start, offset : their sum is the sample number of the block's first tensor
    plan : the optional moments to gather
    examples : the sorted sample numbers of the tensors to keep, in all blocks
    model : fills the gaps. Without it, a block with gaps gets only `entry_moments`.
    may_round : whether the modes' scatters of noisy data may be good to only 8 digits
    """
    first = offset + start
    low, high = examples.searchsorted([first, first + len(block)])
    positions = examples[low:high]
    gaps = np.isnan(block[positions - first])

    # Most blocks are complete, and trying that first saves a search for NaN.
    moments = _complete_moments(block, plan, may_round) if model is None else None
    if moments is None:
        observed = len(block) - np.isnan(block).sum(axis=0)
        errors = None
        if model is not None:
            block, errors = model.fill(block, first)
        elif ((observed > 0) & (observed < len(block))).any():
            return entry_moments(block, plan)

        # What is still NaN is missing from every tensor, and counts as zero.
        is_absent = np.isnan(block[0])
        moments = _complete_moments(np.where(is_absent, 0, block), plan, may_round)
        if moments is None:
            raise _out_of_range(block)
        moments = replace(moments, observed=observed, weight=len(block) * ~is_absent)
        if errors is not None:
            moments = with_errors(moments, errors)

    kept = block[positions - first].astype(np.float64, copy=False)
    return replace(moments, positions=positions, examples=kept, gaps=gaps)


def entry_moments(block: Array, plan: Plan) -> Moments:
    """Return each entry's count, mean and squares over its readings, and no more."""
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
    if not squares.max() < _MAX_SQUARES:
        raise _out_of_range(block)
    return _bare_moments(plan, len(block), counts, origin + shift, squares)


def with_errors(moments: Moments, errors: FillErrors) -> Moments:
    """Return the moments of filled tensors, plus the covariance of the filled values.

    This is the E-step for a Gaussian with missing values. The diagonal part of that
    covariance stays out of the modes' scatters, where it would earn a rarely seen entry
    a direction to itself, and out of the sketch of a large tensor, which has no room.
    """
    sketch = moments.sketch
    if sketch is not None:
        stacks = [sketch, errors.rows]
        if len(errors.noise) <= MAX_EXACT_ENTRIES:
            stacks.append(np.diag(np.sqrt(errors.noise))[errors.noise > 0])
        sketch = sketch_of(*stacks)
    modes = replace(moments, sketch=None).plus(errors.rows).modes
    hidden = np.einsum("ij,ij->j", errors.rows, errors.rows) + errors.noise
    hidden = hidden.reshape(moments.mean.shape)
    return replace(
        moments,
        squares=moments.squares + hidden,
        hidden=moments.hidden + hidden,
        modes=modes,
        sketch=sketch,
    )


def _complete_moments(block: Array, plan: Plan, may_round: bool) -> Moments | None:
    """Return the moments, without examples, or None if an entry is not finite."""
    n_samples = len(block)
    shape = block.shape[1:]
    modes = range(len(shape) if plan.modes else 0)
    # A mode's scatter is kept as a matrix if that is no larger than its fibres are.
    dense_modes = [
        mode
        for mode in modes
        if shape[mode] <= min(block.size // shape[mode], MAX_DENSE)
    ]
    origin = to_float(block[0])
    if not np.isfinite(origin).all():
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        total, squares, matrices = _sums_about(origin, block, dense_modes, may_round)
    if not squares.max() < _MAX_SQUARES:
        return None

    mean = origin + total / n_samples
    # The sums about the origin exceed those about the mean by the squares of this.
    excess = total / math.sqrt(n_samples)
    squares = np.maximum(squares - excess**2, 0)
    scatters = {}
    for mode, matrix in zip(dense_modes, matrices):
        fibres = unfold(excess, mode)
        scatters[mode] = Scatter(matrix - fibres.T @ fibres, dense=True)

    sketch = None
    if plan.sketch or len(dense_modes) < len(modes):
        centred = np.subtract(block, mean, dtype=np.float64, order="C")
        for mode in set(modes) - set(dense_modes):
            scatters[mode] = Scatter.of(unfold(centred, mode + 1))
        if plan.sketch:
            sketch = sketch_of(centred.reshape(n_samples, -1))
    moments = _bare_moments(plan, n_samples, np.full(shape, n_samples), mean, squares)
    return replace(
        moments, modes=tuple(map(scatters.__getitem__, modes)), sketch=sketch
    )


def _bare_moments(
    plan: Plan, n_samples: int, counts: Array, mean: Array, squares: Array
) -> Moments:
    """Return moments that have no examples, no scatters and no filled gaps."""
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
    """Return the error for a block whose sums of squares are out of range."""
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
    """Sum the deviations from `origin`, their squares, and some modes' scatters.

    The scatters are most of the work. If it `may_round`, they are formed in single
    precision, which is twice as fast, as long as the data's noise drowns its error.
    """
    shape = origin.shape
    total = np.zeros(origin.size)
    squares = np.zeros(origin.size)
    matrices = [np.zeros((shape[mode], shape[mode])) for mode in modes]
    # A piece should have at least as many values as the scatters that it adds to.
    least = max((math.ceil(m.size / origin.size) for m in matrices), default=1)
    parts = list(pieces(len(block), 2 * origin.size, least))
    deviations_buffer = np.empty(block[parts[0]].shape)
    fibres_buffer: Array = np.empty(deviations_buffer.size)

    for piece in parts:
        tensors = block[piece]
        deviations = deviations_buffer[: len(tensors)]
        np.subtract(tensors, origin, out=deviations, dtype=np.float64)
        flat = deviations.reshape(len(tensors), -1)
        total += np.ones(len(tensors)) @ flat  # BLAS sums faster than NumPy does
        squares += np.einsum("ij,ij->j", flat, flat)
        if modes:
            _add_scatters(matrices, modes, deviations, fibres_buffer)
            if may_round and piece is parts[0] and _are_noisy(matrices):
                fibres_buffer = np.empty(deviations_buffer.size, np.float32)

    if fibres_buffer.dtype == np.float32 and not _are_noisy(matrices):
        # A later tensor, such as a gross outlier, has dwarfed the noise.
        return _sums_about(origin, block, modes, may_round=False)
    return total.reshape(shape), squares.reshape(shape), matrices


def _add_scatters(
    matrices: list[Array], modes: list[int], tensors: Array, buffer: Array
) -> None:
    """Add each mode's scatter of `tensors` to its matrix, in the dtype of `buffer`."""
    # With the samples second, the first and the last mode unfold without another copy.
    # A single mode is the last one already.
    sample_axis = 1 if tensors.ndim > 2 else 0
    swapped = tensors.swapaxes(0, sample_axis)
    arranged = buffer[: tensors.size].reshape(swapped.shape)
    arranged[...] = swapped
    for mode, matrix in zip(modes, matrices):
        fibres = unfold(arranged, mode if mode < sample_axis else mode + 1)
        matrix += fibres.T @ fibres


def _are_noisy(matrices: list[Array]) -> bool:
    """Tell whether every direction is far above the rounding error of float32.

    That is so if no eigenvalue of a scatter's correlation matrix is below 1e-4.
    """
    for matrix in matrices:
        varies = matrix.diagonal() != 0
        squares = matrix.diagonal()[varies]
        is_in_range = varies.any() and 1e-20 < squares.min() <= squares.max() < 1e30
        if not is_in_range:
            return False
        try:
            np.linalg.cholesky(matrix[varies][:, varies] - np.diag(1e-4 * squares))
        except np.linalg.LinAlgError:
            return False
    return True
