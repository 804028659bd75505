"""Choose the indices to measure from known factor matrices."""

from ._bounds import frame_potential_bound
from ._exact import exact_fp
from ._ffw import ffw
from ._fixed_step import fixed_step_cg
from ._frame import frame_potential
from ._greedy_fp import greedy_fp
from ._mse import least_squares_mse, mse_greedy
from ._random import random_design
from ._result import ContinuousGreedyDesign, Design
from ._shapley import shapley_values
from ._sr_cg import sr_cg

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
    "shapley_values",
    "sr_cg",
]

# Pickles name a class by its module, so give them the one that will never move.
Design.__module__ = ContinuousGreedyDesign.__module__ = __name__
