"""Slow definitions to test against. They share no code with the package."""

import math
from functools import cache, reduce
from itertools import combinations, product

import numpy as np


def overlaps(rows):
    return np.abs(rows @ rows.conj().T) ** 2


def potential(rows):
    return overlaps(rows).sum()


def inverse_trace(rows):
    return np.square(np.abs(np.linalg.pinv(rows))).sum()


def draw(rng, shape, is_complex):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def unit_factors(seed, shape, rank, is_complex):
    rng = np.random.default_rng(seed)
    factors = [draw(rng, (size, rank), is_complex) for size in shape]
    return [u / np.linalg.norm(u, axis=1, keepdims=True) for u in factors]


def kronecker(factors, indices):
    return reduce(np.kron, [u[list(rows)] for u, rows in zip(factors, indices)])


def khatri_rao(factors, indices):
    rows = product(*(u[list(own)] for u, own in zip(factors, indices)))
    return np.array([np.prod(row, axis=0) for row in rows])


class Instance:
    """A small problem, with the potential of every subset of its rows.

    From seed 128 on, all modes but the third are complex.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        order = 1 + seed % 4
        low, high = {1: (7, 11), 2: (4, 7), 3: (3, 5), 4: (3, 4)}[order]
        self.factors, self.quotas = [], []
        for mode, size in enumerate(rng.integers(low, high, order)):
            rank = int(rng.integers(1, min(size, 4)))
            rows = draw(rng, (size, rank), seed >= 128 and mode != 2) + 0.7
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            if seed // 4 % 2:
                rows *= rng.uniform(0.3, 2, (size, 1))
            self.factors.append(rows)
            self.quotas.append(int(rng.integers(rank, min(rank + 2, size))))
        sizes = [len(u) for u in self.factors]
        self.n_rows = sum(sizes)
        self.cuts = np.cumsum(sizes)[:-1]
        self.budget = int(rng.integers(sum(self.quotas), self.n_rows))
        self.arguments = {
            "factors": self.factors,
            "budget": self.budget,
            "min_per_mode": self.quotas,
        }

        # Every retained set as a 0/1 row, and its potential.
        self.sets = np.array(list(product([0, 1], repeat=self.n_rows)))
        parts = np.split(self.sets, self.cuts, axis=1)
        self.potentials = math.prod(
            np.einsum("si,ij,sj->s", part, overlaps(u), part)
            for part, u in zip(parts, self.factors)
        )
        self.full = self.potentials[-1]
        self.feasible = self.sets.sum(axis=1) == self.budget
        for part, quota in zip(parts, self.quotas):
            self.feasible &= part.sum(axis=1) >= quota
        self.optimum = self.potentials[self.feasible].min()

    def value(self, survival):
        """The multilinear extension, as an expectation over all subsets."""
        chances = np.where(self.sets, survival, 1 - survival).prod(axis=1)
        return 1 - chances @ self.potentials / self.full

    def gradient(self, survival):
        """Its gradient by removal; the difference is exact, for it is multilinear."""
        rows = np.eye(self.n_rows, dtype=bool)
        return np.array(
            [
                self.value(np.where(row, 0, survival))
                - self.value(np.where(row, 1, survival))
                for row in rows
            ]
        )

    def best_slope(self, gradient):
        return ((1 - self.sets[self.feasible]) @ gradient).max()

    def shapley(self):
        values = np.zeros(self.n_rows)
        for row in range(self.n_rows):
            kept = self.sets[:, row] == 1
            gains = self.potentials[kept] - self.potentials[~kept]
            others_removed = self.n_rows - self.sets[kept].sum(axis=1)
            counts = [math.comb(self.n_rows - 1, k) for k in others_removed]
            values[row] = (gains / counts).sum() / self.n_rows / self.full
        return values


instance = cache(Instance)


def designs(shape, budget, quotas):
    """Enumerate all feasible designs."""
    subsets = [
        [c for k in range(quota, n + 1) for c in combinations(range(n), k)]
        for n, quota in zip(shape, quotas)
    ]
    return [d for d in product(*subsets) if sum(map(len, d)) == budget]


def worst_out(factors, budget, quotas, objective):
    """Greedy removal, evaluating the objective afresh for every candidate's rows."""
    kept = [list(range(len(u))) for u in factors]
    while sum(map(len, kept)) > budget:
        trials = [
            [*kept[:r], [j for j in rows if j != i], *kept[r + 1 :]]
            for r, rows in enumerate(kept)
            if len(rows) > quotas[r]
            for i in rows
        ]
        kept = min(
            trials,
            key=lambda t: objective([u[s] for u, s in zip(factors, t)]),
        )
    return kept


def assert_feasible(design, factors, budget, quotas):
    assert sum(map(len, design.indices)) == budget
    for rows, factor, quota in zip(design.indices, factors, quotas, strict=True):
        assert len(rows) >= quota
        assert (np.diff(rows) > 0).all()
        assert 0 <= rows[0] <= rows[-1] < len(factor)
