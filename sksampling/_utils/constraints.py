"""What a design must satisfy: a budget, quotas, and rows forced in or out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .parameters import check_per_mode, check_positions, is_integer
from .typing import Array, Indices, PerMode, Places, Shape


@dataclass(frozen=True)
class Constraints:
    """For each mode, the rows that may be kept, those that must, and how many."""

    allowed: Indices
    included: Indices
    quotas: tuple[int, ...]

    @property
    def capacities(self) -> tuple[int, ...]:
        return tuple(map(len, self.allowed))

    def check_budget(self, budget: object) -> int:
        low, high = sum(self.quotas), sum(self.capacities)
        if is_integer(budget) and low <= (value := int(budget)) <= high:  # type: ignore[call-overload]
            return value
        raise ValueError(
            f"budget={budget!r} is infeasible: it must be an integer between {low} "
            f"and {high}. It counts indices summed over the modes, which need at "
            f"least {self.quotas} (from the ranks, min_per_mode and include) and "
            f"offer {self.capacities} (their sizes, less exclude)."
        )

    def as_arguments(self, shape: Shape) -> dict[str, Any]:
        """Express the constraints as the keywords of a design function."""
        excluded = (np.delete(np.arange(n), ok) for n, ok in zip(shape, self.allowed))
        return {
            "min_per_mode": self.quotas,
            "include": dict(enumerate(self.included)),
            "exclude": dict(enumerate(excluded)),
        }

    def avoiding(self, useless: Sequence[Array], budget: int = 0) -> "Constraints":
        """Drop the rows marked `useless`, but for those that feasibility needs."""
        kept, slack = [], sum(self.capacities) - budget
        for allowed, included, quota, mask in zip(
            self.allowed, self.included, self.quotas, useless
        ):
            dropped = np.flatnonzero(mask[allowed] & ~np.isin(allowed, included))
            dropped = dropped[: min(slack, len(allowed) - quota)]
            slack -= len(dropped)
            kept.append(np.delete(allowed, dropped))
        return Constraints(tuple(kept), self.included, self.quotas)


def check_constraints(
    shape: Shape,
    ranks: Sequence[int],
    min_per_mode: PerMode,
    include: Places,
    exclude: Places,
) -> Constraints:
    """Validate everything that restricts a design except its budget."""
    quotas = ranks
    if min_per_mode is not None:
        quotas = check_per_mode(min_per_mode, "min_per_mode", len(shape))
    included = _check_places(include, "include", shape)
    excluded = _check_places(exclude, "exclude", shape)
    for mode, (size, rank, quota) in enumerate(zip(shape, ranks, quotas)):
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
        if (both := np.intersect1d(included[mode], excluded[mode])).size:
            raise ValueError(
                f"Indices {both.tolist()} of mode {mode} are in both include and "
                "exclude. Remove them from one of the two."
            )
        if (left := size - len(excluded[mode])) < quota:
            raise ValueError(
                f"exclude leaves {left} of the {size} indices of mode {mode}, which "
                f"needs at least {quota}. Exclude fewer, or lower the mode's rank "
                "and min_per_mode."
            )
    return Constraints(
        allowed=tuple(np.delete(np.arange(n), out) for n, out in zip(shape, excluded)),
        included=included,
        quotas=tuple(max(quota, len(rows)) for quota, rows in zip(quotas, included)),
    )


def _check_places(places: Places, name: str, shape: Shape) -> Indices:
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
