"""A table of gaps: what each member says of each, and what kind of gap it is."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...._utils.typing import Array
from .interpolation import bracketing_rows
from .members import Opinion

# The distance to a reading that does not exist, in steps.
_FAR = 1e4


class GapTable(NamedTuple):
    """One row for each of n gaps. Values are in units of their entry's deviation.

    entry : (n,) the column of each
    means : (n, n_members); NaN where a member has no estimate
    variances : (n, n_gaussian) those of the members that have any
    distance : (n,) in steps: ``1 / (1 / a + 1 / b)``, for the distances a and b to the
        entry's readings before and after. A random walk's variance is proportional.
    length : (n,) the steps between those readings; twice the distance if one is lacking
    is_open : (n,) whether a reading is lacking on one side
    row_share : (n,) the share of the gap's row that was read
    roughness : (n, 2) the size of the steps between the readings around the gap, in all
        entries and in its own; about one if they are as usual
    """

    entry: Array
    means: Array
    variances: Array
    distance: Array
    length: Array
    is_open: Array
    row_share: Array
    roughness: Array

    @classmethod
    def of(
        cls,
        opinions: Iterable[Opinion],
        gaps: Array,
        wanted: Array,
        elapsed: Array,
        units: tuple[Array, Array],
        roughness: Array,
        causal: bool,
    ) -> tuple["GapTable", tuple[str, ...]]:
        """Tabulate the `wanted` ones among the (n_rows, n_entries) `gaps`.

        `units` are each entry's centre and deviation. Also returns the members' names.
        """
        row, entry = wanted.nonzero()
        centre = units[0][entry]
        deviation = units[1][entry]
        names, means, variances = [], [], []
        for opinion in opinions:
            names.append(opinion.name)
            means.append((opinion.mean[wanted] - centre) / deviation)
            if opinion.variance is not None:
                variances.append((opinion.variance[wanted] / deviation**2).astype(np.float32))

        before, after = (rows[wanted] for rows in bracketing_rows(gaps))
        padded = np.concatenate([elapsed, [np.inf, -np.inf]])
        since = elapsed[row] - padded[before]
        until = np.full(len(row), np.inf) if causal else padded[after] - elapsed[row]
        distance = 1 / (1 / since + 1 / until + 1 / _FAR)
        is_open = np.isinf(since + until)
        length = np.where(is_open, 2 * distance, since + until)
        row_share = 1 - gaps.mean(axis=1)[row]
        columns = np.transpose(means), np.transpose(variances), distance, length
        return cls(entry, *columns, is_open, row_share, roughness), tuple(names)

    @classmethod
    def joined(cls, tables: Sequence["GapTable"]) -> "GapTable":
        """Return the gaps of several tables of the same members."""
        return cls(*map(np.concatenate, zip(*tables)))

    @property
    def importance(self) -> Array:
        """How much each gap counts: a run of L steps as its square root in all."""
        return self.length.clip(1) ** -0.5

    def take(self, gaps: Array | slice) -> "GapTable":
        """Return some of the gaps."""
        return GapTable(*(column[gaps] for column in self))

    def combine(self, weights: Array) -> Array:
        """Return the (n,) means of the members' estimates with (n, n_members) weights."""
        return np.einsum("nk,nk->n", weights, np.nan_to_num(self.means))
