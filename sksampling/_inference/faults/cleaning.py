"""Find the faults of a raw record, which is all that there is to learn from.

Fit, flag and fit again, as reweighted estimators do in robust statistics (Rousseeuw and
Leroy, "Robust Regression and Outlier Detection", 1987). The tests of range, runs and
spikes learn from quantiles and counts, so they work on the raw record. Each round then
learns a detector without the faults found so far, and judges the raw record afresh. So
a fault that hid behind a larger one comes out, and a sound value that was flagged
beside one is restored.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._gaussian import Gaussian, patterns
from ..._statistics.moments import default_examples, spread_rows
from ..._statistics.screening import Fences, screen_rows
from ..._statistics.screening.frozen import RunTest, fit_run_test
from ..._statistics.screening.survey import extremes_of
from ..._utils.typing import Array
from ..._utils.warning import silenced
from .detector import FaultDetector, fit_detector, varying_groups
from .episodes import lone_episodes
from .spikes import SpikeTest, fit_spike_test

# Each round costs a fit and a pass over the record, and the third changes little.
_MOST_ROUNDS = 3
# The rounds end when they change less than this share of the readings.
_SETTLED = 5e-4
#: Fewer rows cannot tell a fault from the rest.
LEAST_ROWS = 32
# Wider rows are fields and not networks. Comparing their entries would take many times
# as long as the fit.
_MOST_COMPARED = 2048


class Cleaning(NamedTuple):
    """The faults of a record (n, P), and the tests that were learned without them."""

    flags: Array
    fences: Fences
    run_test: RunTest
    spike_test: SpikeTest


def clean_record(
    rows: Array,
    valid_range: Array | None,
    earlier_rows: Array | None = None,
    n_lead: int = 0,
) -> Cleaning:
    """Find all faults of consecutive rows of shape (n, P), in which NaN is missing.

    Parameters
    ----------
    valid_range : None, or the least and greatest value, which broadcast to (2, P)
    earlier_rows : of shape (k, P): some rows of a stream, which help to set the fences
    n_lead : so many of the first rows are a stream's latest, and get no flags
    """
    screen = screen_rows(rows[n_lead:], valid_range, earlier_rows)
    is_total = np.isin(np.arange(len(rows)) - n_lead, screen.totals)[:, None]
    is_total = is_total & ~np.isnan(rows)
    rows = _without(rows, is_total)
    run_test = fit_run_test(_without(rows, screen.fences.impossible(rows)))
    flags = screen.fences.blatant(rows) | frozen_runs(rows, run_test)

    fences = screen.fences
    spike_test = fit_spike_test(_without(rows, flags))
    if can_compare(rows):
        flags |= lone_episodes(_without(rows, flags))
    for _ in range(_MOST_ROUNDS if can_compare(rows) else 0):
        sound = _without(rows, flags)
        if flags.any():
            fences = screen_rows(sound, valid_range, earlier_rows).fences
            spike_test = fit_spike_test(sound)
        detector = replace(
            _detector_of(sound, fences),
            run_test=run_test,
            spike_test=spike_test,
            looks_ahead=True,
        )
        earlier_flags = flags
        with silenced():
            flags = detector.flag(rows)
        if np.mean(flags != earlier_flags) <= _SETTLED:
            break
    return Cleaning((flags | is_total)[n_lead:], fences, run_test, spike_test)


def outliers_among(examples: Array, fences: Fences) -> Array:
    """Flag the faults of rows (n, m) that are in no order, by range and neighbours."""
    flags = fences.blatant(examples)
    for _ in range(_MOST_ROUNDS if can_compare(examples) else 0):
        detector = _detector_of(_without(examples, flags), fences)
        never_stuck = replace(detector.stuck_test, threshold=np.inf)
        earlier_flags = flags
        with silenced():
            flags = replace(detector, stuck_test=never_stuck).flag(examples)
        if np.mean(flags != earlier_flags) <= _SETTLED:
            break
    return flags


def frozen_runs(rows: Array, test: RunTest) -> Array:
    """Flag the false readings of all frozen runs, in rows of shape (n, m)."""
    found = test.judge(rows)
    return found.in_hindsight(found.flags, rows)


def can_compare(rows: Array) -> bool:
    """Tell whether rows are many and narrow enough to be judged by each other."""
    return len(rows) >= LEAST_ROWS and rows.shape[1] <= _MOST_COMPARED


def fill_by_regression(rows: Array) -> Array:
    """Return rows (n, m) with each gap filled from the other readings of its group.

    The correlation is that of the pairs that are present. No prior can serve here,
    since it is fitted after the faults are dropped, or else has learned them.
    """
    filled = rows.copy()
    for group in varying_groups(rows):
        is_read = ~np.isnan(rows[:, group])
        if is_read.all():
            continue
        mean = np.nanmean(rows[:, group], axis=0)
        std = np.nanstd(rows[:, group], axis=0).clip(1e-150)
        values = np.nan_to_num((rows[:, group] - mean) / std)
        n_pairs = is_read.T.astype(float) @ is_read
        eigenvalues, vectors = np.linalg.eigh(values.T @ values / n_pairs.clip(1))
        # The negative eigenvalues of a pairwise estimate show the size of its noise.
        noise = max(-eigenvalues[0], 1e-3)
        gaussian = Gaussian.of(vectors * eigenvalues.clip(noise) @ vectors.T)
        for is_gap, alike in patterns(~is_read):
            if is_gap.any():
                weights = gaussian.given_rest(np.flatnonzero(is_gap))[0]
                values[np.ix_(alike, is_gap)] = values[alike] @ weights
        filled[:, group] = np.where(is_read, rows[:, group], mean + std * values)
    return filled


def _detector_of(rows: Array, fences: Fences) -> FaultDetector:
    """Learn a detector from a sample of rows with gaps."""
    is_present = ~np.isnan(rows).all(axis=1)
    present = rows[is_present] if is_present.sum() > 1 else rows
    examples = present[spread_rows(len(present), default_examples(rows.shape[1:]))]
    no_noise = np.zeros(rows.shape[1])
    filled = fill_by_regression(examples)
    detector = fit_detector(filled, np.isnan(examples), fences, no_noise)
    return detector.with_range(extremes_of(rows))


def _without(rows: Array, flags: Array) -> Array:
    """Return rows with NaN at the flags."""
    return np.where(flags, np.nan, rows) if flags.any() else rows
