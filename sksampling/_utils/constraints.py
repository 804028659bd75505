"""What a grid must satisfy: a budget, quotas, and indices forced in or out.

A grid retains a set S_r of the indices of each mode r. It is feasible if

    included_r <= S_r <= allowed_r,    |S_r| >= quota_r,    sum_r |S_r| = budget.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .parameters import check_per_mode, check_positions, is_integer
from .typing import Array, Indices, PerMode, Places, Shape


@dataclass(frozen=True)
class Constraints:
    """The limits on a grid, other than its budget.

    Attributes
    ----------
    allowed : for each mode, the sorted indices that may be retained
    included : for each mode, the sorted indices that must be retained
    quotas : for each mode, the least number of indices
    whole : the modes that are read whole. All their allowed indices are included.
    """

    allowed: Indices
    included: Indices
    quotas: tuple[int, ...]
    whole: tuple[int, ...] = ()

    @property
    def capacities(self) -> tuple[int, ...]:
        """The number of allowed indices in each mode."""
        return tuple(map(len, self.allowed))

    @property
    def n_uncounted(self) -> int:
        """The number of indices in the modes that are read whole."""
        return sum(self.capacities[mode] for mode in self.whole)

    def check_budget(self, budget: Any) -> int:
        """Return the number of indices, in all modes, that a user's budget retains.

        That is `budget` itself, plus the indices of the modes that are read whole.
        """
        counted = [mode for mode in range(len(self.quotas)) if mode not in self.whole]
        quotas = tuple(self.quotas[mode] for mode in counted)
        capacities = tuple(self.capacities[mode] for mode in counted)
        if is_integer(budget) and sum(quotas) <= budget <= sum(capacities):
            return int(budget) + self.n_uncounted
        if isinstance(budget, list | tuple) or np.ndim(budget):
            raise ValueError(self._advice_on_sizes(budget, counted))
        modes = "modes that are not read whole" if self.whole else "modes"
        raise ValueError(
            f"budget={budget!r} is infeasible: it must be an integer between "
            f"{sum(quotas)} and {sum(capacities)}. It counts indices summed over the "
            f"{modes}, which need at least {quotas} (from the ranks, min_per_mode and "
            f"include) and offer {capacities} (their sizes, less exclude)."
        )

    def _advice_on_sizes(self, budget: Any, counted: list[int]) -> str:
        """Say what to write in place of a budget for each mode."""
        problem = (
            f"budget must be one integer, the number of indices summed over the "
            f"modes; got {budget!r}."
        )
        given = list(budget)
        if len(given) == len(self.quotas):
            given = [given[mode] for mode in counted]
        if len(given) != len(counted) or not all(map(is_integer, given)):
            return f"{problem} min_per_mode takes a number for each mode."
        sizes = list(self.capacities)
        for mode, size in zip(counted, given):
            sizes[mode] = int(size)
        return (
            f"{problem} For a grid of {' x '.join(map(str, sizes))}, write "
            f"budget={sum(given)}, min_per_mode={tuple(sizes)}."
        )

    def as_arguments(self, shape: Shape) -> dict[str, Any]:
        """Return `min_per_mode`, `include` and `exclude` for a design function."""
        excluded = [
            np.delete(np.arange(size), allowed)
            for size, allowed in zip(shape, self.allowed)
        ]
        return {
            "min_per_mode": self.quotas,
            "include": dict(enumerate(self.included)),
            "exclude": dict(enumerate(excluded)),
        }

    def avoiding(self, useless: Sequence[Array], budget: int = 0) -> "Constraints":
        """Return constraints that do not allow the `useless` indices.

        `useless` has a boolean mask of shape (N_r,) for each mode. As many of those
        indices stay allowed as the quotas and a total of `budget` indices need.
        """
        remaining = []
        n_spare = sum(self.capacities) - budget
        for allowed, included, quota, mask in zip(
            self.allowed, self.included, self.quotas, useless
        ):
            dropped = np.flatnonzero(mask[allowed] & ~np.isin(allowed, included))
            dropped = dropped[: min(n_spare, len(allowed) - quota)]
            n_spare -= len(dropped)
            remaining.append(np.delete(allowed, dropped))
        return replace(self, allowed=tuple(remaining))


def check_constraints(
    shape: Shape,
    ranks: Sequence[int],
    min_per_mode: PerMode,
    include: Places,
    exclude: Places,
    whole: tuple[int, ...] = (),
) -> Constraints:
    """Validate everything that restricts a grid except its budget, and return it.

    Parameters
    ----------
    shape : the size of each mode
    ranks : the rank of each mode, which is the least quota that it can have
    min_per_mode : the quota of all modes or of each; None is the ranks
    include, exclude : dicts from a mode's number to positions along it, or None
    whole : the modes that retain all that `exclude` leaves, whatever their quota
    """
    quotas = list(ranks)
    if min_per_mode is not None:
        quotas = list(check_per_mode(min_per_mode, "min_per_mode", len(shape)))
    included = list(_check_places(include, "include", shape))
    excluded = _check_places(exclude, "exclude", shape)

    allowed = []
    for mode, (size, rank) in enumerate(zip(shape, ranks)):
        quota = rank if mode in whole else quotas[mode]
        _check_mode(mode, size, rank, quota, included[mode], excluded[mode])
        allowed.append(np.delete(np.arange(size), excluded[mode]))
        if mode in whole:
            included[mode] = allowed[mode]
        quotas[mode] = max(quota, len(included[mode]))
    return Constraints(tuple(allowed), tuple(included), tuple(quotas), whole)


def _check_mode(
    mode: int, size: int, rank: int, quota: int, included: Array, excluded: Array
) -> None:
    """Refuse limits on one mode that contradict each other."""
    if rank > size:
        raise ValueError(
            f"The rank of mode {mode} is {rank}, but the mode has size {size}: "
            f"the rank must be between 1 and {size}."
        )
    if not rank <= quota <= size:
        least = f"{rank} (the mode's rank)" if rank > 1 else "1"
        raise ValueError(
            f"min_per_mode is {quota} for mode {mode}, but it must be between "
            f"{least} and {size} (its size)."
        )
    in_both = np.intersect1d(included, excluded)
    if in_both.size:
        raise ValueError(
            f"Indices {in_both.tolist()} of mode {mode} are in both include and "
            "exclude. Remove them from one of the two."
        )
    n_allowed = size - len(excluded)
    if n_allowed < quota:
        raise ValueError(
            f"exclude leaves {n_allowed} of the {size} indices of mode {mode}, which "
            f"needs at least {quota}. Exclude fewer, or lower the mode's rank "
            "and min_per_mode."
        )


def _check_places(places: Places, name: str, shape: Shape) -> Indices:
    """Return the sorted positions that a dict by mode names along each mode."""
    places = {} if places is None else places
    if not isinstance(places, Mapping):
        raise ValueError(
            f"{name} must be a dict from mode to indices, such as {{0: [2, 5]}}; "
            f"got {places!r}."
        )
    for mode in places:
        if not is_integer(mode) or not 0 <= mode < len(shape):
            raise ValueError(
                f"{name} names mode {mode!r}, but the modes are numbered from 0 to "
                f"{len(shape) - 1}."
            )
    return tuple(
        check_positions(places.get(mode, []), f"{name}[{mode}]", size)
        for mode, size in enumerate(shape)
    )
