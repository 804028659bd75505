"""Least squares in the span of the factors, which is the paper's decoder.

`decoder` applies it and `fit` sets it up. `basis` chooses its directions where no
factors are given, `damping` steadies it when sensors die, and `residuals` validates it.
"""
