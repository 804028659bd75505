"""The rule of `BayesRiskSampler` of format 3."""

from collections.abc import Callable

from ...packing import State

STEPS: dict[str, Callable[[State], State]] = {
    "grid_risk_rule": lambda old: {**old, "costs": None, "max_cost": None},
}
