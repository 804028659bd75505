"""The certificate's loop, on the few rows that can matter at a time.

The paper's batches are small, so a step makes hundreds of rounds, and a round costs
what its NumPy calls cost. Here all modes lie side by side in one short array, and one
sort finds the three bases of a round. Queries and direction are those of the plain loop
in `certificate`, which serves the problems that do not suit this one.
"""

import math

import numpy as np

from ..._utils.typing import Array
from .._core.problem import Problem
from .state import Direction, State

# With fewer rows, a step has too few rounds to repay the preparation.
_MIN_ROWS = 128
# Past these sizes, the sorts and the products cost more than the calls saved.
_MAX_WIDTH, _MAX_PRODUCT, _MAX_TABLE = 2**11, 2**20, 2**21
# A shortlist holds this many times the rows that a base can have in one mode.
_DEPTH = 12
_HUGE = 1e200


def suits_shortlist(problem: Problem, shapley: Array) -> bool:
    """Tell whether the problem has a size that gains, and rows that never tie."""
    n_columns = sum(len(mode.gram) for mode in problem.modes)
    length = max(_width(problem), *map(len, problem.modes))
    values = np.sort(shapley)
    return (
        problem.n_rows >= _MIN_ROWS
        and _width(problem) <= _MAX_WIDTH
        and problem.budget * n_columns**2 <= _MAX_PRODUCT
        and len(problem.modes) * length * n_columns <= _MAX_TABLE
        and bool((np.diff(values) > 1e-12 * values[-1]).all())
    )


def shortlist_direction(
    state: State, intervals: tuple[Array, Array, Array], priority: Array, tau: float
) -> Direction | None:
    """Certify a direction, or return None if bounds tie."""
    first = state.problem.lightest_base(intervals[1])
    rows = Shortlist(state, intervals, priority, first)
    weight = rows.weight(rows.base)
    whole_gradient = state.slope(first) + weight
    n_queries = 0
    while bases := rows.lightest_bases():
        by_lower, rival, by_proxy = bases
        held = rows.base
        for marks in (by_lower, by_proxy) if n_queries else ():
            if (key := marks.tobytes()) not in rows.tried:
                rows.tried.add(key)
                if (value := rows.weight(candidate := rows.places[marks])) < weight:
                    held, weight = candidate, value
        if held is not rows.base:
            rows.adopt(held)
            continue

        (disputed,) = (rival ^ rows.in_base).nonzero()
        slope, gap = whole_gradient - weight, rows.gap(disputed)
        quality = slope / (slope + gap) if gap > 0 else 1.0
        if quality >= tau:
            return Direction(rows.numbers[rows.base], quality, n_queries)
        unresolved = disputed[rows.open[disputed]]
        if not len(unresolved):
            break
        size = max(2, math.ceil(len(unresolved) / 4))
        batch = unresolved[rows.order[unresolved].argsort()[:size]]
        rows.query(batch)
        n_queries += len(batch)
    return None


