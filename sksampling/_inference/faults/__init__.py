"""Readings that cannot be right, by their own series and by each other."""

from .detector import REASONS, FaultDetector, fit_detector

__all__ = ["REASONS", "FaultDetector", "fit_detector"]
