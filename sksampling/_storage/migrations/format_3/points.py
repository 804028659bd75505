"""The rule and the ranking of `PointSampler` of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {
    "ranking": lambda old: {**old, "n_included": None, "optimism": 1.0},
    "point_rule": lambda old: {**old, "max_rmse": None},
}
