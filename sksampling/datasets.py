"""The paper's synthetic families of factor matrices."""

from collections.abc import Sequence

import numpy as np

from ._utils.parameters import check_integer, check_per_mode, check_real, check_seed
from ._utils.typing import Array, Seed

__all__ = ["make_clustered_factors", "make_stress_factors"]

# The paper omits its angles. These, in degrees, behave as it reports.
_STRESS_ANGLES = (
    (0, 50, 150, 160, 160, 160, 165, 170),
    (5, 50, 65, 110, 120, 130, 145, 165),
)


def make_clustered_factors(
    shape: Sequence[int] = (80, 90, 100),
    ranks: int | Sequence[int] = (6, 7, 8),
    *,
    coherence: float | Sequence[float] = (0.81, 0.56, 0.31),
    n_clusters: int = 4,
    random_state: Seed = None,
) -> list[Array]:
    """Generate factors whose unit rows gather around a few directions.

    The defaults are the paper's generic family, which it samples with
    ``budget=42`` and ``min_per_mode=(10, 11, 12)``.

    Parameters
    ----------
    shape : sequence of int, default=(80, 90, 100)
        The number of rows in each mode.
    ranks : int or sequence of int, default=(6, 7, 8)
        The number of columns in each mode.
    coherence : float or sequence of float, default=(0.81, 0.56, 0.31)
        The share of a row's energy, in [0, 1], that comes from its cluster's centre
        (rho in the paper).
    n_clusters : int, default=4
        Clusters in each mode. The paper omits this number; four gives its table.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the draw.

    Returns
    -------
    list of ndarray of shape (shape[r], ranks[r])
        One factor for each mode.

    Examples
    --------
    >>> from sksampling.datasets import make_clustered_factors
    >>> [factor.shape for factor in make_clustered_factors(random_state=0)]
    [(80, 6), (90, 7), (100, 8)]
    """
    shape = check_per_mode(shape, "shape", np.size(shape))
    ranks = check_per_mode(ranks, "ranks", len(shape))
    n_clusters = check_integer(n_clusters, "n_clusters")
    shares = list(coherence) if np.iterable(coherence) else [coherence] * len(shape)
    if len(shares) != len(shape):
        raise ValueError(
            f"coherence must be one number, or {len(shape)} of them (one for each "
            f"mode); got {coherence!r}."
        )
    rng = check_seed(random_state)
    factors = []
    for size, rank, given in zip(shape, ranks, shares):
        share = check_real(given, "coherence", 0, 1, "[]")
        centres = _unit_rows(rng.standard_normal((n_clusters, rank)))
        rows = np.sqrt(share) * centres[rng.integers(n_clusters, size=size)]
        rows += np.sqrt(1 - share) * _unit_rows(rng.standard_normal((size, rank)))
        rows += 1e-4 * rng.standard_normal((size, rank))
        factors.append(_unit_rows(rows))
    return factors


def make_stress_factors(
    sigma: float = 0.02, *, random_state: Seed = None
) -> list[Array]:
    """Generate two factors on which a greedy split of the budget goes wrong.

    This is the paper's allocation-stress family, which it samples with ``budget=8``
    and ``min_per_mode=2``.

    Parameters
    ----------
    sigma : float, default=0.02
        The standard deviation, in radians, of the noise on each row's angle.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the draw.

    Returns
    -------
    list of two ndarray of shape (8, 2)
        The factors, with unit rows.

    Examples
    --------
    >>> from sksampling.datasets import make_stress_factors
    >>> [factor.shape for factor in make_stress_factors(random_state=0)]
    [(8, 2), (8, 2)]
    """
    sigma = check_real(sigma, "sigma", 0, np.inf, "[)")
    angles = check_seed(random_state).normal(np.deg2rad(_STRESS_ANGLES), sigma)
    return [np.column_stack([np.cos(mode), np.sin(mode)]) for mode in angles]


def _unit_rows(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
