"""The imputer's fit and the timeline of format 3."""

from collections.abc import Callable

import numpy as np

from ...packing import State


def _timeline(old: State) -> State:
    return {**old, "seen": np.zeros(0, dtype=np.uint64)}


STEPS: dict[str, Callable[[State], State]] = {"timeline": _timeline}
