"""The posterior mean of centred fields with gaps, by conjugate gradients.

The covariance is ``K = U diag(spectrum) U.T``, so a product with it or with its inverse
Q is two changes of basis. With the readings S and the gaps G, the mean solves either of

    Q_GG x_G = -Q_GS x_S                       (the precision form),
    (K_SS + N) a = x_S,    x_G = K_GS a        (the covariance form).

The iterates of the first are useful from the start, and it needs about half as many.
The second allows each cell a noise variance N of its own. Both follow Saad, "Iterative
Methods for Sparse Linear Systems", algorithm 9.1. Each field stops by itself, so that
its result does not depend on the other fields.
"""

import numpy as np

from .._utils.typing import Array
from .spectrum import Bases, filter_fields

# This bounds the cost of a field whose spectrum is very steep.
_MAX_STEPS = 100
# The precision form measures its progress over this many steps, as single steps vary.
_STEPS_PER_CHECK = 5
# The covariance form stops at this share of its first residual.
_TOLERANCE = 0.02
# The readings around a gap settle the broadest patterns, which K_GG takes for unknown.
# Capping its eigenvalues at this many times their mean speeds up the first steps.
_EIGENVALUE_CAP = 50


def fill_by_precision(
    fields: Array,
    is_gap: Array,
    bases: Bases,
    spectrum: Array,
    tolerance: Array | float = 0.0,
    max_steps: int = _MAX_STEPS,
) -> None:
    """Move the gaps of (n, size) `fields` toward their posterior mean, in place.

    A field stops once the sum of squares of its recent change is within its item of the
    (n,) `tolerance`. The preconditioner is K_GG, capped if `max_steps` is lowered.
    """
    precision = 1 / spectrum
    preconditioner = spectrum
    if max_steps < _MAX_STEPS:
        preconditioner = 1 / (precision + 1 / (_EIGENVALUE_CAP * spectrum.mean()))
    tolerance = np.broadcast_to(tolerance, len(fields))
    active = np.arange(len(fields))
    residual = -filter_fields(fields, bases, precision) * is_gap
    direction = np.zeros_like(fields)
    previous_norm = np.ones(len(fields))
    for start in range(0, max_steps, _STEPS_PER_CHECK):
        change = np.zeros_like(direction)
        for _ in range(min(_STEPS_PER_CHECK, max_steps - start)):
            preconditioned = filter_fields(residual, bases, preconditioner)
            preconditioned *= is_gap
            norm = _row_products(residual, preconditioned)
            direction *= (norm / previous_norm)[:, None]
            direction += preconditioned
            product = filter_fields(direction, bases, precision)
            product *= is_gap
            step = norm / (_row_products(direction, product) + 1e-300)
            change += step[:, None] * direction
            residual -= step[:, None] * product
            # An infinite norm restarts a field that is solved, and avoids 0 / 0.
            previous_norm = np.where(norm > 1e-200, norm, np.inf)
        fields[active] += change

        is_moving = _row_products(change, change) > tolerance[active]
        if not is_moving.any():
            break
        active = active[is_moving]
        is_gap = is_gap[is_moving]
        residual = residual[is_moving]
        direction = direction[is_moving]
        previous_norm = previous_norm[is_moving]


def solve_by_covariance(
    known: Array, bases: Bases, spectrum: Array, noise: Array, usual_noise: float
) -> Array:
    """Return the (n, size) posterior mean of fields that have NaN at their gaps.

    `noise` is the (size,) variance of each cell's readings. The preconditioner is the
    inverse of K plus `usual_noise` on the whole grid.
    """
    seen = ~np.isnan(known)
    inverse = 1 / (spectrum + usual_noise)
    mean = np.zeros(known.shape)
    active = np.arange(len(known))
    residual = np.where(seen, known, 0)
    direction = seen * filter_fields(residual, bases, inverse)
    norm = _row_products(residual, direction)
    goal = _TOLERANCE**2 * norm
    for _ in range(_MAX_STEPS):
        is_unsolved = norm > goal[active]
        if not is_unsolved.any():
            break
        if not is_unsolved.all():
            active = active[is_unsolved]
            seen = seen[is_unsolved]
            residual = residual[is_unsolved]
            direction = direction[is_unsolved]
            norm = norm[is_unsolved]
        field = filter_fields(direction, bases, spectrum)
        product = seen * field + noise * direction
        step = (norm / _row_products(direction, product))[:, None]
        mean[active] += step * field  # K a is summed on the way, and a is never held
        residual -= step * product
        preconditioned = seen * filter_fields(residual, bases, inverse)
        next_norm = _row_products(residual, preconditioned)
        direction = preconditioned + (next_norm / norm)[:, None] * direction
        norm = next_norm
    return mean


def _row_products(first: Array, second: Array) -> Array:
    """Return the (n,) inner products of corresponding rows."""
    return np.einsum("ij,ij->i", first, second)
