"""Filling any gaps: the choice of a prior on hidden values, and its posterior."""

# Stored fits hold records of these modules, which must be registered.
from . import fit, forecast  # noqa: F401
