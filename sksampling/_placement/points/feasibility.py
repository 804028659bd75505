"""A set of sites that meets every limit, or the reason that there is none.

Counting refuses the plain cases, and greedy packings find a set in most others. The
rest go to an integer program in x, the indicator of the chosen sites, whose linear
constraints are those of `limits.py`. If it has no solution, the limits are dropped one
at a time to find those that conflict: the deletion filter of Chinneck and Dravnieks
("Locating Minimal Infeasible Constraint Sets in Linear Programs", 1991).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import KDTree

from ..._utils.typing import Array
from .limits import SLACK, SiteLimits

# Packing is NP-hard, so the integer program is given up past these.
_MAX_PAIRS = 200_000
_MAX_SECONDS = 10
# The status of `milp` for a program that has no solution.
_INFEASIBLE = 2


class _Undecided(Exception):
    """The integer program is too large to settle."""


def check_limits(limits: SiteLimits) -> None:
    """Refuse the limits that counting shows to be infeasible."""
    included = limits.included
    n_reachable = int(limits.reachable.sum())
    if n_reachable < limits.min_count:
        raise ValueError(
            f"n_points is infeasible: {limits.min_count} are needed, but only "
            f"{n_reachable} of the {len(limits.reachable)} sites can be measured. The "
            "others are in exclude, or missing in every training sample."
        )
    if len(included) > limits.max_count:
        raise ValueError(
            f"n_points={limits.max_count} is infeasible: it counts the {len(included)} "
            "sites in include too."
        )
    spent = limits.costs[included].sum()
    if spent > limits.spendable:
        raise ValueError(
            f"max_cost={limits.max_cost:g} is infeasible: the sites in include cost "
            f"{spent:g}. Give a cost of zero to those that are paid for."
        )
    cheapest = limits.costs[limits.reachable].min()
    if cheapest > limits.spendable:
        raise ValueError(
            f"max_cost={limits.max_cost:g} is infeasible: the cheapest site costs "
            f"{cheapest:g}."
        )
    for number, members in enumerate(limits.regions):
        least = limits.least[number]
        count = (members & limits.reachable).sum()
        if count < least:
            raise ValueError(
                f"regions[{number}] is infeasible: it needs {least} sites, but only "
                f"{count} of its sites can be measured."
            )
        most = limits.most[number]
        count = members[included].sum()
        if count > most:
            raise ValueError(
                f"regions[{number}] is infeasible: it may have {most} sites, but "
                f"include puts {count} there."
            )
    shortfalls = limits.shortfalls(included.tolist())
    needed = len(included) + shortfalls[limits.disjoint_regions(shortfalls)].sum()
    if needed > limits.max_count:
        raise ValueError(
            f"n_points={limits.max_count} is infeasible: regions and include need at "
            f"least {needed} sites."
        )


def permitted_set(limits: SiteLimits) -> list[int]:
    """Return a permitted set, with the included sites first, or raise the reason."""
    try:
        found = _find(limits)
    except _Undecided:
        raise ValueError(
            f"No set of sites was found that meets {_names(limits)} together, and the "
            "problem is too large to prove it infeasible. Loosen one of them."
        ) from None
    if found is not None:
        return found

    # A limit without which there is still no set is not to blame.
    for changes in _relaxations(limits):
        relaxed = replace(limits, **changes, _near={})
        with suppress(_Undecided):
            if _find(relaxed) is None:
                limits = relaxed
    raise ValueError(
        f"The limits are infeasible: no set of the {limits.reachable.sum()} sites that "
        f"can be measured meets {_names(limits)} together. Loosen one of them."
    )


def _relaxations(limits: SiteLimits) -> Iterator[dict]:
    """Yield the changes of fields that each remove one kind of limit."""
    if limits.is_priced:
        yield {"max_cost": np.inf}
    if len(limits.regions):
        yield {name: getattr(limits, name)[:0] for name in ("regions", "least", "most")}
    if limits.positions is not None and (len(limits.regions) or limits.is_priced):
        yield {"positions": None}


def _names(limits: SiteLimits) -> str:
    """Name the user's parameters that are in force, for a message."""
    is_counted = limits.min_count > 1 or limits.max_count < limits.reachable.sum()
    given = {
        f"n_points={limits.max_count}": is_counted,
        f"max_cost={limits.max_cost:g}": limits.is_priced,
        "min_distance": limits.positions is not None,
        "regions": len(limits.regions),
        "include": len(limits.included),
    }
    return " and ".join(name for name, is_given in given.items() if is_given)


