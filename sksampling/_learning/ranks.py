"""How many directions to keep in each mode."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.parameters import check_per_mode, check_real
from .._utils.typing import Array, Indices
from ..exceptions import RankDeficiencyWarning
from .factors import Spectra

# With no budget given, a mode retains this many indices for each direction.
_OVERSAMPLING = 1.5
_DEFAULT_SHARE = 0.95
_MAX_DEFAULT_RANK = 32
_MAX_DEFAULT_MEASUREMENTS = 100


def check_ranks(ranks: Any, n_modes: int) -> tuple[int, ...] | None:
    """Return the ranks if they are explicit, and None if the data decide them."""
    if isinstance(ranks, float | np.floating):
        check_real(ranks, "ranks, as a share of the variance,", 0, 1, "()")
        return None
    return None if ranks is None else check_per_mode(ranks, "ranks", n_modes)


def rank_for_share(shares: Array, share: float) -> int:
    return min(len(shares), 1 + int(shares.cumsum().searchsorted(share - 1e-9)))


def supported_ranks(ranks: Sequence[int], shares: Sequence[Array]) -> tuple[int, ...]:
    """Lower, with a warning, each rank that is above the data's own."""
    for mode, (rank, available) in enumerate(zip(ranks, map(len, shares))):
        if rank <= available:
            continue
        cause = "the training data have"
        if shares[mode].sum() < 1 - 1e-9:
            cause = "the sketch of so long a mode keeps"
        warnings.warn(
            f"ranks asks for {rank} directions in mode {mode}, but {cause} rank "
            f"{available} there, so {available} is used. Lower ranks, or train on "
            "more varied samples.",
            RankDeficiencyWarning,
            stacklevel=2,
        )
    return tuple(map(min, ranks, map(len, shares)))


def default_ranks(
    shares: Sequence[Array],
    limits: Sequence[int],
    n_fibres: Sequence[int],
    quotas: Sequence[int],
    budget: int | None,
) -> tuple[int, ...]:
    """Choose ranks within `limits` that leave room to oversample.

    `quotas` are the indices that each mode retains whatever its rank.
    """
    ranks = []
    for own, limit, count in zip(shares, limits, n_fibres):
        # A direction is learned only from several fibres, unless the model is exact.
        rank = min(len(own), limit, max(1, count // 2))
        is_exact = len(own) < min(limit, count) and own.sum() > 1 - 1e-9
        if is_exact and len(own) <= _MAX_DEFAULT_RANK:
            rank = len(own)
        elif budget is None:
            rank = min(rank, rank_for_share(own, _DEFAULT_SHARE), _MAX_DEFAULT_RANK)
            rank = min(rank, math.ceil(limit / 3))
        ranks.append(rank)

    def cost(r: int) -> int:
        return _oversample(ranks[r], quotas[r], limits[r])

    modes = range(len(ranks))
    while budget is not None and sum(map(cost, modes)) > budget:
        reducible = [r for r in modes if ranks[r] > 1 and cost(r) > quotas[r]]
        if not reducible:
            break
        ranks[min(reducible, key=lambda r: round(shares[r][ranks[r] - 1], 9))] -= 1
    return tuple(ranks)


def default_budget(
    ranks: Sequence[int], quotas: Sequence[int], capacities: Sequence[int]
) -> int:
    return sum(map(_oversample, ranks, quotas, capacities))


def _oversample(rank: int, quota: int, capacity: int) -> int:
    return max(quota, min(capacity, math.ceil(_OVERSAMPLING * rank)))


def truncation_error(spectra: Spectra, ranks: Sequence[int]) -> float:
    """Estimate the share of the variance that lies outside the factors."""
    return 1 - math.prod(own[:rank].sum() for own, rank in zip(spectra.shares, ranks))


def expected_error(spectra: Spectra, ranks: Sequence[int], indices: Indices) -> float:
    """Add to that the share that least squares on a grid aliases into them.

    Both take the covariance to be a product over the modes.
    """
    fitted = 1.0
    for shares, basis, rank, rows in zip(*spectra, ranks, indices):
        leak = np.linalg.pinv(basis[rows, :rank]) @ basis[rows, rank:]
        fitted *= shares[:rank].sum() + np.square(leak).sum(axis=0) @ shares[rank:]
    lost = truncation_error(spectra, ranks)
    return lost + fitted - (1 - lost)


def default_measurements(shares: Array, n_entries: int) -> int:
    """Choose how many entries to measure, from the whole covariance's spectrum."""
    wanted = math.ceil(_OVERSAMPLING * rank_for_share(shares, _DEFAULT_SHARE))
    return min(wanted, _MAX_DEFAULT_MEASUREMENTS, math.ceil(n_entries / 2))
