"""Choose the indices to measure from known factor matrices."""

from ._baselines.ffw import ffw
from ._baselines.fixed_step import fixed_step_cg
from ._baselines.greedy_fp import greedy_fp
from ._baselines.mse import mse_greedy
from ._baselines.random import random_design
from ._bounds.bound import frame_potential_bound
from ._bounds.exact import exact_fp
from ._core.criteria import frame_potential, least_squares_mse
from ._core.reconstruction import reconstruct
from ._core.result import ContinuousGreedyDesign, Design
from ._sr_cg.algorithm import sr_cg
from ._sr_cg.shapley import shapley_values

__all__ = [
    "ContinuousGreedyDesign",
    "Design",
    "exact_fp",
    "ffw",
    "fixed_step_cg",
    "frame_potential",
    "frame_potential_bound",
    "greedy_fp",
    "least_squares_mse",
    "mse_greedy",
    "random_design",
    "reconstruct",
    "shapley_values",
    "sr_cg",
]

# Pickles name a class by its module, so give them the one that will never move.
Design.__module__ = ContinuousGreedyDesign.__module__ = __name__