def _find(limits: SiteLimits) -> list[int] | None:
    """Return a permitted set, or None if there is none."""
    for order in _orders(limits):
        chosen = _pack(limits, order)
        if chosen is not None:
            return chosen
    if limits.most_sites() < limits.min_count:
        return None
    return _solve(limits)


def _pack(limits: SiteLimits, order: Array) -> list[int] | None:
    """Take open sites in an order, first for the regions. Return None if stuck."""
    chosen = limits.included.tolist()
    while not limits.is_complete(chosen):
        is_open = limits.open_to(chosen)
        is_needed = limits.regions[limits.shortfalls(chosen) > 0].any(axis=0)
        if is_needed.any():
            is_open &= is_needed
        candidates = order[is_open[order]]
        if not len(candidates):
            return None
        chosen.append(int(candidates[0]))
    return chosen


def _orders(limits: SiteLimits) -> Iterator[Array]:
    """Yield orders in which taking each open site packs cheaply, or densely."""
    yield limits.costs.argsort(kind="stable")
    if limits.positions is None:
        return
    # A sweep across the map leaves no holes. Try the axes, and then other directions.
    axes = np.nan_to_num(limits.positions.T)
    for shift in range(len(axes)):
        yield np.lexsort(np.roll(axes, shift, axis=0))
    rng = np.random.default_rng(0)
    for _ in range(16):
        direction = rng.normal(size=len(axes))
        yield (direction @ axes).argsort()


def _solve(limits: SiteLimits) -> list[int] | None:
    """Return a permitted set from the integer program, or None if there is none."""
    included = limits.included.tolist()
    is_candidate = limits.open_to(included)
    is_candidate[included] = True
    sites = np.flatnonzero(is_candidate)
    if len(sites) == len(included):
        return included if limits.permits(included) else None

    result = milp(
        np.zeros(len(sites)),
        integrality=1,
        bounds=Bounds(np.isin(sites, included), 1),
        constraints=_constraints(limits, sites),
        options={"time_limit": _MAX_SECONDS},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is not None:
        chosen = included + np.setdiff1d(sites[result.x > 0.5], included).tolist()
        if limits.permits(chosen):
            return chosen
    raise _Undecided


def _constraints(limits: SiteLimits, sites: Array) -> list[LinearConstraint]:
    """Return the limits as linear constraints on the indicators of some sites."""
    constraints = [
        LinearConstraint(np.ones(len(sites)), limits.min_count, limits.max_count),
        LinearConstraint(limits.regions[:, sites] * 1.0, limits.least, limits.most),
    ]
    if limits.is_priced:
        # In this unit, the solver's absolute tolerance is within the slack.
        unit = 1e-6 * (limits.max_cost or 1)
        costs = limits.costs[sites] / unit
        constraints.append(LinearConstraint(costs, ub=limits.max_cost / unit))
    if limits.positions is not None:
        # The open sites are far from the included ones, which need no spacing.
        is_new = ~np.isin(sites, limits.included)
        selection = sparse.eye(len(sites), format="csr")[is_new]
        cliques = _cliques(limits.positions[sites[is_new]])
        constraints.append(LinearConstraint(cliques @ selection, ub=1))
    return constraints


def _cliques(positions: Array) -> sparse.csr_matrix:
    """Return rows that mark sets of sites of which at most one can be chosen.

    The pairs that are too near would do. The balls of diameter one let the solver prove
    much sooner that too many sites are asked for.
    """
    tree = KDTree(positions)
    distance = 1 - SLACK
    if tree.count_neighbors(tree, distance) > 2 * _MAX_PAIRS + len(positions):
        raise _Undecided
    pairs = tree.query_pairs(distance, output_type="ndarray")
    balls = tree.query_ball_point(positions, distance / 2)
    cliques = [*pairs, *balls]
    columns = np.concatenate(cliques)
    row_starts = np.cumsum([0, *map(len, cliques)])
    return sparse.csr_matrix(
        (np.ones(len(columns)), columns, row_starts),
        shape=(len(cliques), len(positions)),
    )
