"""Whole fields that vary about an estimate as its errors do.

    draw = estimate + error bar * unit error

Every draw in the package has this form. The unit errors bring the correlations, and
have unit variance at each entry. A sampler's come from its held-out errors
(`error_sample`). Those of a simulation are scaled by their spread (`unit_errors`, or
`draw_to_bars` where they come in batches).
`saturation.confine_draws` then moves the draws into any bounds.
"""

from collections.abc import Callable

import numpy as np

from .._utils.limits import check_size
from .._utils.typing import Array
from .decoder import Decoder
from .error_sample import ErrorSample
from .saturation import confine_draws

#: The spread of a simulation is measured on at least this many draws.
LEAST_DRAWS = 24
# Draws that serve only to measure it are made so many values at a time.
_BATCH_VALUES = 2**22


def check_draws(n_draws: int, n_rows: int, n_entries: int, n_copies: int) -> None:
    """Refuse draws if `n_copies` of them would not fit in memory."""
    check_size(
        (n_copies * n_draws, n_rows, n_entries),
        f"{n_draws:,} draws of {n_rows:,} samples",
        "Lower n_draws to take fewer draws, or draw a few samples at a time.",
    )


def unit_errors(errors: Array, count: int | None = None) -> Array:
    """Return the first `count` of (k, ...) simulated errors, over the RMS of all k.

    Where all are zero they stay so.
    """
    mean_square = np.einsum("k...,k...->...", errors, errors) / len(errors)
    return errors[:count] / np.sqrt(mean_square + 1e-300)


def draw_fields(
    decoder: Decoder,
    sample: ErrorSample,
    readings: Array,
    n_past: int,
    n_draws: int,
    rng: np.random.Generator,
    bounds: Array | None = None,
) -> Array:
    """Return a decoder's draws, of shape (n_draws, n, P).

    Parameters
    ----------
    decoder : one that does not clip its results
    sample : its held-out errors
    readings : (n_past + n, m), of which the first `n_past` rows only lead in
    bounds : broadcast to (2, P); or None
    """
    check_draws(n_draws, len(readings) - n_past, decoder.mean.size, n_copies=3)
    estimate, std = decoder.decode(readings, return_std=True, n_past=n_past)
    assert std is not None
    draws = sample.draw(decoder, np.isnan(readings[n_past:]), std, n_draws, rng)
    draws *= std
    draws += estimate
    return confine_draws(draws, estimate, std, bounds)


def draw_to_bars(
    simulate: Callable[[int], Array],
    estimate: Array,
    std: Array,
    n_draws: int,
    where: Array | bool = True,
) -> Array:
    """Return (n_draws, n, P) simulations, stretched about an estimate to its bars.

    Parameters
    ----------
    simulate : from a count to a new array of so many draws
    estimate, std : (n, P)
    where : which values to stretch. The others stay as they were simulated.
    """
    batch_size = max(n_draws, min(_BATCH_VALUES // estimate.size, LEAST_DRAWS))
    draws = simulate(batch_size)
    squares = _sum_of_squares(draws, estimate)
    count = batch_size
    while count < LEAST_DRAWS:
        squares += _sum_of_squares(simulate(batch_size), estimate)
        count += batch_size

    spread = np.sqrt(squares / count)
    is_stretched = where & (spread > 0)
    factor = np.divide(std, spread, out=np.ones(std.shape), where=is_stretched)
    draws = draws[:n_draws]
    for draw in draws:
        np.copyto(draw, estimate + factor * (draw - estimate), where=is_stretched)
    return draws


def _sum_of_squares(draws: Array, estimate: Array) -> Array:
    """Return the (n, P) sums of the draws' squared distances from the estimate."""
    squares = np.zeros(estimate.shape)
    for draw in draws:
        squares += np.square(draw - estimate)
    return squares
