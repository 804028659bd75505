"""The imputer's fit and the timeline of format 3."""

from collections.abc import Callable

import numpy as np

from ...packing import State
from .faults import with_imputer_faults


def _timeline(old: State) -> State:
    return {**old, "seen": np.zeros(0, dtype=np.uint64)}


def _imputer_fit(old: State) -> State:
    return {**with_imputer_faults(old), "series": None, "timing": None, "digests": None}


STEPS: dict[str, Callable[[State], State]] = {
    "imputer_fit": _imputer_fit,
    "timeline": _timeline,
}
