"""The doubly nonnegative relaxation of a quadratic choice of k items, by ADMM.

For the 0/1 vector x of a choice, Y = (1, x)(1, x)' gives its cost as <C, Y>. Every such
Y lies in two convex sets:

- the polytope: entries in [0, 1], a corner of 1, and a diagonal that sums to k + 1
  and equals the first row;
- the face: positive semidefinite, of trace k + 1, with (-k, 1, ..., 1) in its kernel.

For *any* symmetric Z, the least <C + Z, Y> on the polytope plus the least <-Z, Y> on
the face is therefore a lower bound, and both have closed forms. ADMM only looks for a
good Z, so the bound holds wherever it stops.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Array

# For costs whose entries are of the order of one.
_PENALTY = 3.0
_DUAL_STEP = 0.9 * _PENALTY


@dataclass
class Relaxation:
    """The cost (C), the count (k), and the iterates `lifted` (Y) and `dual` (Z)."""

    cost: Array
    count: int
    lifted: Array
    dual: Array

    @classmethod
    def start(cls, cost: Array, count: int) -> "Relaxation":
        shares = np.append(1, np.full(len(cost) - 1, count / (len(cost) - 1)))
        return cls(cost, count, np.outer(shares, shares), np.zeros_like(cost))

    @property
    def shares(self) -> Array:
        """How much of each item is chosen."""
        return self.lifted[0, 1:]

    def iterate(self, n_iterations: int) -> None:
        basis = self._face_basis()
        for _ in range(n_iterations):
            target = basis.T @ (self.lifted + self.dual / _PENALTY) @ basis
            values, vectors = np.linalg.eigh(target)
            values = _onto_simplex(values, self.count + 1, self.count + 1)
            root = basis @ vectors[:, values > 0] * np.sqrt(values[values > 0])
            on_face = root @ root.T
            self.dual += _DUAL_STEP * (self.lifted - on_face)
            self._onto_polytope(on_face - (self.cost + self.dual) / _PENALTY)
            self.dual += _DUAL_STEP * (self.lifted - on_face)

    def bound(self) -> float:
        """Evaluate the dual function, less an allowance for rounding."""
        dual, basis = (self.dual + self.dual.T) / 2, self._face_basis()
        cost = self.cost + dual
        singles = np.sort(cost.diagonal()[1:] + 2 * cost[0, 1:])[: self.count]
        pairs = np.minimum(np.triu(cost[1:, 1:], 1), 0)
        on_polytope = cost[0, 0] + singles.sum() + 2 * pairs.sum()
        on_face = -(self.count + 1) * np.linalg.eigvalsh(basis.T @ dual @ basis)[-1]
        magnitude = np.abs(dual).sum() + np.abs(self.cost).sum()
        return on_polytope + on_face - len(cost) * np.finfo(float).eps * magnitude

    def fix(self, item: int, is_chosen: bool) -> "Relaxation":
        """Settle one item, and go on from the present iterates."""

        def without(matrix: Array, fold: bool) -> Array:
            matrix = matrix.copy()
            if fold:
                matrix[0] += matrix[item + 1]
                matrix[:, 0] += matrix[:, item + 1]
            return np.delete(np.delete(matrix, item + 1, axis=0), item + 1, axis=1)

        return Relaxation(
            without(self.cost, is_chosen),
            self.count - is_chosen,
            without(self.lifted, False),
            without(self.dual, is_chosen),
        )

    def _face_basis(self) -> Array:
        """Span the complement of the kernel, by a Householder reflection."""
        normal = np.append(-self.count, np.ones(len(self.shares)))
        normal[0] -= np.linalg.norm(normal)
        mirror = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
        return mirror[:, 1:]

    def _onto_polytope(self, matrix: Array) -> None:
        shares = (matrix.diagonal()[1:] + 2 * matrix[0, 1:]) / 3
        shares = np.append(1, _onto_simplex(shares, self.count, 1))
        self.lifted = matrix.clip(0, 1)
        self.lifted[0] = self.lifted[:, 0] = shares
        np.fill_diagonal(self.lifted, shares)


def _onto_simplex(values: Array, total: float, cap: float) -> Array:
    """Find the nearest vector that sums to `total`, with entries in [0, `cap`]."""
    kinks = np.sort(np.append(values, values - cap))[::-1]
    sums = (values - kinks[:, None]).clip(0, cap).sum(axis=1)
    return (values - np.interp(total, sums, kinks)).clip(0, cap)
