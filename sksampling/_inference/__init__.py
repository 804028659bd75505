"""From measurements to whole tensors, with error bars.

`fit_decoder` solves the decoder that the user asked for, and measures its errors on
held-out tensors. `calibrate_decoder` makes its error bars and draws match those.
"""

from dataclasses import replace

import numpy as np

from .._covariance.model import Model
from .._selection.residuals import Residuals
from .._statistics.basis import Basis
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._utils.support import Support
from .._utils.typing import Array, Shape
from . import bayes, history
from .calibration import CalibratedDecoder, DecoderBars
from .complex import fit_complex_least_squares
from .decoder import Decoder, DecoderSettings, Fitted, UserDecoder
from .error_sample import ErrorSample
from .least_squares import fit as lstsq
from .nonlinear import fit as kernels
from .saturation import Saturation

__all__ = [
    "DECODERS",
    "Decoder",
    "DecoderSettings",
    "UserDecoder",
    "calibrate_decoder",
    "decoder_plan",
    "fit_decoder",
]


#: By each decoder's name, which moments it needs of tensors of some shape.
DECODERS = {
    "lstsq": lstsq.plan,
    "bayes": bayes.plan,
    "nonlinear": kernels.plan,
}


def decoder_plan(settings: DecoderSettings, shape: Shape) -> Plan:
    """Return the moments that a decoder needs of tensors of this shape."""
    plan = DECODERS[settings.reconstruction](shape)
    return plan | history.plan(settings.history, shape) if settings.history else plan


def fit_decoder(
    model: Model,
    support: Support,
    settings: DecoderSettings,
    basis: Basis | None = None,
    targets: Array | None = None,
) -> Fitted:
    """Return the decoder of the sensors that have a record, and its held-out errors.

    Least squares uses `basis`, if the design rule had one. On a large field the
    errors are those of a sample of the entries, and of any flat `targets`.
    """
    statistics = model.statistics
    if model.extension:
        recorded = support.entries[~model.extension.is_new[support.entries]]
        if not len(recorded):
            return bayes.BayesDecoder.of(model.prior, recorded, np.empty(0)), None
        support = replace(support, entries=recorded)
    if not statistics.valid.ravel()[support.entries].any():
        raise ValueError(
            "Every point of the grid is missing in all training samples. Loosen "
            "include and exclude, or raise the budget."
        )

    def fit_present(model: Model, settings: DecoderSettings) -> Fitted:
        """Solve the decoder of one row's own readings."""
        if settings.reconstruction == "lstsq" and _is_in_parts(basis, support):
            assert basis is not None
            return fit_complex_least_squares(statistics, support, settings, basis), None
        if settings.reconstruction == "lstsq":
            return lstsq.fit_least_squares(
                model.statistics, support, settings, basis, targets
            )
        linear = bayes.fit_bayes(model, support, settings)
        residuals = bayes.bayes_residuals(model, linear, targets)
        if settings.reconstruction == "nonlinear":
            return kernels.add_kernels(model.statistics, linear, residuals)
        return linear, residuals

    if settings.history:
        return history.fit_history(model, settings, fit_present)
    return fit_present(model, settings)


def _is_in_parts(basis: Basis | None, support: Support) -> bool:
    """Tell whether the factors are of complex tensors, and so lack the last mode."""
    return basis is not None and len(basis.factors) < len(support.shape)


def calibrate_decoder(
    decoder: Decoder,
    held_out: Residuals | None,
    statistics: Statistics,
    settings: DecoderSettings,
) -> CalibratedDecoder:
    """Return the decoder with bars and draws that match its held-out errors."""
    calibration = None
    if held_out is not None and settings.is_calibrated and held_out.variance.any():
        # Least squares does not pass through its readings, so it calibrates them too.
        interpolates = settings.reconstruction != "lstsq"
        is_interpolated = np.full(len(decoder.entries), interpolates)
        calibration = DecoderBars.learn(decoder, held_out, is_interpolated)

    sample = None
    if held_out is not None and len(held_out.entries) == decoder.mean.size:
        sample = ErrorSample.of(held_out, in_order=settings.history > 0)

    saturation = None
    if settings.reconstruction == "nonlinear" and len(decoder.entries):
        is_exact = decoder.usable & (settings.noise_at(decoder.entries) == 0)
        saturation = Saturation.of(statistics, is_exact)

    return CalibratedDecoder(
        mean=decoder.mean,
        entries=decoder.entries,
        base=decoder,
        calibration=calibration,
        bounds=settings.bounds,
        sample=sample,
        saturation=saturation,
    )
