"""From the early form of format 4, in which a few records are still those of format 3.

Both forms carry the number 4, so an early record is told by a field that it lacks.
"""

from collections.abc import Callable
from typing import Any

from ..packing import KIND, State, map_items
from .format_3 import faults, gaps, grids, series


def _fault_record(old: State) -> State:
    return faults.fault_record(old["fences"], old["excerpt"], old["detector"])


#: By a record's name: a field that its early form lacks, and what completes that form.
_STEPS: dict[str, tuple[str, Callable[[State], State]]] = {
    "fault_record": ("training", _fault_record),
    "fences": ("valid_range", faults.STEPS["fences"]),
    "fault_detector": ("run_test", faults.STEPS["fault_detector"]),
    "grid_risk_rule": ("costs", grids.STEPS["grid_risk_rule"]),
    "imputer_fit": ("series", series.STEPS["imputer_fit"]),
    "scaling": ("variance_share", gaps.STEPS["scaling"]),
    "separable_prior": ("by_precision", gaps.STEPS["separable_prior"]),
}


def complete(state: State) -> State:
    """Return a state of format 4 with every field. A complete one stays as it is."""
    if "_fit" not in state:
        return state
    return {**state, "_fit": _complete_record(state["_fit"])}


def _complete_record(value: Any) -> Any:
    value = map_items(_complete_record, value)
    if type(value) is not dict or value.get(KIND) not in _STEPS:
        return value
    field, step = _STEPS[value[KIND]]
    return value if field in value else step(value)
