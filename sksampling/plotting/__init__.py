"""Plots of designs, reconstructions and errors. They need matplotlib."""

from ._design import DesignDisplay
from ._error_curve import ErrorCurveDisplay
from ._expected_error import ExpectedErrorDisplay
from ._reconstruction import ReconstructionDisplay

__all__ = [
    "DesignDisplay",
    "ErrorCurveDisplay",
    "ExpectedErrorDisplay",
    "ReconstructionDisplay",
]
