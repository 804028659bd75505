"""Spectral-residual continuous greedy, one stage a file, and its refinements."""

from .algorithm import check_sr_cg_options

__all__ = ["check_sr_cg_options"]
