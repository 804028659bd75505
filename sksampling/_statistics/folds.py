"""The moments of the training tensors without some of the examples, by downdating.

Let F be the sketch of all n tensors' scatter, and E the k centred examples that are
held out. The scatter of the others about their mean is

    F^T F - E^T E - s s^T,    s = E^T 1 / sqrt(n - k).

If the rows of E and s are written as B F, that is ``F^T (I - B^T B) F``. So a fold
needs only the small matrix ``(I - B^T B)^(1/2)``, and all folds share one sketch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.sampling import sample_entries
from .._utils.typing import Array
from .scatter import Scatter


class Fold(NamedTuple):
    """The flat moments of what is left when some examples are held out.

    With ``F = np.dot(mixing, sketch)``, the covariance is ``F.T @ F``.

    Attributes
    ----------
    rows : which examples are held out
    mean, variance : of shape (P,)
    sketch : of shape (r, P)
    mixing : of shape (r, r), or a number
    """

    rows: Array
    mean: Array
    variance: Array
    sketch: Array
    mixing: Array


def downdate(
    whole: Fold, n_samples: int, center: bool, examples: Array, groups: list[Array]
) -> Iterator[Fold]:
    """Yield a fold for each group of rows of the centred `examples` (n_examples, P).

    `whole` has the moments of all `n_samples` tensors, about their mean if `center`.
    """
    coordinates = _coordinates_in_sketch(examples, whole, n_samples)
    all_squares = n_samples * whole.variance
    all_sketched = np.einsum("ij,ij->j", whole.sketch, whole.sketch)
    for rows in groups:
        n_left = n_samples - len(rows)
        held_out = examples[rows]
        # The mean of the others moves, which takes the row s out of their scatter.
        shift_weights = np.full(len(rows), center / np.sqrt(n_left))
        shift = shift_weights @ held_out
        mean = whole.mean - shift / np.sqrt(n_left)

        removed = np.vstack([coordinates[rows], shift_weights @ coordinates[rows]])  # B
        _, singular, axes = np.linalg.svd(removed, full_matrices=False)
        share_left = np.where(singular**2 < 1 - 1e-9, 1 - singular**2, 0)
        shrinkage = (axes.T * (1 - np.sqrt(share_left))) @ axes
        mixing = (np.eye(len(whole.sketch)) - shrinkage) / np.sqrt(n_left)

        squares = all_squares - np.square(held_out).sum(axis=0) - shift**2
        still_varies = squares > 1e-10 * all_squares
        # A sketch that has dropped directions loses too little here. The variance is
        # raised to what is left of the sketch, so that the two stay consistent.
        sketched = all_sketched - (1 - share_left) @ np.square(axes @ whole.sketch)
        squares = np.maximum(squares, sketched) * still_varies
        yield Fold(rows, mean, squares / n_left, whole.sketch, mixing)


def _coordinates_in_sketch(examples: Array, whole: Fold, n_samples: int) -> Array:
    """Regress each example on the r rows of the sketch: shape (n_examples, r)."""
    entries = sample_entries(whole.variance > 0)
    norms = np.sqrt(n_samples * whole.variance[entries])
    basis = whole.sketch[:, entries] / norms
    values, vectors = Scatter(basis @ basis.T, dense=True).eigenpairs()
    products = (examples[:, entries] / norms) @ basis.T
    return products @ (vectors.T / values) @ vectors
