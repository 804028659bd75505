"""The imputer's priors and the calibrations of format 3.

The samplers and the imputer each had a calibration of their own. Both are special cases
of today's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...packing import KIND, State, packed


def _decoder_bars(old: State) -> State:
    """The slope on the readings' distance moves from the novelty to the calibration."""
    novelty = old["novelty"]
    calibration = packed(
        "calibration",
        factor=old["factor"],
        usual_std=old["usual"],
        slope=novelty["slope"] if novelty else 0.0,
        usual_surprise=novelty["usual"] if novelty else 1.0,
        power=1.0,
        variance_curve=None,
        length_curve=None,
    )
    if novelty:
        novelty = {key: novelty[key] for key in (KIND, "sensors", "scale", "root")}
    return packed(
        "decoder_bars", calibration=calibration, novelty=novelty, is_kept=old["spared"]
    )


def _imputer_calibration(old: State) -> State:
    """The variances grew with a power of the surprise."""
    return packed(
        "calibration",
        factor=old["entries"],
        usual_std=None,
        slope=1.0,
        usual_surprise=1.0,
        power=old["growth"],
        variance_curve=np.array([old["knots"], old["log_factors"]]),
        length_curve=None,
    )


def _gap_model(old: State) -> State:
    """Equal readings had bars of zero, and the prior might have dynamics."""
    new = {key: value for key, value in old.items() if key != "filler"}
    return {
        **new,
        "prior": old["filler"],
        "least_variance": np.zeros(len(old["mean"])),
        "is_serial": _has_dynamics(old),
    }


def _separable_prior(old: State) -> State:
    """Conjugate gradients stop early, so the form of their system shows in results."""
    return {**old, "by_precision": False}


def _scaling(old: State) -> State:
    """The square of a root took the whole of its variance."""
    return {**old, "variance_share": 1.0}


def _has_dynamics(value: Any) -> bool:
    """Tell whether a record holds a temporal prior, at any depth."""
    if type(value) is not dict:
        return False
    return "dynamics" in value or any(map(_has_dynamics, value.values()))


STEPS: dict[str, Callable[[State], State]] = {
    "calibration": _decoder_bars,
    "imputer_calibration": _imputer_calibration,
    "gap_model": _gap_model,
    "scaling": _scaling,
    "separable_prior": _separable_prior,
}
