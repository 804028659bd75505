"""Filling the gaps of a series: several estimates, stacked on hidden runs of values."""
