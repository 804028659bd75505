"""What a fit knows of faults, and what a call does about them.

`screen_tensors` and `screen_record` look at training data and leave a `FaultRecord`.
A `FaultCheck` derives the fences and the detector from that, when they are needed.
A `Guard` or a `RowGuard` applies them for the length of one call.
"""

from .calls import Guard, RowGuard, Watch
from .check import FaultCheck, FaultRecord, ImputerCheck
from .messages import check_on_fault, warn_of_fault
from .methods import ImputerFaultsMixin, SamplerFaultsMixin
from .sampler_check import SamplerCheck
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
    "screen_record",
    "screen_tensors",
    "warn_of_fault",
]
