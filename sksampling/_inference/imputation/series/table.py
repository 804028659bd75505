"""A table of gaps: what each member says of each, and what kind of gap it is.

On hidden values it teaches the stack and its bars. On real gaps it is their input.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._utils.typing import Array
from .interpolation import bracketing_rows

#: The columns of `MemberTable.means` that every table has.
ROW = 0
INTERPOLATION = 1
KRIGING = -2
DYNAMICS = -1

# The distance to a reading that does not exist, in steps.
_FAR = 1e4


class MemberTable(NamedTuple):
    """One row for each of n gaps. Values are standardised by their entry.

    entry : (n,), the column of each
    means : (n, n_members); NaN where a member has no estimate
    log_variances : (n, n_gaussian), of the members that have variances
    distance, length, is_open : (n,), as `gap_geometry` gives them
    row_share : (n,), the share of the gap's row that was read
    roughness : (n, 2), the size of the steps between the readings around the gap, in
        all entries and in the gap's; about one if they are as usual
    """

    entry: Array
    means: Array
    log_variances: Array
    distance: Array
    length: Array
    is_open: Array
    row_share: Array
    roughness: Array

    @classmethod
    def joined(cls, tables: Sequence["MemberTable"]) -> "MemberTable":
        """Return the gaps of several tables of the same members."""
        return cls(*map(np.concatenate, zip(*tables)))

    @property
    def importance(self) -> Array:
        """(n,), how much each gap counts in a fit.

        The errors of one run go together, so L steps count as sqrt(L) in all.
        """
        return self.length.clip(1) ** -0.5

    @property
    def log_variance(self) -> Array:
        """(n,), the logarithm of the members' harmonic mean variance.

        That mean follows the best member, as the stack does.
        """
        return -np.log(np.exp(-self.log_variances).mean(axis=1))

    def take(self, gaps: Array | slice) -> "MemberTable":
        """Return some of the gaps."""
        return MemberTable(*(column[gaps] for column in self))

    def combine(self, weights: Array) -> Array:
        """Return the (n,) sums of the estimates with (n, n_members) weights."""
        return np.einsum("nk,nk->n", weights, np.nan_to_num(self.means))


def gap_geometry(
    gaps: Array, wanted: Array, elapsed: Array, causal: bool
) -> tuple[Array, Array, Array]:
    """Tell where the n `wanted` ones of the (n_rows, n_entries) gaps lie in their runs.

    Returns
    -------
    distance : (n,), ``1 / (1 / a + 1 / b)`` for the steps a and b to the readings
        before and after. The variance of a random walk is proportional to it.
    length : (n,), a + b; or twice the distance, if one of the readings is lacking
    is_open : (n,), whether one is
    """
    now = elapsed[wanted.nonzero()[0]]
    before, after = bracketing_rows(gaps)
    # The rows len(elapsed) and -1 stand for the readings that are lacking.
    padded = np.concatenate([elapsed, [np.inf, -np.inf]])
    since = now - padded[before[wanted]]
    until = np.inf if causal else padded[after[wanted]] - now
    distance = 1 / (1 / since + 1 / until + 1 / _FAR)
    is_open = np.isinf(since + until)
    return distance, np.where(is_open, 2 * distance, since + until), is_open
