"""What every design function must do."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import TensorFPSampler, design

from . import reference

RULES = {
    "sr_cg": design.sr_cg,
    "tau_1": partial(design.sr_cg, tau=1),
    "tabu": partial(design.sr_cg, refine="tabu", gradient="full"),
    "fixed_step_cg": partial(design.fixed_step_cg, n_steps=5),
    "greedy_fp": design.greedy_fp,
    "ffw": design.ffw,
    "mse_greedy": design.mse_greedy,
    "random_design": design.random_design,
    "exact_fp": design.exact_fp,
}


@pytest.fixture(params=RULES, scope="module")
def rule(request):
    return RULES[request.param]


@pytest.fixture
def factors():
    rng = np.random.default_rng(0)
    return [rng.standard_normal((7, 2)), rng.standard_normal((6, 3))]


@given(seed=st.integers(0, 2**32), spread=st.sampled_from([0, 2, 30]))
@example(seed=225, spread=30)
def test_ties_repeats_zeros_and_wild_norms(rule, seed, spread):
    rng = np.random.default_rng(seed)
    factors = [
        rng.integers(-1, 2, (n, rng.integers(1, min(n, 3) + 1)))
        * np.exp(rng.uniform(-spread, spread, (n, 1)))
        for n in rng.integers(1, 8, rng.integers(1, 4))
    ]
    ranks = [u.shape[1] for u in factors]
    low, high = sum(ranks), sum(map(len, factors))
    include = {0: rng.choice(len(factors[0]), rng.integers(2))}
    for budget in low, rng.integers(low, high + 1), high:
        result = rule(factors, budget, include=include)
        reference.assert_feasible(result, factors, budget, ranks)
        assert np.isin(include[0], result.indices[0]).all()
        sensing = reference.kronecker(factors, result.indices)
        assert_allclose(result.frame_potential, reference.potential(sensing))
        bound = design.frame_potential_bound(factors, budget, include=include)
        assert bound <= result.frame_potential


def test_scale_changes_nothing(rule, factors):
    expected = rule(factors, 8)
    result = rule([1e150 * factors[0], 1e-150 * factors[1]], 8)
    assert list(map(list, result.indices)) == list(map(list, expected.indices))
    assert_allclose(result.frame_potential, expected.frame_potential)


def test_phases_and_rotations_change_nothing(rule, factors):
    rng = np.random.default_rng(0)
    turned = [
        np.exp(1j * rng.normal(size=(len(u), 1)))
        * u
        @ np.linalg.qr(reference.draw(rng, (u.shape[1],) * 2, True))[0]
        for u in factors
    ]
    expected, result = rule(factors, 8), rule(turned, 8)
    assert list(map(list, result.indices)) == list(map(list, expected.indices))
    assert_allclose(result.frame_potential, expected.frame_potential)


def test_a_product_over_many_modes_does_not_overflow(rule):
    factors = [1e4 * np.array([[1, 0], [1, 0.1], [0, 1.0]])] * 40
    result = rule(factors, 85)
    reference.assert_feasible(result, factors, 85, [2] * 40)
    assert result.frame_potential == np.inf
    if rule is not design.random_design:
        assert all(2 in rows for rows in result.indices)
    assert_allclose(np.sum(design.shapley_values(factors)), 1)


def test_zero_rows_come_last(rule, factors):
    factors[0][[0, 6]] = 0
    assert not np.isin([0, 6], rule(factors, 11).indices[0]).any()
    assert np.isin([0, 6], rule(factors, 12).indices[0]).sum() == 1


def test_include_and_exclude(rule, factors):
    result = rule(factors, 8, include={0: [0, 1, 2, 3]}, exclude={1: {0, 4}})
    assert {0, 1, 2, 3} <= set(result.indices[0])
    assert not {0, 4} & set(result.indices[1])
    reference.assert_feasible(result, factors, 8, (2, 3))


def test_constraints_are_inside_the_optimisation(factors):
    best = min(
        reference.potential(reference.kronecker(factors, d))
        for d in reference.designs((7, 6), 8, (2, 3))
        if 3 in d[0] and 4 not in d[1]
    )
    result = design.exact_fp(factors, 8, include={0: [3]}, exclude={1: [4]})
    assert_allclose(result.frame_potential, best)


def test_inputs_and_results_are_not_changed(rule, factors):
    copies = [u.copy() for u in factors]
    result = rule(factors, 8)
    for factor, copy in zip(factors, copies):
        assert_array_equal(factor, copy)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.indices = ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 4}, "budget=4 .* between 5 and 13"),
        ({"budget": 14}, "budget=14 .* between 5 and 13"),
        ({"budget": 8.0}, "must be an integer"),
        ({"min_per_mode": (1, 3)}, "is 1 for mode 0.* between 2 .* and 7"),
        ({"min_per_mode": (2, 2, 2)}, "or 2 of them"),
        ({"include": {0: range(6)}}, "between 9 and 13"),
        ({"include": {0: [7]}}, "between 0 and 6"),
        ({"include": {2: [0]}}, "numbered from 0 to 1"),
        ({"include": [0]}, "must be a dict"),
        ({"exclude": {0: [True, False]}}, "integer indices"),
        ({"exclude": {1: range(4)}}, "leaves 2 of the 6"),
        ({"include": {0: [1]}, "exclude": {0: [1]}}, "both include and exclude"),
        ({"factors": np.eye(3)}, r"single matrix U as \[U\]"),
        ({"factors": [np.full((9, 2), np.nan)]}, "contains NaN"),
        ({"factors": [np.full((9, 2), "1")]}, "must hold numbers"),
        ({"factors": [np.ones((2, 3))]}, "rank must be between 1 and 2"),
    ],
)
def test_bad_input_is_explained(rule, factors, arguments, message):
    with pytest.raises(ValueError, match=message):
        rule(**{"factors": factors, "budget": 8} | arguments)


def test_estimators_send_complex_factors_here():
    sampler = TensorFPSampler(factors=[1j * np.eye(3)])
    with pytest.raises(ValueError, match=r"real numbers.*sksampling\.design"):
        sampler.fit(np.eye(3))


def test_frame_potential_refuses_repeated_indices(factors):
    with pytest.raises(ValueError, match="repeats an index"):
        design.frame_potential(factors, [[0, 0], [1]])
