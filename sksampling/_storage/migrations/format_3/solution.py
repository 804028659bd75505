"""The fit of a sampler of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {
    "solution": lambda old: {**old, "prior": None},
}
