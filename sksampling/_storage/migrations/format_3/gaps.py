"""The imputer's priors and the calibrations of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {}
