"""All members of the stack together: from rows in the data's units to their table.

The members are the model of a row by itself, interpolation, and those of `members.py`.
Their predictions are put in one unit, ``(x - centre) / deviation``, beside the features
of each gap.

Wild readings tell nothing of other entries, but still count in theirs, since a flood or
a new level looks wild too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._covariance.gappy import Estimate
from ...._covariance.temporal import discounted_sums
from ...._utils.records import record
from ...._utils.typing import Array
from ..model import GapModel
from .axis import TimeAxis
from .interpolation import interpolate
from .members import Members, Prediction
from .table import MemberTable, gap_geometry
from .wild import UsualRange

# The usual roughness counts as so many steps.
_USUAL_STEPS = 4
# No member is taken to be surer than this, in units of its entry's variance.
_LEAST_VARIANCE = 1e-12


@record("series_panel")
@dataclass(frozen=True, eq=False)
class Panel:
    """The members for the q entries that vary.

    Attributes
    ----------
    usual : tells the wild values
    centre, deviation : (q,), the mean and standard deviation: the table's units
    noise : (q,), the variance of the readings
    """

    members: Members
    usual: UsualRange
    centre: Array
    deviation: Array
    noise: Array

    def tabulate(
        self, rowwise: GapModel, rows: Array, axis: TimeAxis, wanted: Array
    ) -> tuple[MemberTable, Array]:
        """Return the table of the `wanted` gaps of (n_rows, q) rows, in flat order.

        Also returns the standardised sum of the cycles, which broadcasts to the rows.
        """
        members = self.members
        tame = np.where(self.usual.is_wild(rows), np.nan, rows)
        scaled = members.scaling.forward(tame)
        cycle = members.cycle_values(scaled, axis)

        row, entry = wanted.nonzero()
        centre = self.centre[entry]
        deviation = self.deviation[entry]
        means = []
        variances = []
        for mean, variance in self._predictions(rowwise, rows, tame, cycle, axis):
            means.append((mean[wanted] - centre) / deviation)
            if variance is not None:
                variances.append(variance[wanted] / deviation**2)

        gaps = np.isnan(rows)
        table = MemberTable(
            entry,
            np.transpose(means),
            np.log(np.transpose(variances).clip(_LEAST_VARIANCE)),
            *gap_geometry(gaps, wanted, axis.elapsed, members.causal),
            row_share=1 - gaps.mean(axis=1)[row],
            roughness=self._roughness(scaled - cycle, axis, wanted),
        )
        return table, cycle

    def _predictions(
        self, rowwise: GapModel, rows: Array, tame: Array, cycle: Array, axis: TimeAxis
    ) -> Iterator[Prediction]:
        """Yield each member's prediction in the data's units, in the table's order."""
        members = self.members
        has_wild = (np.isnan(tame) & ~np.isnan(rows)).any(axis=0)

        def with_wild(mean: Array) -> Array:
            """Add, by interpolation, what the wild readings have over an estimate."""
            excess = rows[:, has_wild] - mean[:, has_wild]
            excess[~np.isnan(tame[:, has_wild])] = 0
            excess = interpolate(excess, axis.elapsed, members.causal)
            mean[:, has_wild] += np.nan_to_num(excess)
            return mean

        entries = rowwise.entries
        whole = np.full((len(rows), len(rowwise.mean)), np.nan)
        whole[:, entries] = tame
        mean, variance = rowwise.estimate(whole)
        yield Prediction(with_wild(mean[:, entries]), variance[:, entries])
        yield Prediction(interpolate(rows, axis.elapsed, members.causal))

        scaled = members.scaling.forward(tame)
        noise = members.scaling.forward_noise(self.noise)
        for prediction in members.predictions(scaled, cycle, axis, noise):
            is_plain = prediction.variance is None
            variance = (
                np.zeros(1) if prediction.variance is None else prediction.variance
            )
            mean, variance = members.scaling.back(Estimate(prediction.mean, variance))
            yield Prediction(with_wild(mean), None if is_plain else variance)

    def _roughness(self, anomalies: Array, axis: TimeAxis, wanted: Array) -> Array:
        """Return the table's `roughness`: a discounted mean of the step sizes."""
        causal = self.members.causal
        ratios = self.members.variogram.step_ratios(anomalies, axis.elapsed)
        # Rows without readings do not age the steps around them.
        is_read = np.count_nonzero(~np.isnan(anomalies), axis=1) > 0
        is_read[0] = True
        sums = discounted_sums(np.sqrt(np.nan_to_num(ratios[is_read])), causal)
        counts = discounted_sums(1.0 - np.isnan(ratios[is_read]), causal)
        of_row = (sums.sum(axis=1) + _USUAL_STEPS) / (counts.sum(axis=1) + _USUAL_STEPS)

        row, entry = wanted.nonzero()
        row = np.cumsum(is_read)[row] - 1
        of_entry = (sums[row, entry] + of_row[row]) / (counts[row, entry] + 1)
        return np.column_stack([of_row[row], of_entry])
