"""The kriging and the draws of format 3.

Its kernels had no shear, no short record was shrunk, and no error persisted in time.
"""

from collections.abc import Callable

import numpy as np

from ...packing import State, packed


def _independent() -> State:
    """Return the persistence of errors that are independent from sample to sample."""
    return packed("persistence", time_scales=np.empty(0), shares=np.empty(0))


def _kernel(old: State) -> State:
    """Add a shear of zero."""
    n_columns = len(old["length_scales"])
    return {**old, "shear": np.zeros((n_columns, n_columns))}


def _layer(old: State) -> State:
    """Add no persistence and no short records."""
    return {
        **old,
        "persistence": _independent(),
        "short": np.empty(0, dtype=np.intp),
        "corrections": np.empty((0, len(old["recorded"]))),
    }


STEPS: dict[str, Callable[[State], State]] = {
    "spatial_kernel": _kernel,
    "kriging": lambda old: {**old, "error_scale": None},
    "spatial_layer": _layer,
    "spatial_extension": lambda old: {**old, "stopped": np.empty(0, dtype=np.intp)},
    "extended_decoder": lambda old: {**old, "in_order": False},
    "error_sample": lambda old: {**old, "persistence": _independent()},
    "imputation": lambda old: {**old, "causal": False},
}
