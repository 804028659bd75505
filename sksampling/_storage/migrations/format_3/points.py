"""The rule and the ranking of `PointSampler` of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {}
