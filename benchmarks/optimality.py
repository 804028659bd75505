"""How far the tabu search is from Greedy-FP, from the bounds and from the optimum.

Run with ``python benchmarks/optimality.py``.
"""

from functools import partial

import numpy as np
from harness import GENERIC, describe_machine, race, save, show

from sksampling.datasets import make_clustered_factors
from sksampling.design import exact_fp, frame_potential_bound, greedy_fp, sr_cg


def generic(shape: tuple[int, ...], seed: int) -> dict[str, float]:
    problem = {"factors": make_clustered_factors(shape, random_state=seed), **GENERIC}
    runs = {name: partial(sr_cg, **problem, refine=name) for name in ("pgx", "tabu")}
    pgx, tabu = (run().frame_potential for run in runs.values())
    greedy = greedy_fp(**problem).frame_potential
    times = race(runs, repeats=1)
    return {
        "rows": sum(shape),
        "seed": seed,
        "pgx / greedy": pgx / greedy,
        "tabu / greedy": tabu / greedy,
        "tabu / convex": tabu / frame_potential_bound(**problem),
        "tabu / energy": tabu / frame_potential_bound(**problem, method="energy"),
        "time, tabu / pgx": times["tabu"] / times["pgx"],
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
    describe_machine()
    trials = [generic((80, 90, 100), seed) for seed in range(64)]
    trials += [generic((1100, 1200, 1300), seed) for seed in range(16)]
    table = save("optimality_generic", trials).drop(columns="seed")
    show("Generic family, means", table.groupby("rows").mean())
    table = save("optimality_small", [small(seed) for seed in range(1000)])
    show("Share of 1,000 small instances", table.drop(columns="seed").mean())
