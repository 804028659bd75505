"""How far the designs are from each other, from the bounds and from the optimum.

Run with ``python benchmarks/optimality.py``.
"""

import warnings
from functools import partial

import numpy as np
from harness import GENERIC, describe_machine, race, save, show
from paper_trials import generic_factors

from sksampling.datasets import make_clustered_factors
from sksampling.design import exact_fp, frame_potential_bound, greedy_fp, sr_cg
from sksampling.design._core.problem import Problem
from sksampling.design._sr_cg.certificate import exact_direction
from sksampling.design._sr_cg.exchange import exchange
from sksampling.design._sr_cg.path import controlled_step
from sksampling.design._sr_cg.state import State
from sksampling.exceptions import LongModeWarning


def generic(shape: tuple[int, ...], seed: int) -> dict[str, float]:
    problem = {"factors": make_clustered_factors(shape, random_state=seed), **GENERIC}
    runs = {name: partial(sr_cg, **problem, refine=name) for name in ("pgx", "tabu")}
    pgx, tabu = (run().frame_potential for run in runs.values())
    greedy = greedy_fp(**problem).frame_potential
    times = race(runs, repeats=1)
    trial = {
        "rows": sum(shape),
        "seed": seed,
        "pgx / greedy": pgx / greedy,
        "tabu / greedy": tabu / greedy,
        "tabu / convex": tabu / frame_potential_bound(**problem),
        "tabu / energy": tabu / frame_potential_bound(**problem, method="energy"),
        "time, tabu / pgx": times["tabu"] / times["pgx"],
    }
    if max(shape) <= 100 and seed < 16:  # it takes seconds
        bound = frame_potential_bound(**problem, method="semidefinite")
        trial["tabu / semidefinite"] = tabu / bound
    return trial


def long_modes(n_rows: int, seed: int) -> dict[str, float]:
    """Follow SR-CG stage by stage, with frame potentials over the convex bound."""
    arguments = {"factors": generic_factors(n_rows, seed), **GENERIC}
    problem = Problem(**arguments)
    state = State(problem)
    first = exact_direction(state).base
    while state.remaining > 0:
        direction = exact_direction(state)
        state.advance(direction.base, controlled_step(state, direction, 0.25).length)
    default = sr_cg(**arguments)
    rounded = problem.base(default.rounded_indices)
    designs = {
        "first direction": problem.design(first),
        "rounded": problem.design(rounded),
        "default": default,
        "full gradient": sr_cg(**arguments, gradient="full"),
        "free exchange": problem.design(
            exchange(problem, rounded, np.arange(n_rows), n_rows)[0]
        ),
        "tabu": sr_cg(**arguments, refine="tabu"),
    }
    bound = frame_potential_bound(**arguments)
    return {
        "rows": n_rows,
        "seed": seed,
        "survival of the first": state.survival[first].mean(),
        **{name: design.frame_potential / bound for name, design in designs.items()},
    }


def small(seed: int) -> dict[str, float]:
    """Draw one to three modes, with unequal row norms for odd seeds."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(8, 21, size=rng.integers(1, 4))
    ranks = rng.integers(2, 5, size=len(shape))
    factors = make_clustered_factors(shape, ranks, coherence=0.5, random_state=rng)
    if seed % 2:
        factors = [u * rng.uniform(0.5, 2, (len(u), 1)) for u in factors]
    budget = min(ranks.sum() + rng.integers(1, 8), shape.sum())
    optimum = exact_fp(factors, budget).frame_potential
    tabu = sr_cg(factors, budget, refine="tabu").frame_potential
    return {
        "seed": seed,
        "pgx is optimal": sr_cg(factors, budget).frame_potential < optimum * (1 + 1e-9),
        "tabu is optimal": tabu < optimum * (1 + 1e-9),
        "bound is valid": frame_potential_bound(factors, budget) <= optimum,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", LongModeWarning)
    describe_machine()
    trials = [generic((80, 90, 100), seed) for seed in range(64)]
    trials += [generic((1100, 1200, 1300), seed) for seed in range(16)]
    table = save("optimality_generic", trials).drop(columns="seed")
    show("Generic family, means", table.groupby("rows").mean())
    sizes = 300, 3600, 36_000, 300_000
    trials = [long_modes(n_rows, seed) for n_rows in sizes for seed in range(4)]
    table = save("optimality_long", trials).drop(columns="seed")
    show("Long modes, means", table.groupby("rows").mean())
    table = save("optimality_small", [small(seed) for seed in range(1000)])
    show("Share of 1,000 small instances", table.drop(columns="seed").mean())
