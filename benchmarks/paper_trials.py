"""The experiments of the paper, each as a stream of trials with their seeds."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import real_data
from harness import GENERIC

from sksampling import MSEGreedySampler, design
from sksampling.datasets import make_clustered_factors, make_stress_factors
from sksampling.design._core.problem import Problem
from sksampling.design._sr_cg.exchange import exchange
from sksampling.metrics import NoisyScorer

Trials = Iterator[dict[str, Any]]

DIGITS = {"budget": 9, "min_per_mode": 4}


def generic_factors(n_rows: int, seed: int, ranks: Any = (6, 7, 8)) -> list[np.ndarray]:
    """Draw the generic family, with its rows split 11 : 12 : 13."""
    shape = [round(n_rows * share / 36) for share in (11, 12, 13)]
    return make_clustered_factors(shape, ranks, random_state=seed)


def generic() -> Trials:
    for seed in range(64):
        factors = make_clustered_factors(random_state=seed)
        greedy = design.greedy_fp(factors, **GENERIC)
        singles = [
            design.fixed_step_cg(factors, **GENERIC, n_roundings=1, random_state=draw)
            for draw in range(8 * seed, 8 * seed + 8)
        ]
        designs = [
            ("Greedy-FP", greedy),
            ("FFW", design.ffw(factors, **GENERIC)),
            ("MSE-greedy", design.mse_greedy(factors, **GENERIC)),
            (
                "Fixed-step CG",
                design.fixed_step_cg(factors, **GENERIC, random_state=seed),
            ),
            *(("Fixed-step CG, one rounding", single) for single in singles),
            ("Rounded SR-CG", design.sr_cg(factors, **GENERIC, refine=None)),
            ("SR-CG", design.sr_cg(factors, **GENERIC)),
        ]
        greedy_mse = design.least_squares_mse(factors, greedy.indices)
        for method, result in designs:
            mse = design.least_squares_mse(factors, result.indices)
            yield {
                "seed": seed,
                "method": method,
                "mse_ratio": mse / greedy_mse,
                **_against(result, greedy),
            }


def ablation() -> Trials:
    for eta, seed in product([0.1, 0.15, 0.2, 0.25, 0.3], range(8)):
        factors = make_clustered_factors(random_state=seed)
        result = design.sr_cg(factors, **GENERIC, eta=eta, refine=None)
        greedy = design.greedy_fp(factors, **GENERIC)
        yield {"eta": eta, "seed": seed, **_against(result, greedy)}


def scaling() -> Trials:
    for rows, seed in product([300, 600, 1200, 2400, 3000, 3600], range(4)):
        factors = generic_factors(rows, seed)
        result = design.sr_cg(factors, **GENERIC)
        greedy = design.greedy_fp(factors, **GENERIC)
        rounded = design.frame_potential(factors, result.rounded_indices)
        yield {
            "rows": rows,
            "seed": seed,
            "saved": 1 - result.n_gradient_queries / (36 * rows),
            "rounded_ratio": rounded / greedy.frame_potential,
            **_against(result, greedy),
        }


def stress() -> Trials:
    for sigma, seed in product([0.01, 0.02, 0.03, 0.05, 0.08, 0.12], range(24)):
        factors = make_stress_factors(sigma, random_state=seed)
        optimum, greedy = design.exact_fp(factors, 8), design.greedy_fp(factors, 8)
        for method, result in {
            "Greedy-FP": greedy,
            "Rounded SR-CG": design.sr_cg(factors, 8, refine=None),
            "SR-CG": design.sr_cg(factors, 8),
            "MSE-greedy": design.mse_greedy(factors, 8),
        }.items():
            yield {
                "sigma": sigma,
                "seed": seed,
                "method": method,
                "fp_ratio": result.frame_potential / optimum.frame_potential,
                "mse": design.least_squares_mse(factors, result.indices),
                "wins": result.frame_potential < greedy.frame_potential * (1 - 1e-9),
                "best_split": len(result.indices[0]) == len(optimum.indices[0]),
            }


def digits() -> Trials:
    X = real_data.digits()
    for seed in range(16):
        train, test = real_data.split(X, seed)
        learned = MSEGreedySampler(ranks=3, **DIGITS).fit(train).factors_
        unit = [u / np.linalg.norm(u, axis=1, keepdims=True) for u in learned]
        greedy, ffw = design.greedy_fp(unit, **DIGITS), design.ffw(unit, **DIGITS)
        result = design.sr_cg(unit, **DIGITS)
        grids = {
            "SR-CG": result.indices,
            "Rounded SR-CG": result.rounded_indices,
            "Greedy-FP": greedy.indices,
            "FFW": ffw.indices,
            "Greedy-FP + exchange": _exchange_freely(unit, greedy),
            "FFW + exchange": _exchange_freely(unit, ffw),
        }
        bases = {"normalised": unit, "eigenvectors": learned}
        for (method, grid), (basis, factors) in product(grids.items(), bases.items()):
            # Including the whole grid leaves the sampler only its decoder.
            sampler = MSEGreedySampler(
                **DIGITS, factors=factors, include=dict(enumerate(grid))
            ).fit(train)
            for snr in 20, 30, 40:
                yield {
                    "basis": basis,
                    "snr_db": snr,
                    "seed": seed,
                    "method": method,
                    "nmse": -NoisyScorer(snr, random_state=seed)(sampler, test),
                }


def _against(result: design.Design, greedy: design.Design) -> dict[str, float]:
    counters = "n_steps", "n_gradient_queries", "n_exchanges", "n_exchange_tests"
    return {
        "fp_ratio": result.frame_potential / greedy.frame_potential,
        **{name: getattr(result, name, np.nan) for name in counters},
    }


def _exchange_freely(factors: list[np.ndarray], start: design.Design) -> tuple:
    """Run the exchange with every removed row on its frontier."""
    problem = Problem(factors, **DIGITS)
    base = problem.base(start.indices)
    every_row = np.arange(problem.n_rows)
    return problem.indices(exchange(problem, base, every_row, problem.n_rows)[0])
