"""Readings that cannot be right, judged by each sensor's series and by each other."""

from .detector import REASONS, FaultDetector, fit_detector

__all__ = ["REASONS", "FaultDetector", "fit_detector"]
