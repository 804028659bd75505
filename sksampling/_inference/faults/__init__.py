"""Readings that cannot be right."""

from .detector import REASONS, FaultDetector, fit_detector

__all__ = ["REASONS", "FaultDetector", "fit_detector"]
