"""How many directions to keep in each mode, from the modes' spectra alone.

These rules of thumb serve where only moments are at hand, and are where the search by
held-out error starts. If the covariance is a Kronecker product, and s_rj is the share
of the variance along direction j of mode r, then ranks K_r lose the share

    1 - prod_r sum_{j <= K_r} s_rj.

Stored streams choose by these rules, so a change to them needs a stored switch.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils.parameters import check_per_mode, check_real
from ..._utils.typing import Array, Indices
from ..._utils.warning import warn
from ...exceptions import RankDeficiencyWarning
from .spectra import Spectra

# With no budget given, a mode retains this many indices for each direction. A square
# system has 17 to 80% more error on the benchmarks' data.
_OVERSAMPLING = 1.5
# The defaults are a modest start: the usual share of the variance, from few directions.
_DEFAULT_SHARE = 0.95
MAX_DEFAULT_RANK = 32


def check_ranks(ranks: Any, n_modes: int) -> tuple[int, ...] | None:
    """Return the ranks if they are explicit, and None if the data decide them."""
    if isinstance(ranks, float | np.floating):
        check_real(ranks, "ranks, as a share of the variance,", 0, 1, "()")
        return None
    return None if ranks is None else check_per_mode(ranks, "ranks", n_modes)


def rank_for_share(shares: Array, share: float) -> int:
    """Return how many leading `shares` add up to `share`, or all of them."""
    return min(len(shares), 1 + int(shares.cumsum().searchsorted(share - 1e-9)))


def supported_ranks(ranks: Sequence[int], shares: Sequence[Array]) -> tuple[int, ...]:
    """Return the ranks, each lowered with a warning if the data's rank is less."""
    for mode, (rank, available) in enumerate(zip(ranks, map(len, shares))):
        if rank <= available:
            continue
        cause = "the training data have"
        if shares[mode].sum() < 1 - 1e-9:
            cause = "the sketch of so long a mode keeps"
        warn(
            f"ranks asks for {rank} directions in mode {mode}, but {cause} rank "
            f"{available} there, so {available} is used. Lower ranks, or train on "
            "more varied samples.",
            RankDeficiencyWarning,
        )
    return tuple(map(min, ranks, map(len, shares)))


def default_ranks(
    shares: Sequence[Array],
    limits: Sequence[int],
    n_fibres: Sequence[int],
    n_varying: Sequence[int],
    quotas: Sequence[int],
    budget: int | None,
    max_points: float,
    has_variables: bool = False,
) -> tuple[int, ...]:
    """Return a rank for each mode that leaves room to oversample.

    Parameters
    ----------
    shares : for each mode, its eigenvalues as shares of the variance
    limits : the greatest rank of each mode
    n_fibres : the number of training fibres along each mode
    n_varying : the number of each mode's indices that are not constant
    quotas : the number of indices that each mode retains whatever its rank
    budget : the number of indices in all modes, or None
    max_points : the largest grid, if there is no budget
    has_variables : whether the first mode runs over the variables of a Dataset
    """
    modes = range(len(shares))
    ranks = []
    is_exact = []
    for mode in modes:
        data_rank = len(shares[mode])
        is_low_rank = data_rank < min(limits[mode], n_fibres[mode], n_varying[mode])
        is_complete = shares[mode].sum() > 1 - 1e-9
        is_exact.append(is_low_rank and is_complete and data_rank <= MAX_DEFAULT_RANK)
        if is_exact[mode]:
            ranks.append(data_rank)
            continue
        # A direction is learned only from several fibres.
        rank = min(data_rank, limits[mode], max(1, n_fibres[mode] // 2))
        if budget is None:
            for_share = rank_for_share(shares[mode], _DEFAULT_SHARE)
            rank = min(rank, for_share, MAX_DEFAULT_RANK)
            # Oversampled, a third of a mode is half of it. But variables are few, and
            # seldom tell of each other.
            if mode > 0 or not has_variables:
                rank = min(rank, math.ceil(limits[mode] / 3))
        ranks.append(rank)

    def n_indices(mode: int) -> int:
        """Return how many indices a mode needs at its present rank."""
        return _oversample(ranks[mode], quotas[mode], limits[mode])

    def is_too_large() -> bool:
        """Tell whether the present ranks need more than the budget or `max_points`."""
        if budget is not None:
            return sum(map(n_indices, modes)) > budget
        # An exact model needs no spare measurements.
        sizes = [
            max(ranks[mode], quotas[mode]) if is_exact[mode] else n_indices(mode)
            for mode in modes
        ]
        return math.prod(sizes) > max_points

    def last_share(mode: int) -> float:
        """Return that of a mode's weakest direction, rounded so that ties are ties."""
        return round(shares[mode][ranks[mode] - 1], 9)

    while is_too_large():
        reducible = [
            mode for mode in modes if ranks[mode] > 1 and n_indices(mode) > quotas[mode]
        ]
        if not reducible:
            break
        ranks[min(reducible, key=last_share)] -= 1
    return tuple(ranks)


def default_budget(
    ranks: Sequence[int],
    quotas: Sequence[int],
    capacities: Sequence[int],
    max_points: float = math.inf,
) -> int:
    """Return a budget that oversamples the ranks, but whose grids fit `max_points`."""
    oversampled = sum(map(_oversample, ranks, quotas, capacities))
    sizes = list(quotas)
    for _ in range(oversampled - sum(quotas)):
        # The largest grid comes from always growing the shortest mode.
        growing = [r for r, size in enumerate(sizes) if size < capacities[r]]
        sizes[min(growing, key=sizes.__getitem__)] += 1
        if math.prod(sizes) > max_points:
            return sum(sizes) - 1
    return sum(sizes)


def _oversample(rank: int, quota: int, capacity: int) -> int:
    """Return the number of indices that a mode of this rank should retain."""
    return max(quota, min(capacity, math.ceil(_OVERSAMPLING * rank)))


def truncation_error(spectra: Spectra, ranks: Sequence[int]) -> float:
    """Estimate the share of the variance that lies outside the factors."""
    kept = (shares[:rank].sum() for shares, rank in zip(spectra.shares, ranks))
    return 1 - math.prod(kept)


def expected_error(spectra: Spectra, ranks: Sequence[int], indices: Indices) -> float:
    """Estimate the share of the variance that least squares on a grid gets wrong.

    That is the truncation error, plus what the grid aliases from the dropped directions
    into the kept ones.
    """
    fitted = 1.0
    for shares, basis, rank, rows in zip(spectra.shares, spectra.bases, ranks, indices):
        aliasing = np.linalg.pinv(basis[rows, :rank]) @ basis[rows, rank:]
        aliased = np.sum(np.abs(aliasing) ** 2, axis=0) @ shares[rank:]
        fitted *= shares[:rank].sum() + aliased
    truncated = truncation_error(spectra, ranks)
    kept = 1 - truncated
    return truncated + fitted - kept


def default_measurements(shares: Array, n_entries: int) -> int:
    """Return how many free points to measure, from the whole covariance's spectrum.

    They oversample its leading directions, but are at most 100, and half the entries.
    """
    wanted = math.ceil(_OVERSAMPLING * rank_for_share(shares, _DEFAULT_SHARE))
    return min(wanted, 100, max(n_entries // 2, 1))
