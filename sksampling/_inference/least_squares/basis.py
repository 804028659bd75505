"""How many principal directions least squares should fit, and what learning them costs.

Let the covariance have eigenvalues v_j and eigenvectors u_j, and let U hold the first
K. Least squares from the entries S loses each later direction, and also mistakes it for
a mixture of the first K. Its expected squared error is

    sum_{j > K} v_j (1 + |U_S^+ u_jS|^2).
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._statistics.basis import Basis
from ..._statistics.statistics import Statistics
from ..._utils.typing import Array

# So many ranks are tried, evenly spaced in their logarithm.
_N_RANKS = 24


def leading_basis(statistics: Statistics, entries: Array, scale: Array | None) -> Basis:
    """Return the principal directions (P, K) that have the least error from `entries`.

    With a `scale` of shape (P,), they describe the entries divided by it.
    """
    values, vectors = statistics.spectrum(scale)
    # A direction is learned only from several samples.
    max_rank = min(len(values), len(entries), max(1, statistics.dof // 2))
    # One QR decomposition serves every rank, through its leading blocks.
    orthogonal, triangle = np.linalg.qr(vectors[:max_rank, entries].T)
    pivots = np.abs(triangle.diagonal())
    n_independent = int(np.cumprod(pivots > 1e-9 * pivots.max()).sum())
    overlaps = orthogonal.T @ vectors[:, entries].T

    def expected_error(rank: int) -> float:
        """Return the sum above, for K = `rank`."""
        aliasing = np.linalg.lstsq(
            triangle[:rank, :rank], overlaps[:rank, rank:], rcond=None
        )[0]
        return float((1 + np.square(aliasing).sum(axis=0)) @ values[rank:])

    spaced = np.geomspace(1, max(1, n_independent), _N_RANKS)
    rank = min(np.unique(spaced.round().astype(int)), key=expected_error)
    return Basis((vectors[:rank].T.copy(),), is_learned=True, scale=scale)


def optimism(factors: Sequence[Array], dof: int) -> float | None:
    """Return the ratio of new to training error that learning `factors` causes.

    This is generalised cross-validation (Golub, Heath and Wahba, 1979). A factor (N, K)
    learned from f fibres, out of `dof` tensors, contributes ``(1 - K / f)^-2``. None
    means that a factor could fit all of its fibres.
    """
    size = math.prod(map(len, factors))
    ratio = 1.0
    for length, rank in (factor.shape for factor in factors):
        if rank >= length:  # it spans the whole mode, so it has learned nothing
            continue
        fitted_share = rank * length / (dof * size)
        if fitted_share >= 1:
            return None
        ratio *= (1 - fitted_share) ** -2
    return ratio
