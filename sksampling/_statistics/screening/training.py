"""Gather the training moments, and look for blatant faults in the same pass.

Only data that have such faults are read again.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array, Blocks
from ..moments import Moments, Plan, spread_rows
from ..passes import TrainingData
from ..stream import extend
from .fences import Fences, learn_fences
from .long_runs import blatant_length, find_long_runs
from .screen import Screen, learn_screen
from .survey import Survey, Surveyed, probe_stride, sample_size

# Finding every entry's extremes adds a tenth to a pass. With more values than this,
# that time shows, and it is spent only if the moments look suspect.
_MOST_SURVEYED = 2**23


class Inspection(NamedTuple):
    """Training data as they came, their moments, and the screen of their faults.

    Attributes
    ----------
    is_suspect : whether the screen may flag any of the data
    survey : None if the data were too many, and their moments raised no suspicion
    """

    data: TrainingData
    moments: Moments
    screen: Screen
    is_suspect: bool
    survey: Survey | None


def gather(
    tensors: Blocks, plan: Plan, earlier: Moments | None
) -> tuple[TrainingData, Moments]:
    """Return the data and their moments, added to a stream's `earlier` ones."""
    data = TrainingData(tensors)
    return data, extend(earlier, tensors) if earlier else data.moments(plan)


def inspect(
    tensors: Blocks,
    plan: Plan,
    valid_range: Array | None,
    earlier: Moments | None = None,
    fences: Fences | None = None,
) -> Inspection:
    """Gather the moments of tensors, and learn their screen on the way.

    `earlier` and `fences` are those of a stream's batches so far.
    """
    surveyed = Surveyed(tensors)
    # The moments cannot tell whether a value is just outside the user's range.
    may_skip_survey = earlier is None and valid_range is None
    may_skip_survey &= math.prod(tensors.shape) > _MOST_SURVEYED
    data, moments = gather(tensors if may_skip_survey else surveyed, plan, earlier)
    if may_skip_survey:
        screen = _screen_by_moments(tensors, moments)
        if screen:
            return Inspection(data, moments, screen, screen.found is not None, None)

    survey = surveyed.survey or Survey.of(tensors)
    if earlier is None:
        screen = learn_screen(tensors, survey, valid_range)
    elif fences and _still_hold(fences, valid_range, survey, earlier, moments):
        screen = Screen(fences)
    else:
        remembered = remembered_rows(earlier, sample_size(tensors.shape[1:]))
        screen = learn_screen(tensors, survey, valid_range, remembered)
    screen = with_long_runs(screen, tensors, survey)
    is_outside = screen.fences.outside(survey.extremes).any()
    is_suspect = bool(is_outside or screen.totals or screen.found)
    return Inspection(data, moments, screen, is_suspect, survey)


def with_long_runs(screen: Screen, tensors: Blocks, survey: Survey) -> Screen:
    """Return a screen that also flags the blatant frozen runs of surveyed tensors."""
    least = max(blatant_length(tensors.shape[0]) // probe_stride(tensors.shape), 3)
    varies = survey.extremes[0] < survey.extremes[1]
    found = find_long_runs(tensors, np.concatenate(survey.probes), least, varies)
    return replace(screen, found=found)


def remembered_rows(moments: Moments, count: int) -> Array:
    """Return up to `count` flat examples as they came, and as many pending tensors."""
    chosen = spread_rows(len(moments.examples), count)
    parts = [np.where(moments.gaps[chosen], np.nan, moments.examples[chosen])]
    n_pending = sum(map(len, moments.pending))
    for batch in moments.pending:
        parts.append(
            batch[spread_rows(len(batch), count * len(batch) // n_pending + 1)]
        )
    return np.concatenate(parts).reshape(-1, moments.mean.size)


def _still_hold(
    fences: Fences,
    valid_range: Array | None,
    survey: Survey,
    earlier: Moments,
    moments: Moments,
) -> bool:
    """Tell whether a stream's fences will do for the batch that was surveyed.

    They are renewed whenever the stream has doubled, and before they flag anything.
    """
    has_doubled = moments.n_samples.bit_length() > earlier.n_samples.bit_length()
    return (
        not has_doubled
        and np.array_equal(fences.valid_range, valid_range)  # type: ignore[arg-type]
        and not fences.outside(survey.extremes).any()
        and not survey.totals()
    )


def _screen_by_moments(tensors: Blocks, moments: Moments) -> Screen | None:
    """Return the screen of a few examples, unless the moments point beyond its fences.

    A fault that is not among the examples shows as a sum of squares that they cannot
    account for. One that does not show has done little to the variance.
    """
    n_samples = moments.n_samples
    mean = moments.mean.ravel()
    squares = moments.squares.ravel()
    n_rows = min(max(n_samples // 128, 16), sample_size(moments.mean.shape))
    rows = remembered_rows(moments, n_rows)
    if not len(rows):
        return None
    fences = learn_fences(rows)
    if fences.outside(rows).any():
        return None

    count = np.count_nonzero(~np.isnan(rows), axis=0).clip(1)
    variance = np.nansum(np.square(rows - mean), axis=0) / count
    # The logarithm of the examples' variance may be five standard errors too low.
    explained = n_samples * variance * np.exp(5 * np.sqrt(2 / count))
    reach = np.sqrt((squares - explained).clip(0))
    low, high = fences.limits
    if not ((low <= mean - reach) & (mean + reach <= high)).all():
        return None
    # The squares of a constant are those of the rounding errors of its mean.
    varies = squares > n_samples * (1e-6 * mean) ** 2
    least = max(len(rows) // 4, 6)
    return Screen(fences, found=find_long_runs(tensors, rows, least, varies))
