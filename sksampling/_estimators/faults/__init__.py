"""What a fit knows of faults, and what a call does about them.

`screen_tensors` and `screen_record` look at training data and leave a `FaultRecord`.
A `FaultCheck` derives the fences and the detector from that, when they are needed.
A `Guard` or a `RowGuard` applies them for the length of one call.
"""

from .calls import Guard, RowGuard, Watch
from .check import FaultCheck, FaultRecord, ImputerCheck, SamplerCheck
from .legacy import detector_of, fences_at_sensors, fences_of
from .messages import check_on_fault, warn_of_fault
from .methods import ImputerFaultsMixin, SamplerFaultsMixin
from .training import screen_record, screen_tensors

__all__ = [
    "FaultCheck",
    "FaultRecord",
    "Guard",
    "ImputerCheck",
    "ImputerFaultsMixin",
    "RowGuard",
    "SamplerCheck",
    "SamplerFaultsMixin",
    "Watch",
    "check_on_fault",
    "detector_of",
    "fences_at_sensors",
    "fences_of",
    "screen_record",
    "screen_tensors",
    "warn_of_fault",
]
