"""Values that cannot be right, judged by the range and the runs of each entry."""

from .fences import Fences, learn_fences
from .screen import Fault, Screen, screen_rows

__all__ = ["Fault", "Fences", "Screen", "learn_fences", "screen_rows"]
