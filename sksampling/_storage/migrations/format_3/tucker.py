"""The rule of the paper's samplers, and the moments of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {
    "grid_limits": lambda old: {**old, "whole": ()},
    "tucker_rule": lambda old: {**old, "is_tuned": False},
}
