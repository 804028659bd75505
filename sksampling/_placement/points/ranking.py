"""The order in which to buy the sites of a network.

The first k sites of a ranking should be a good network of k sites, for every k. A
greedy order alone starts with the best single site, which often belongs to no good set.
So the order has three stages, each of them greedy within itself: the included sites,
the best half of the network, and the rest.
"""

from dataclasses import replace

import numpy as np

from ..risk import TIE, first_best
from .limits import SiteLimits
from .search import Network, SiteModel, greedy_sites, least_risk_sites

# The first half of a ranking should be within about a tenth of the best network of its
# size. To get it there, the whole network may take on a little more risk.
_HALF_EXCESS = 1.11
_WHOLE_EXCESS = 1.025
# With more weight on the half's risk, a sweep costs the whole more than it may lose.
_HALF_WEIGHT = 0.4
# With fewer samples for each site, the lead of the best half is mostly chance.
_MIN_SAMPLES_PER_SITE = 4


def rank_sites(
    model: SiteModel, limits: SiteLimits, sites: list[int], n_samples: int
) -> list[int]:
    """Return the sites in the order in which to buy them, the included ones first.

    Sites that were placed to work together can lack a good half. Then some are moved,
    within the limits. Under a limit on the cost, a count does not tell the size of a
    purchase, and none is moved. The model was learned from `n_samples` tensors.
    """
    included = limits.included.tolist()
    half = included
    if len(sites) // 2 > len(included):
        half = _subset(model, sites, included, len(sites) // 2, exchange=True)
        is_well_sampled = n_samples >= _MIN_SAMPLES_PER_SITE * len(sites)
        if is_well_sampled and not limits.is_priced:
            sites, half = _improve_half(model, limits, sites, half)

    order: list[int] = []
    for stage in included, half, sites:
        if len(stage) > len(order):
            order = _subset(model, stage, order, len(stage))
    return order


def _subset(
    model: SiteModel,
    sites: list[int],
    first: list[int],
    count: int,
    exchange: bool = False,
) -> list[int]:
    """Choose `count` of the sites greedily, beginning with `first`; then `exchange`."""
    model = SiteModel(model.slabs[sites], model.weights, model.unique_gain[sites])
    fixed = np.array([sites.index(site) for site in first], dtype=np.intp)
    limits = SiteLimits.of_count(np.ones(len(sites), dtype=bool), fixed, count)
    if exchange:
        chosen = least_risk_sites(model, limits, seed=None)
    else:
        chosen = greedy_sites(model, limits)
    return [sites[number] for number in chosen]


def _improve_half(
    model: SiteModel, limits: SiteLimits, sites: list[int], half_sites: list[int]
) -> tuple[list[int], list[int]]:
    """Return the sites and their half, moved toward the best half if that is far."""
    if not model.can_sweep(len(sites)):
        return sites, half_sites
    half_limits = replace(
        limits, min_count=1, max_count=len(half_sites), least=0 * limits.least
    )
    best_half = Network.of(model, least_risk_sites(model, half_limits, seed=None))
    whole = Network.of(model, sites)
    half = Network.of(model, half_sites)
    most_risk = _WHOLE_EXCESS * whole.risk
    while half.risk > _HALF_EXCESS * best_half.risk:
        new_whole, new_half = _sweep(model, limits, whole, half)
        if new_whole.risk > most_risk or not new_half.beats(half):
            break
        whole = new_whole
        half = new_half
    return whole.sites, half.sites


def _sweep(
    model: SiteModel, limits: SiteLimits, whole: Network, half: Network
) -> tuple[Network, Network]:
    """Replace each site in turn, to lower the whole's and the half's risk together."""
    for site in whole.sites[len(limits.included) :]:
        rest = whole.minus(site)
        gains = rest.gains() / whole.risk
        is_in_half = site in half.sites
        if is_in_half:
            rest_of_half = half.minus(site)
            gains += _HALF_WEIGHT * rest_of_half.gains() / half.risk

        other = first_best(np.where(limits.open_to(rest.sites), gains, -np.inf))
        is_better = gains[other] > gains[site] * (1 + TIE)
        if is_better and limits.permits([*rest.sites, other]):
            whole = rest.plus(other)
            if is_in_half:
                half = rest_of_half.plus(other)
    # Solving afresh removes the rounding errors of the updates.
    return Network.of(model, whole.sites), Network.of(model, half.sites)
