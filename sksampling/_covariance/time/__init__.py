"""Priors over time: cycles in the mean, variograms and autoregressions."""
