"""The parameter `on_fault`, and the warnings about faults."""

from ..._data import Layout
from ..._statistics.screening import Fault
from ..._utils.parameters import check_option
from ..._utils.warning import warn
from ...exceptions import FaultyReadingWarning


def check_on_fault(on_fault: str) -> str:
    check_option(on_fault, "on_fault", ("warn", "drop", "ignore"))
    return on_fault


def warn_of_fault(fault: Fault | None, layout: Layout, name: str) -> None:
    """Name the place, the row, the value and the remedy, at the user's own line."""
    if fault is None:
        return
    more = f", nor can {fault.n_faults - 1:,} more" if fault.n_faults > 1 else ""
    cause = " That row is a total of other rows." if fault.is_total else ""
    warn(
        f"The value {fault.value:.7g} at {layout.describe(fault.entry)} in row "
        f"{fault.row} of {name} cannot be right{more}.{cause} Replace such values by "
        "NaN, or set on_fault='drop' to treat them as missing. If they are real, set "
        "on_fault='ignore'.",
        FaultyReadingWarning,
    )
