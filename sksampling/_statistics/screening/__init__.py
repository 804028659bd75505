"""Values that cannot be right, by their own entry's range and runs."""

from .fences import Fences, learn_fences
from .screen import Fault, Screen, screen_rows

__all__ = ["Fault", "Fences", "Screen", "learn_fences", "screen_rows"]
