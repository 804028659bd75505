"""The directions that least squares fits."""

import math
from collections.abc import Sequence

import numpy as np

from ..._statistics.basis import Basis
from ..._statistics.statistics import Statistics
from ..._utils.typing import Array


def leading_basis(statistics: Statistics, entries: Array, scale: Array | None) -> Basis:
    """Keep as many principal directions as give least squares the least error."""
    values, vectors = statistics.spectrum(scale)
    most = min(len(values), len(entries), max(1, statistics.dof // 2))
    orthogonal, triangle = np.linalg.qr(vectors[:most, entries].T)
    diagonal = np.abs(triangle.diagonal())
    most = max(1, int(np.cumprod(diagonal > 1e-9 * diagonal.max()).sum()))
    overlaps = orthogonal.T @ vectors[:, entries].T

    def error(rank: int) -> float:
        leak = np.linalg.lstsq(triangle[:rank, :rank], overlaps[:rank, rank:], None)[0]
        return float((1 + np.square(leak).sum(axis=0)) @ values[rank:])

    rank = min(np.unique(np.geomspace(1, most, 24).round().astype(int)), key=error)
    return Basis((vectors[:rank].T.copy(),), True, scale)


def optimism(factors: Sequence[Array], dof: int) -> float | None:
    """Estimate the ratio of new to training error that learning the factors causes.

    This is generalised cross-validation: a mode spends its rank out of its number of
    training fibres. None means that a mode spent them all.
    """
    size = math.prod(map(len, factors))
    spent = [u.shape[1] * len(u) / (dof * size) for u in factors if u.shape[1] < len(u)]
    return (
        None if max(spent, default=0) >= 1 else math.prod((1 - s) ** -2 for s in spent)
    )
