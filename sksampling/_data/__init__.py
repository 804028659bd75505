"""From users' containers to plain arrays, and back."""

from .layout import Layout

__all__ = ["Layout"]
