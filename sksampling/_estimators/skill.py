"""The warning that a fitted sampler expects to do worse than the training mean.

The expected error is the ratio

    sum_p w_p E|x_p - estimate_p|^2 / sum_p w_p E|x_p - mean_p|^2.

It comes from the fit's held-out residuals, or from its error bars if it has none.
"""

import numpy as np

from .._covariance.model import Model
from .._inference import Decoder, DecoderSettings
from .._selection.gain import is_gain
from .._selection.residuals import Residuals
from .._statistics.statistics import Statistics
from .._statistics.units import variable_weights
from .._utils.typing import Array
from .._utils.warning import warn

# The mean has to win by this share of the error, or a near tie would be warned of.
_MARGIN = 0.02


def warn_if_worse_than_mean(
    model: Model,
    decoder: Decoder,
    held_out: Residuals | None,
    settings: DecoderSettings,
) -> None:
    """Warn, and name the remedy, if the mean would rebuild new tensors better.

    The arguments are the results of the steps of one fit, and its decoder's settings.
    """
    statistics = model.statistics
    weights = model.weights
    if weights is None:
        weights = variable_weights(statistics.spread, settings.variables)
    if held_out is None:
        ratio = _ratio_from_bars(decoder, statistics, weights)
    else:
        ratio = _ratio_from_residuals(held_out, statistics, weights)
    if ratio > 1 + _MARGIN:
        warn(
            f"This sampler expects {ratio:,.2f} times the squared error of always "
            f"answering with the training mean. {_remedy(settings, statistics)}"
        )


def _ratio_from_residuals(
    held_out: Residuals, statistics: Statistics, weights: Array
) -> float:
    """Return the held-out error over the mean's, or 1 unless it is clearly larger."""
    baseline = held_out.baseline
    if not statistics.center:
        # That baseline is the error of answering zero, so take the mean out of it.
        counts = np.count_nonzero(~np.isnan(baseline), axis=0)
        baseline = baseline - np.nansum(baseline, axis=0) / counts.clip(1)
    weights = weights[held_out.entries]
    of_decoder = np.nan_to_num(np.abs(held_out.errors) ** 2) @ weights
    of_mean = np.nan_to_num(np.abs(baseline) ** 2) @ weights
    if not of_mean.any() or not is_gain(of_mean, of_decoder):
        return 1.0
    return float(of_decoder.sum() / of_mean.sum())


def _ratio_from_bars(decoder: Decoder, statistics: Statistics, weights: Array) -> float:
    """Return the error that the bars expect over the mean's; 1 if nothing varies."""
    usual_readings = decoder.mean[None, decoder.entries]
    std = decoder.decode(usual_readings, return_std=True)[1]
    assert std is not None
    is_recorded = statistics.valid.ravel()
    of_decoder = np.square(std[0, is_recorded]) @ weights[is_recorded]
    # A new tensor is further from the training mean than a training tensor is.
    n_samples = statistics.n_samples
    of_mean = (statistics.spread * statistics.gap_inflation).ravel() @ weights
    of_mean *= (n_samples + 1) / max(n_samples - 1, 1)
    return float(of_decoder / of_mean) if of_mean > 0 else 1.0


def _remedy(settings: DecoderSettings, statistics: Statistics) -> str:
    """Say why that is, and what to change."""
    centring = "" if statistics.center else " Set center=True, too."
    if settings.reconstruction == "lstsq":
        return (
            "Least squares on these measurements amplifies the noise, or what its "
            "factors leave out. Use reconstruction='bayes', or measure more. On a "
            "grid, you can also leave ranks and min_per_mode at None, or raise "
            f"min_per_mode above the ranks.{centring}"
        )
    return (
        "What it learned from some of the training samples does not hold for the "
        f"others. Train on more samples, and on ones like those to come.{centring}"
    )
