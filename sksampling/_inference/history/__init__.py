"""Decoding with the readings of earlier samples, learned from the latest tensors.

With the readings y_t of sample t, the estimate of its tensor is

    x_t = base(y_t) + g(y_t, y_(t-1), ..., y_(t-history)) @ modes,

where `base` is the decoder of the present readings, and `modes` are the leading
directions of its errors. The regression g is linear (`lags`), and may have `kernels`
too. `correction` learns it, `decoder` applies it, and `backtest` measures its errors.

Throughout, n counts rows, m the readings of a row and P the entries of a tensor. A
*tap* is one sensor's reading at one lag, and the *scores* are the q outputs of g.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._covariance.model import Model
from ..._statistics.moments import Plan, default_examples
from ..._utils.limits import check_size
from ..._utils.progress import announce
from ..._utils.typing import Shape
from ..._utils.warning import silenced, warn
from ..decoder import DecoderSettings, Fitted
from ..nonlinear.decoder import NonlinearDecoder
from .backtest import allow_for_calm, backtest
from .correction import ROWS_PER_LAG, Correction
from .decoder import HistoryDecoder
from .run import TrainingSeries

# The regression is validated on ten blocks of time, which need two rows each.
_MIN_SAMPLES = 20
# The share of the run that the backtest learns from.
_EARLY_SHARE = 0.6


def plan(history: int, shape: Shape) -> Plan:
    """Return the plan that keeps the latest 64 MiB of tensors of this shape.

    A long history gets eight tensors for each lag, up to 256 MiB.
    """
    size = math.prod(shape)
    usual_count = min(2**23 // size, 2**13)
    count_for_lags = min(8 * history, 2**25 // size, 2**15)
    count = max(usual_count, count_for_lags, default_examples(shape))
    check_size(
        (8, count, size),  # a fit holds about eight copies of them
        "Learning from the history of tensors this large",
        "Coarsen the tensors, or use history=0.",
    )
    return Plan(examples=count, in_order=True)


def fit_history(
    model: Model,
    settings: DecoderSettings,
    fit_present: Callable[[Model, DecoderSettings], Fitted],
) -> Fitted:
    """Return a decoder that uses the past if that helps, and its held-out residuals.

    `fit_present` returns the same for the present readings alone.

    Under "nonlinear" the correction has kernels and is added to the Bayes decoder,
    unless the nonlinear decoder of the present readings does better. A past that
    corrects nothing may still foretell the reading of a dead sensor.
    """
    present, residuals = fit_present(model, settings)
    if not _is_long_enough(model, settings.history):
        return present, residuals
    run = TrainingSeries.of(model.statistics, present.entries, settings)
    is_nonlinear = settings.reconstruction == "nonlinear"
    base = present
    ratio_to_beat = np.inf  # the nonlinear decoder's error over that of `base`
    if is_nonlinear:
        settings = replace(settings, reconstruction="bayes")
        base, base_residuals = fit_present(model, settings)
        if isinstance(present, NonlinearDecoder) and residuals and base_residuals:
            weights = np.ones(present.mean.size)
            base_error = base_residuals.relative_error(weights) or 1.0
            ratio_to_beat = residuals.relative_error(weights) / base_error

    announce("Learning from the past")
    correction = Correction.learn(run, base, settings.history, is_nonlinear)
    if correction is None:
        return present, residuals
    if correction.error_ratio() >= ratio_to_beat:
        if correction.is_persistent():
            return HistoryDecoder.around(present, correction.window), residuals
        return present, residuals
    decoder = correction.decoder()
    del correction  # This frees its residuals before the backtest learns others.

    split = int(_EARLY_SHARE * len(run.tensors))
    early = model.statistics.subset(slice(split))
    if not early.variance.max() > 1e-280:
        return decoder, residuals
    announce("Testing it on the later samples")
    with silenced():  # The fit to the whole run has given the same warnings.
        base = fit_present(model.refit(early), settings)[0]
        trial = Correction.learn(run.head(split), base, settings.history, is_nonlinear)
        late = backtest(trial.decoder() if trial else base, run, split, decoder)
    return decoder, allow_for_calm(late, residuals) if residuals else late


def _is_long_enough(model: Model, history: int) -> bool:
    """Tell whether there are rows to learn from, and warn if they fall short."""
    n_kept = len(model.statistics.gaps())
    if n_kept < _MIN_SAMPLES:
        warn(
            f"history={history} needs at least {_MIN_SAMPLES} training samples to "
            f"learn from, got {n_kept}. Only the present readings are used."
        )
        return False
    reach = n_kept // ROWS_PER_LAG
    if reach < min(history, model.statistics.n_samples // ROWS_PER_LAG):
        warn(
            f"history={history} is cut to {reach}, because only the latest {n_kept} "
            "training tensors are kept in memory to learn it from. Lower history, or "
            "coarsen the tensors."
        )
    return True
