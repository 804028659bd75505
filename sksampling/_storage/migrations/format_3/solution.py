"""The fit of a sampler of format 3."""

from collections.abc import Callable

from ...packing import State
from .faults import with_sampler_faults


def _fit(old: State) -> State:
    """Its score stays unweighted, as it was when it was stored."""
    return {**with_sampler_faults(old), "weights": None, "summary": None}


STEPS: dict[str, Callable[[State], State]] = {
    "fit": _fit,
    "solution": lambda old: {**old, "prior": None},
}
