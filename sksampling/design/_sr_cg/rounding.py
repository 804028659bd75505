"""From a fractional design to a discrete one.

Both schemes are from Chekuri, Vondrak and Zenklusen's dependent rounding for matroid
polytopes, as the paper uses them.
"""

from collections.abc import Sequence

import numpy as np

from ..._utils.typing import Array
from .._core.frame import TINY
from .._core.problem import Problem
from .state import State


def pipage_round(state: State) -> Array:
    """Round the end of a path to a base without raising the expected potential.

    Mass first moves within each mode, which leaves its total alone. At most one
    fractional row then remains in a mode, whose whole rows already meet the quota,
    so those last rows can trade across modes freely.
    """
    problem = state.problem
    pipage = _Pipage(state)
    for span in [*problem.spans, slice(0, problem.n_rows)]:
        survival = pipage.survival[span]
        carried = None
        for row in span.start + np.flatnonzero((survival > 0) & (survival < 1)):
            carried = row if carried is None else pipage.settle(carried, row)
    return np.flatnonzero(pipage.survival)


class _Pipage:
    """Survivals, with the Grams and potentials that rank-one updates keep current."""

    def __init__(self, state: State) -> None:
        self.problem = state.problem
        self.survival = state.survival.copy()
        self.grams = [mode.gram.copy() for mode in state.modes]
        self.potentials = [mode.potential for mode in state.modes]

    def settle(self, first: int, second: int) -> int | None:
        """Move to the better end of the line; return the row left fractional."""
        y, z = self.survival[first], self.survival[second]
        (r, u), (s, v) = self._row(first), self._row(second)
        rate, other_rate = self._rate(first), self._rate(second)
        if r == s:
            bend = 2 * float(abs(u @ v.conj())) ** 2
        else:
            rate /= self.potentials[r]
            other_rate /= self.potentials[s]
            bend = rate * other_rate
        amount = min(
            (min(1 - y, z), -min(y, 1 - z)),
            key=lambda moved: moved * (rate - other_rate - moved * bend),
        )
        self._add(first, amount)
        self._add(second, -amount)
        return next((i for i in (first, second) if 0 < self.survival[i] < 1), None)

    def _row(self, row: int) -> tuple[int, Array]:
        mode = self.problem.mode_of[row]
        return mode, self.problem.modes[mode].rows[row - self.problem.offsets[mode]]

    def _rate(self, row: int) -> float:
        """Differentiate the mode's expected potential by the row's survival."""
        mode, u = self._row(row)
        self_term = (u @ u.conj()).real ** 2 * (1 - 2 * self.survival[row])
        return float(self_term + 2 * (u @ self.grams[mode] @ u.conj()).real)

    def _add(self, row: int, amount: float) -> None:
        mode, u = self._row(row)
        potential = self.potentials[mode] + amount * self._rate(row)
        self.potentials[mode] = max(potential, TINY)
        self.grams[mode] += amount * np.outer(u.conj(), u)
        self.survival[row] += amount


def swap_round(
    problem: Problem,
    bases: Sequence[Array],
    weights: Sequence[float],
    rng: np.random.Generator,
) -> Array:
    """Merge weighted bases at random, keeping each row's chance of being retained."""
    merged, mass = bases[0], weights[0]
    for base, weight in zip(bases[1:], weights[1:]):
        ours = problem.split(np.setdiff1d(merged, base))
        theirs = problem.split(np.setdiff1d(base, merged))
        # Pair rows within a mode. What is left over lies in modes where one base has
        # more rows than the other, so every swap keeps both within their quotas.
        paired = [min(len(a), len(b)) for a, b in zip(ours, theirs)]
        left, right = (
            np.concatenate(
                [
                    problem.join([rows[:n] for rows, n in zip(side, paired)]),
                    problem.join([rows[n:] for rows, n in zip(side, paired)]),
                ]
            )
            for side in (ours, theirs)
        )
        mass += weight
        chosen = np.where(rng.random(len(left)) < weight / mass, right, left)
        merged = np.union1d(np.intersect1d(merged, base), chosen)
    return merged
