import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import design
from sksampling.design._core.problem import Problem
from sksampling.design._sr_cg.rounding import swap_round

from . import reference


@pytest.mark.parametrize("spread", [0.5, 6])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("rule", "objective"),
    [
        (design.greedy_fp, reference.potential),
        (design.mse_greedy, reference.inverse_trace),
    ],
)
def test_greedy_matches_evaluation_from_scratch(rule, objective, seed, spread):
    rng = np.random.default_rng(seed)
    factors = [
        reference.draw(rng, (n, k), seed >= 6) * np.exp(rng.uniform(-spread, 0, (n, 1)))
        for n, k in [(24, 3), (9, 2), (12, 4)]
    ]
    result = rule(factors, 14, min_per_mode=(3, 3, 4))
    expected = reference.worst_out(
        factors, 14, (3, 3, 4), lambda sampled: math.prod(map(objective, sampled))
    )
    assert [rows.tolist() for rows in result.indices] == expected


def test_mse_greedy_keeps_a_row_that_carries_a_direction_alone():
    factor = np.array([[1, 0], [2, 0], [3, 0], [0, 1e-3]])
    assert design.mse_greedy([factor], 2).indices[0].tolist() == [2, 3]
    assert design.least_squares_mse([factor], [[0, 1, 2]]) == np.inf


def test_ffw_takes_the_feasible_design_of_least_score():
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((n, 2)) for n in (5, 6)]
    scores = [((u @ u.T) ** 2).sum(axis=1) / reference.potential(u) for u in factors]
    best = min(
        reference.designs((5, 6), 7, (2, 2)),
        key=lambda d: sum(s[list(rows)].sum() for s, rows in zip(scores, d)),
    )
    assert tuple(map(tuple, design.ffw(factors, 7).indices)) == best


def test_swap_rounding_keeps_the_marginals_and_the_quotas():
    rng = np.random.default_rng(0)
    problem = Problem([rng.standard_normal((5, 2)) for _ in range(3)], 9)
    bases = [problem.lightest_base(rng.random(15)) for _ in range(4)]
    weights = [0.1, 0.4, 0.2, 0.3]
    draws = [swap_round(problem, bases, weights, rng) for _ in range(1000)]
    assert min(len(rows) for draw in draws for rows in problem.split(draw)) == 2
    assert_allclose(
        np.bincount(np.ravel(draws), minlength=15) / 1000,
        np.dot(weights, [np.bincount(base, minlength=15) for base in bases]),
        atol=0.05,
    )


@pytest.mark.parametrize("rule", [design.random_design, design.fixed_step_cg])
def test_the_seed_decides_the_draw(rule):
    factors = [np.random.default_rng(0).standard_normal((30, 4))] * 2
    factors = [u / np.linalg.norm(u, axis=1, keepdims=True) for u in factors]
    first, again, other = (rule(factors, 12, random_state=seed) for seed in (1, 1, 2))
    assert first == again
    assert first != other
