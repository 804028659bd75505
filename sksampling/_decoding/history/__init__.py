"""Decoding with the readings of earlier samples, learned from the latest tensors."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from ..._learning.model import Model
from ..._learning.moments import Plan, default_examples
from ..._utils.typing import Shape
from ..base import Decoder, DecoderSettings
from .correction import add_past
from .drift import allow_for_drift
from .run import Run

_MIN_SAMPLES = 20


def plan(history: int, shape: Shape) -> Plan:
    """Keep the latest 64 MiB of tensors, or up to 512 MiB for a long history."""
    size = math.prod(shape)
    enough = max(min(2**23 // size, 2**13), min(8 * history, 2**26 // size, 2**15))
    return Plan(examples=max(enough, default_examples(shape)), in_order=True)


def fit_history(
    model: Model,
    settings: DecoderSettings,
    fit_present: Callable[[Model, DecoderSettings], Decoder],
) -> Decoder:
    """Solve the decoder of the present readings, and add what the past tells."""
    if (n_samples := len(model.covariance.gaps())) < _MIN_SAMPLES:
        warnings.warn(
            f"history={settings.history} needs at least {_MIN_SAMPLES} training "
            f"samples to learn from, got {n_samples}. Only the present readings are "
            "used.",
            stacklevel=2,
        )
        return fit_present(model, settings)

    def fit(model: Model) -> Decoder:
        present, linear = fit_present(model, settings), None
        if settings.reconstruction == "nonlinear":
            linear = fit_present(model, replace(settings, reconstruction="bayes"))
        run = Run.of(model, present.entries, settings)
        return add_past(run, settings.history, present, linear)

    return allow_for_drift(fit, model, settings)
