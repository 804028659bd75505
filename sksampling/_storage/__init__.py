"""The stored form of a sampler, and its migrations."""

from typing import Any

from .._utils.warning import warn
from .migrations import format_1, format_2, format_3, format_4_early
from .packing import KIND, pack, unpack

#: To change a record's name or fields, raise this and add a migration.
FORMAT = 4
_FORMAT_KEY = "_sksampling_format"
#: Each turns the state of a format into that of the next.
_MIGRATIONS = {1: format_1.migrate, 2: format_2.migrate, 3: format_3.migrate}


def dump(state: dict[str, Any]) -> dict[str, Any]:
    """Turn an estimator's attributes into arrays, builtins and public classes."""
    state = {**state, _FORMAT_KEY: FORMAT}
    if "_fit" in state:
        state["_fit"] = pack(state["_fit"])
    return state


def load(state: dict[str, Any]) -> dict[str, Any]:
    """Undo `dump`, of this release or of an earlier one."""
    stored = state[_FORMAT_KEY]
    state = migrate(state)
    if "_fit" not in state:
        return state
    if stored < FORMAT and _is_unfinished(state["_fit"]):
        warn(
            "This sampler was stored by an older sksampling before it had chosen its "
            "sensors. It keeps all that it had learned, and chooses them by today's "
            "methods. Unless it is one of the paper's samplers with least squares, "
            "they may differ from those of that release; to keep those, call "
            "get_support() there before you store it."
        )
    return {**state, "_fit": unpack(state["_fit"])}


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state in today's format, still as plain dicts."""
    state = dict(state)
    if (stored := state.pop(_FORMAT_KEY)) > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {stored}, and this sksampling reads "
            f"formats up to {FORMAT}. Upgrade sksampling to open it."
        )
    if stored == 4:
        state = format_4_early.complete(state)
    for version in range(stored, FORMAT):
        state = _MIGRATIONS[version](state)
    return state


def _is_unfinished(fit: dict[str, Any]) -> bool:
    """Tell whether a stored fit is a stream that has not chosen its sensors."""
    outcome = fit.get("outcome", {KIND: "solution"})
    return outcome is None or outcome[KIND] == "request"
