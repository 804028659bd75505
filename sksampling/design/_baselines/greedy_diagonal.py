"""Greedy-FP for a diagonal core, whose frame potential is no product over modes."""

import numpy as np

from ..._utils.typing import Array
from .._core.diagonal import elementwise_product
from .._core.frame import TINY, gram_of, inner, quadratic_forms, squared_modulus
from .._core.problem import Problem

# Savings this close count as tied. Steering vectors are full of exact ties, which
# rounding would otherwise decide.
_TIED = 1 - 1e-12


def diagonal_worst_out(problem: Problem) -> Array:
    """Make the removal that saves most until the budget is met.

    A tie goes to the first mode, and there to the last row, as in the code of
    Ortiz-Jimenez et al.
    """
    modes = problem.modes
    kept = [np.arange(len(mode)) for mode in modes]
    rows, grams = [mode.rows for mode in modes], [mode.gram for mode in modes]
    for _ in range(problem.n_rows - problem.budget):
        offers = {}
        for r, mode in enumerate(modes):
            if len(kept[r]) > mode.quota:
                others, _ = elementwise_product(grams[:r] + grams[r + 1 :])
                offers[r] = _savings(rows[r], grams[r], others)
                offers[r][kept[r].searchsorted(mode.included)] = -np.inf
        bar = _TIED * max(savings.max() for savings in offers.values())
        r = next(r for r, savings in offers.items() if savings.max() >= bar)
        stays = np.arange(len(kept[r])) != np.flatnonzero(offers[r] >= bar)[-1]
        kept[r], rows[r] = kept[r][stays], rows[r][stays]
        grams[r] = gram_of(rows[r])
    return problem.join(kept)


def _savings(rows: Array, gram: Array, others: Array) -> Array:
    """Return the share of the frame potential that each row's removal would save.

    The potential is ``|gram * others|^2``, and a row u takes ``u^H u`` from `gram`.
    """
    weights = np.broadcast_to(squared_modulus(others), gram.shape)
    weighted = weights * gram
    self_overlap = quadratic_forms(squared_modulus(rows), weights)
    savings = np.maximum(2 * quadratic_forms(rows, weighted) - self_overlap, 0)
    return savings / max(inner(gram, weighted), TINY)
