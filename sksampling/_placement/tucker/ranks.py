"""How many directions to keep in each mode."""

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
_DEFAULT_SHARE, MAX_DEFAULT_RANK = 0.95, 32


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
    """Choose ranks within `limits` that leave room to oversample.

    `n_varying` counts each mode's indices that are not constant. `quotas` are the
    indices that it retains whatever its rank. Without a budget, a grid of `max_points`
    has to do, and a mode keeps a third of its size unless it is a first one that
    `has_variables`.
    """
    ranks: list[int] = []
    exact = []
    for own, limit, count, varying in zip(shares, limits, n_fibres, n_varying):
        # A direction is learned only from several fibres, unless the model is exact.
        rank = min(len(own), limit, max(1, count // 2))
        is_exact = len(own) < min(limit, count, varying) and own.sum() > 1 - 1e-9
        exact.append(is_exact and len(own) <= MAX_DEFAULT_RANK)
        if exact[-1]:
            rank = len(own)
        elif budget is None:
            rank = min(rank, rank_for_share(own, _DEFAULT_SHARE), MAX_DEFAULT_RANK)
            if ranks or not has_variables:
                rank = min(rank, math.ceil(limit / 3))
        ranks.append(rank)

    def cost(r: int) -> int:
        return _oversample(ranks[r], quotas[r], limits[r])

    def is_too_dear() -> bool:
        if budget is not None:
            return sum(map(cost, modes)) > budget
        # An exact model needs no spare measurements.
        sizes = [max(ranks[r], quotas[r]) if exact[r] else cost(r) for r in modes]
        return math.prod(sizes) > max_points

    modes = range(len(ranks))
    while is_too_dear():
        reducible = [r for r in modes if ranks[r] > 1 and cost(r) > quotas[r]]
        if not reducible:
            break
        ranks[min(reducible, key=lambda r: round(shares[r][ranks[r] - 1], 9))] -= 1
    return tuple(ranks)


def default_budget(
    ranks: Sequence[int],
    quotas: Sequence[int],
    capacities: Sequence[int],
    max_points: float = math.inf,
) -> int:
    """Oversample the ranks, as far as no split of the budget exceeds `max_points`."""
    sizes = list(quotas)
    for _ in range(sum(map(_oversample, ranks, quotas, capacities)) - sum(quotas)):
        # The largest grid comes from always growing the shortest mode.
        growing = [r for r, size in enumerate(sizes) if size < capacities[r]]
        sizes[min(growing, key=sizes.__getitem__)] += 1
        if math.prod(sizes) > max_points:
            return sum(sizes) - 1
    return sum(sizes)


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
    for shares, basis, rank, rows in zip(spectra.shares, spectra.bases, ranks, indices):
        leak = np.linalg.pinv(basis[rows, :rank]) @ basis[rows, rank:]
        fitted *= (
            shares[:rank].sum() + np.sum(np.abs(leak) ** 2, axis=0) @ shares[rank:]
        )
    lost = truncation_error(spectra, ranks)
    return lost + fitted - (1 - lost)


def default_measurements(shares: Array, n_entries: int) -> int:
    """Choose up to 100 entries to measure, from the whole covariance's spectrum."""
    wanted = math.ceil(_OVERSAMPLING * rank_for_share(shares, _DEFAULT_SHARE))
    return min(wanted, 100, max(n_entries // 2, 1))
