"""Greedy removal of rows, for any objective that is a product over modes."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._utils.typing import Array
from .._core.problem import Mode, Problem


class ShrinkingMode(ABC):
    """A mode that loses one row at a time, and knows which it would miss least.

    A subclass updates its scores after each removal. They are computed afresh, on
    the remaining rows only, when enough rows have gone or when the subclass asks;
    that keeps the updates both quick and accurate.
    """

    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        self.size = len(mode)
        self.positions = np.arange(len(mode))
        self.alive = np.ones(len(mode), dtype=bool)
        self._restart()

    def offer(self) -> tuple[float, int]:
        """Return the relative change from the best removal, and its row."""
        if self.size <= self.mode.quota:
            return math.inf, -1
        return self._best_removal()

    def remove(self, row: int) -> None:
        self.alive[row] = False
        self.size -= 1
        if 4 * self.size < 3 * len(self.alive) or not self._update(row):
            self._restart()

    def _restart(self) -> None:
        self.positions = self.positions[self.alive]
        self.alive = np.ones(self.size, dtype=bool)
        rows = self.mode.rows[self.positions]
        self.columns = np.ascontiguousarray(rows.T)
        self._score(rows, np.isin(self.positions, self.mode.included))

    @abstractmethod
    def _score(self, rows: Array, locked: Array) -> None:
        """Score `rows` from scratch; the `locked` ones must never be offered."""

    @abstractmethod
    def _best_removal(self) -> tuple[float, int]:
        """Return the least relative change of the objective, and its row."""

    @abstractmethod
    def _update(self, row: int) -> bool:
        """Account for a removal, or return False to have the scores recomputed."""


def worst_out(problem: Problem, kind: type[ShrinkingMode]) -> Array:
    """Make the best removal over all modes until the budget is met."""
    modes = [kind(mode) for mode in problem.modes]
    offers = [mode.offer() for mode in modes]
    for _ in range(problem.n_rows - problem.budget):
        best = min(range(len(modes)), key=lambda r: offers[r][0])
        modes[best].remove(offers[best][1])
        offers[best] = modes[best].offer()
    return problem.join([mode.positions[mode.alive] for mode in modes])