class Shortlist:
    """Equally many rows of each mode, among which the lightest bases lie.

    Modes are padded to one length with heavy rows, and a *place* is a position in
    that padded array.

    Attributes
    ----------
    numbers : the row number at each place
    base : the places of the best base so far
    places : the places on the shortlist, which the following arrays describe
    in_base, open : whether a row is in the base, and whether it is yet to be queried
    order : lowest for the row to query first
    tried : the bases that have been weighed since the shortlist was drawn up
    """

    def __init__(
        self,
        state: State,
        intervals: tuple[Array, Array, Array],
        priority: Array,
        base: Array,
    ) -> None:
        problem = self._problem = state.problem
        self._width = _width(problem)
        sizes = np.diff(problem.offsets)
        is_row = np.arange(max(self._width, sizes.max())) < sizes[:, None]
        places, self._shape = np.flatnonzero(is_row), is_row.shape
        self.numbers = is_row.cumsum() - 1

        # Padding, lower ends of zero and included rows get distinct values, in order.
        lower, proxy, upper = intervals
        lower = np.where(lower > 0, lower, places / _HUGE)
        self._all_bounds = np.tile(_HUGE * np.arange(1.0, is_row.size + 1), (4, 1))
        for row, values in zip(self._all_bounds, (lower, lower, proxy, upper)):
            row[places] = values
        included = places[problem.join([mode.included for mode in problem.modes])]
        self._all_bounds[:, included] = -1 - included
        self._all_order = np.zeros(is_row.size)
        self._all_order[places] = -priority

        self._table, self._form = _gradient_form(state, self._shape[1])
        self._ones = np.ones(len(self._form))
        # Where each quota ends, and what follows it, in the three sorted bounds.
        starts = self._width * np.arange(3 * len(sizes)).reshape(3, -1, 1)
        self._required = starts + problem.quotas[:, None] - 1
        self._optional = (self._required + 1 + np.arange(problem.spare)).reshape(3, -1)
        self.base = places[base]
        self._draw_up()

    def lightest_bases(self, is_fresh: bool = False) -> tuple[Array, ...]:
        """Mark the lightest base by lower ends, for a rival, and by proxies.

        A rival sees the base at its upper ends, and the rest at their lower ones. The
        next call overwrites the marks. If bounds tie, there are none.
        """
        ordered = self._weights.copy()
        ordered.sort()
        bars = ordered.take(self._required)
        if spare := self._problem.spare:
            optional = ordered.take(self._optional)
            optional.sort()
            bars = np.maximum(bars, optional[:, spare - 1, None, None])
        marks = np.less_equal(self._weights, bars, out=self._marks)
        is_untied = np.count_nonzero(marks) == 3 * self._problem.budget
        if is_untied and not np.count_nonzero(bars > self._cuts):
            return self._bases
        if is_fresh:
            return ()
        self._all_bounds[:, self.places] = self._bounds
        self._draw_up()
        return self.lightest_bases(is_fresh=True)

    def adopt(self, base: Array) -> None:
        self.base, self.in_base = base, np.zeros(len(self.places), dtype=bool)
        self.in_base[self.places.searchsorted(base)] = True
        self._signs = np.where(self.in_base, 1.0, -1.0)
        self._rival[:] = np.where(self.in_base, self._upper, self._lower)

    def gap(self, disputed: Array) -> float:
        """Return by how much the rival can be lighter than the base."""
        return float(self._rival[disputed].dot(self._signs[disputed]))

    def weight(self, places: Array) -> float:
        """Sum the gradient over a base; the lighter, the steeper its direction."""
        rows = self._table.take(places, axis=0)
        return float(np.vdot(rows, rows.dot(self._form)).real)

    def query(self, batch: Array) -> None:
        """Collapse the bounds of some shortlisted rows to their exact gradient."""
        rows = self._table.take(self.places[batch], axis=0)
        exact = (rows.dot(self._form) * rows.conj()).dot(self._ones).real
        self._lower[batch] = self._rival[batch] = exact
        self._proxy[batch] = self._upper[batch] = exact
        self.open[batch] = False

    def _draw_up(self) -> None:
        """List the base, the rows of lowest proxy and those of lowest lower end."""
        lower, _, proxy, _ = self._all_bounds.reshape(4, *self._shape)
        n_proxies, last = 2 * _largest_share(self._problem), self._width - 1
        proxy_cut = np.partition(proxy, n_proxies)[:, n_proxies, None]
        keys = np.where(proxy <= proxy_cut, -_HUGE, lower)
        keys.put(self.base, -_HUGE)
        chosen = keys.argpartition(last)[:, : self._width]
        chosen = chosen + np.arange(0, keys.size, keys.shape[1])[:, None]
        cut = keys.take(chosen[:, last:])
        self.places = np.sort(chosen, axis=None)
        # No row that is left out is below these.
        self._cuts = np.array([cut, cut, proxy_cut])
        self._bounds = self._all_bounds.take(self.places, axis=1)
        self._lower, self._rival, self._proxy, self._upper = self._bounds
        self._weights = self._bounds[:3].reshape(3, -1, self._width)
        self._marks = np.empty(self._weights.shape, dtype=bool)
        self._bases = tuple(self._marks.reshape(3, -1))
        self.open = self._lower < self._upper
        self.tried: set[bytes] = set()
        self.order = self._all_order[self.places]
        self.adopt(self.base)


def _gradient_form(state: State, length: int) -> tuple[Array, Array]:
    """Return padded rows x and one matrix F, such that a gradient is ``x F x^H``."""
    grams = [mode.gram for mode in state.modes]
    n_columns = sum(map(len, grams)) + 2
    form = np.zeros((n_columns, n_columns), np.result_type(*{g.dtype for g in grams}))
    table = np.zeros((len(grams), length, n_columns), form.dtype)
    form[-2, -1] = table[..., -1] = 1
    start = 0
    for block, mode in zip(table, state.modes):
        size, rank = mode.mode.rows.shape
        columns = slice(start, start := start + rank)
        form[columns, columns] = 2 * mode.gram / mode.potential
        block[:size, columns] = mode.mode.rows
        block[:size, -2] = mode.self_terms / mode.potential
    return table.reshape(-1, n_columns), form


def _width(problem: Problem) -> int:
    """Size a mode's shortlist; one that holds the whole mode ends in padding."""
    share = _largest_share(problem)
    return min(_DEPTH * share, 2 + max(2 * share, *map(len, problem.modes)))


def _largest_share(problem: Problem) -> int:
    return int(problem.quotas.max()) + problem.spare
