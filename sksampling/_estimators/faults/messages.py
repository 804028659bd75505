"""The parameter `on_fault`, and the warning about a blatant fault."""

from ..._data import Layout
from ..._statistics.screening import Fault
from ..._utils.parameters import check_option
from ..._utils.warning import warn
from ...exceptions import FaultyReadingWarning

_CAUSES = {
    "": "",
    "total": " That row is a total of other rows.",
    "frozen": " The sensor is frozen: it repeats that value for too long.",
}


def check_on_fault(on_fault: str) -> str:
    """Return the parameter, or raise an error if it is none of its options."""
    check_option(on_fault, "on_fault", ("warn", "drop", "ignore"))
    return on_fault


def warn_of_fault(fault: Fault | None, layout: Layout, name: str) -> None:
    """Warn of any fault in the argument `name`: its place, row, value and remedy."""
    if fault is None:
        return
    more = f", nor can {fault.n_faults - 1:,} more" if fault.n_faults > 1 else ""
    warn(
        f"The value {fault.value:.7g} at {layout.describe(fault.entry)} in row "
        f"{fault.row} of {name} cannot be right{more}.{_CAUSES[fault.cause]} Replace "
        "such values by NaN, or set on_fault='drop' to treat them as missing. If they "
        "are real, set on_fault='ignore'.",
        FaultyReadingWarning,
    )
