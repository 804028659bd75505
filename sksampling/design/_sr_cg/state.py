"""A fractional design and the multilinear extension of its frame potential.

Gradients and slopes are relative to the current expected frame potential. That drops
a factor common to all coordinates, which no decision depends on and which would
underflow over many modes.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from .._core.frame import TINY, gram_of, inner, quadratic_forms
from .._core.problem import Mode, Problem


class Direction(NamedTuple):
    """A base, its certified share of the best slope (tau), and the queries spent."""

    base: Array
    quality: float
    n_queries: int


class FractionalMode:
    """One mode whose rows survive independently, each with its own probability.

    Attributes
    ----------
    survival : the probability that each row is retained (y)
    gram : the expected Gram matrix (G)
    potential : the expected frame potential (H)
    self_terms : the part of each row's gradient that does not depend on `gram`
    """

    def __init__(self, mode: Mode, survival: Array, gram: Array) -> None:
        self.mode, self.survival, self.gram = mode, survival, gram
        self_overlap = mode.self_overlap * survival
        diagonal = np.einsum("i,i", self_overlap, 1 - survival)
        self.potential = max(inner(gram, gram) + float(diagonal), TINY)
        self.self_terms = mode.self_overlap - 2 * self_overlap
        self._self_total = self.self_terms.sum()

    def gradient(self, rows: Array | slice) -> Array:
        """Evaluate exactly the gain from removing each of `rows`."""
        overlap = quadratic_forms(self.mode.rows[rows], self.gram)
        return (self.self_terms[rows] + 2 * overlap) / self.potential

    def slope(self, retained: Array) -> float:
        """Sum the gradient over all rows but `retained`, from Grams alone (P / H)."""
        if len(retained) == len(self.mode):
            return 0.0
        overlap = inner(self.gram, self._removed_gram(retained))
        self_terms = self._self_total - self.self_terms[retained].sum()
        return max(float(self_terms + 2 * overlap), 0.0) / self.potential

    def curvature(self, retained: Array) -> float:
        """Sum the overlaps between distinct rows outside `retained` (Q / H)."""
        removed = self._removed_gram(retained)
        diagonal = self.mode.self_overlap
        pairs = inner(removed, removed) - (diagonal.sum() - diagonal[retained].sum())
        return max(float(pairs), 0.0) / self.potential

    def _removed_gram(self, retained: Array) -> Array:
        return self.mode.gram - gram_of(self.mode.rows[retained])


class State:
    """A point on the continuous path, which starts with every row retained.

    The survival is ``remaining`` plus the length of the steps that retained the row.
    Keeping those two parts, and their Grams, apart avoids all cancellation.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.remaining = 1.0
        self._earned = np.zeros(problem.n_rows)
        self._earned_grams = [np.zeros_like(mode.gram) for mode in problem.modes]
        self._refresh()

    def advance(self, base: Array, length: float) -> None:
        """Remove `length` of every row outside `base`."""
        self.remaining -= length
        self._earned[base] += length
        for mode, gram, retained in zip(
            self.problem.modes, self._earned_grams, self.problem.split(base)
        ):
            gram += length * gram_of(mode.rows[retained])
        self._refresh()

    def gradient(self, rows: Array | None = None) -> Array:
        """Evaluate the sorted coordinates `rows` of the gradient, or all of them."""
        if rows is None:
            return np.concatenate([mode.gradient(slice(None)) for mode in self.modes])
        pairs = zip(self.modes, self.problem.split(rows))
        return np.concatenate(
            [mode.gradient(part) for mode, part in pairs if part.size]
        )

    def slope(self, base: Array) -> float:
        """Return the derivative along the removal of all rows outside `base` (D)."""
        return sum(map(FractionalMode.slope, self.modes, self.problem.split(base)))

    def polynomial(self, base: Array) -> tuple[Array, Array]:
        """Return p and q: a step s scales each mode's potential by 1 - ps + qs^2."""
        pairs = list(zip(self.modes, self.problem.split(base)))
        return (
            np.array([mode.slope(retained) for mode, retained in pairs]),
            np.array([mode.curvature(retained) for mode, retained in pairs]),
        )

    def _refresh(self) -> None:
        self.survival = self.remaining + self._earned
        self.modes = [
            FractionalMode(mode, self.survival[span], self.remaining * mode.gram + gram)
            for mode, span, gram in zip(
                self.problem.modes, self.problem.spans, self._earned_grams
            )
        ]
