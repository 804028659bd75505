"""From format 3, record by record."""

from typing import Any

from ...packing import KIND, State, map_items
from . import faults, gaps, grids, layout, points, series, solution, spatial, tucker

#: Each has `STEPS`: by a record's name in format 3, what turns it into format 4. The
#: records inside it have been turned already.
_PARTS = faults, gaps, grids, layout, points, series, solution, spatial, tucker


def migrate(state: State) -> State:
    if "_fit" not in state:
        return state
    return {**state, "_fit": _migrate_record(state["_fit"])}


def _migrate_record(value: Any) -> Any:
    value = map_items(_migrate_record, value)
    kind = value.get(KIND) if type(value) is dict else None
    for part in _PARTS:
        if kind in part.STEPS:
            value = part.STEPS[kind](value)
    return value
