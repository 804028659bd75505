"""The layout and its labels of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {
    "layout": lambda old: {**old, "is_complex": False},
}
