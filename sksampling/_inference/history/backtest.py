"""The errors that a decoder makes on later rows than it has learned from.

Cross-validation lets a regression on lags see the future of the rows that it is tested
on. So the error bars come from one split in time: learn on the rows before it, and
decode those after it.
"""

from dataclasses import replace

import numpy as np

from ..._selection.residuals import Residuals
from ..._utils.typing import Array
from ..decoder import Decoder
from .decoder import HistoryDecoder
from .run import TrainingSeries


def backtest(
    trial: Decoder, run: TrainingSeries, split: int, whole: HistoryDecoder
) -> Residuals:
    """Return the residuals (n - split, P) of the rows of a run from `split` on.

    `trial` has learned from the rows before. Its variances are brought to the level of
    those of `whole`, which learned from all rows, and which the residuals calibrate.
    """
    rows = np.arange(split, len(run.tensors))
    estimates, std = np.empty((2, len(rows), trial.mean.size))
    restarts = np.flatnonzero(run.age[rows][1:] == 0) + 1
    for part in np.split(rows, restarts):
        n_past = min(int(run.age[part[0]]), trial.memory)
        readings = run.readings[part[0] - n_past : part[-1] + 1]
        decoded = trial.decode(readings, return_std=True, n_past=n_past)
        estimates[part - split], std[part - split] = decoded
    truth = np.where(run.observed[rows], run.tensors[rows], np.nan)
    variance = np.nan_to_num(std) ** 2

    # The level of `whole` is its variance when every reading has been at its mean.
    centre = whole.mean[whole.entries]
    steady_readings = np.tile(centre, (whole.memory + 1, 1))
    steady = replace(whole, volatility=None)
    _, whole_std = steady.decode(steady_readings, return_std=True, n_past=whole.memory)
    assert whole_std is not None
    has_past = run.age[rows] >= min(trial.memory, run.age[rows].max())
    trial_variance = variance[has_past].mean(axis=0)
    trial_variance = np.where(trial_variance > 0, trial_variance, np.inf)
    variance *= np.nan_to_num(whole_std) ** 2 / trial_variance
    return Residuals(
        rows=rows,
        entries=np.arange(trial.mean.size),
        readings=run.readings[rows] - centre,
        errors=truth - estimates,
        baseline=truth - trial.mean,
        variance=variance,
    )


def allow_for_calm(late: Residuals, blocked: Residuals) -> Residuals:
    """Return a backtest's residuals, corrected for the luck of its stretch of time.

    Errors are enlarged where the decoder without history, whose folds are `blocked`,
    erred less in that stretch than over all rows. This is the ratio estimator of survey
    sampling, but one-sided: a stretch that was harder may well go on. The mean's
    errors, which are slow and so all the more a matter of luck, take the folds' size.
    """

    def rms_ratios(overall: Array, in_stretch: Array) -> Array:
        """Return each entry's ratio (P,), or the median ratio where it is unknown."""
        overall_squares = _mean_squares(overall)
        stretch_squares = _mean_squares(in_stretch)
        is_known = (overall_squares > 0) & (stretch_squares > 0)
        ratios = np.sqrt(overall_squares[is_known] / stretch_squares[is_known])
        typical = np.median(ratios) if is_known.any() else 1.0
        factors = np.full(len(late.entries), typical)
        factors[blocked.entries[is_known]] = ratios
        return factors

    is_late = blocked.rows >= late.rows[0]
    error_factors = rms_ratios(blocked.errors, blocked.errors[is_late]).clip(1)
    baseline_factors = rms_ratios(blocked.baseline, late.baseline[:, blocked.entries])
    return late._replace(
        errors=late.errors * error_factors, baseline=late.baseline * baseline_factors
    )


def _mean_squares(errors: Array) -> Array:
    """Return each column's mean square without its NaN, or zero if it is all NaN."""
    return np.nansum(errors**2, axis=0) / (~np.isnan(errors)).sum(axis=0).clip(1)
