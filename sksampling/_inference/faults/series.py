"""The two tests of how a sensor's readings follow each other, learned on demand."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._statistics.screening.frozen import RunTest, fit_run_test
from ..._utils.typing import Array
from .spikes import SpikeTest, fit_spike_test


@dataclass(eq=False)
class SeriesTests:
    """The tests of the runs and the spikes of m sensors. Each is None if unknown.

    Attributes
    ----------
    rows : of shape (n, m): training readings to learn them from, or None
    is_consecutive : whether those follow each other. If not, they tell only of resting
        values and of zeros, and the whole network must freeze to fail the test.
    on_background : of shape (m,): the `background_sensors` of the whole record, if the
        rows are only a part of it
    """

    rows: Array | None
    is_consecutive: bool = True
    on_background: Array | None = None

    @classmethod
    def known(
        cls, run_test: RunTest | None, spike_test: SpikeTest | None
    ) -> "SeriesTests":
        """Hold tests that have been learned already."""
        tests = cls(None)
        tests.run_test = run_test
        tests.spike_test = spike_test
        return tests

    @cached_property
    def run_test(self) -> RunTest | None:
        """How long the sensors may stand still."""
        if self.rows is None:
            return None
        test = fit_run_test(self.rows, self.on_background)
        if self.is_consecutive:
            return test
        return replace(
            test,
            limits=np.full_like(test.limits, np.nan),
            resting_limits=np.full_like(test.resting_limits, np.inf),
        )

    @cached_property
    def spike_test(self) -> SpikeTest | None:
        """How far the sensors may jump."""
        if self.rows is None or not self.is_consecutive:
            return None
        test = fit_spike_test(self.rows)
        if self.on_background is None:
            return test
        # A pixel jumps when an edge crosses it, which a few rows need not have shown.
        thresholds = np.where(self.on_background, np.inf, test.thresholds)
        return replace(test, thresholds=thresholds)
