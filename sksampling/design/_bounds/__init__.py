"""The least frame potential: exactly on small problems, and bounded from below."""

from .bound import relative_gap

__all__ = ["relative_gap"]
