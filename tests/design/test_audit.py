"""Every identity and guarantee of the paper, on 128 real and 24 complex instances."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import design
from sksampling.design._core.problem import Problem
from sksampling.design._sr_cg.certificate import certified_direction, intervals
from sksampling.design._sr_cg.path import controlled_step
from sksampling.design._sr_cg.state import State

from . import reference

TOLERANCE = 1e-10


@pytest.fixture(params=range(48))
def case(request):
    return reference.instance(request.param)


def test_factorisation_and_closed_forms(case):
    indices = design.random_design(**case.arguments).indices
    sensing = reference.kronecker(case.factors, indices)
    assert_allclose(
        design.frame_potential(case.factors, indices), reference.potential(sensing)
    )
    assert_allclose(
        design.least_squares_mse(case.factors, indices),
        reference.inverse_trace(sensing),
        rtol=1e-6,
    )
    assert_allclose(np.concatenate(design.shapley_values(case.factors)), case.shapley())


def test_oracle_matches_enumeration(case):
    problem = Problem(**case.arguments)
    rng = np.random.default_rng(0)
    for weights in rng.standard_normal(case.n_rows), rng.integers(0, 3, case.n_rows):
        base = problem.lightest_base(weights.astype(float))
        feasible = case.sets[case.feasible]
        assert np.isin(range(case.n_rows), base).tolist() in feasible.tolist()
        assert_allclose(weights[base].sum(), (feasible @ weights).min())


def test_every_step_of_the_path_and_its_guarantees(case):
    tau, eta = (0.9999, 0.25) if case.budget % 2 else (0.9, 0.1)
    problem = Problem(**case.arguments)
    state, shapley = State(problem), case.shapley()
    best_value = 1 - case.optimum / case.full
    exact_bound, shortfall, a_priori_shortfall, n_steps = 0.0, 1.0, 1.0, 0
    while state.remaining > 0:
        survival = state.survival
        value, gradient = case.value(survival), case.gradient(survival)
        left = math.prod(m.potential / m.mode.potential for m in state.modes)
        assert_allclose(1 - left, value, atol=TOLERANCE)
        assert_allclose(left * state.gradient(), gradient, atol=TOLERANCE)
        lower, _, upper = map(np.concatenate, zip(*map(intervals, state.modes)))
        assert (left * lower <= gradient + TOLERANCE).all()
        assert (left * upper >= gradient - TOLERANCE).all()

        direction = certified_direction(state, shapley, tau)
        removed = ~np.isin(range(case.n_rows), direction.base)
        slope = gradient[removed].sum()
        assert_allclose(left * state.slope(direction.base), slope, atol=TOLERANCE)
        assert direction.quality >= tau
        assert slope >= direction.quality * case.best_slope(gradient) - TOLERANCE

        step = controlled_step(state, direction, eta)
        length, (p, q) = step.length, state.polynomial(direction.base)
        for s in length, state.remaining:
            assert_allclose(
                1 - left * np.prod(1 - s * p + s**2 * q),
                case.value(survival - s * removed),
                atol=TOLERANCE,
            )
        residual = length * slope - (case.value(survival - length * removed) - value)
        assert_allclose(step.residual * length * slope, residual, atol=TOLERANCE)
        assert residual >= -TOLERANCE
        assert step.residual <= eta
        if length < state.remaining:  # no longer step obeys the rule
            assert_allclose(step.residual, eta, atol=1e-8)

        progress = length * direction.quality
        exact_bound = (1 - progress) * exact_bound + progress * best_value - residual
        shortfall *= 1 - (1 - step.residual) * progress
        a_priori_shortfall *= 1 - (1 - eta) * progress
        state.advance(direction.base, length)
        n_steps += 1

    value = case.value(state.survival)
    theorem = 1 - math.exp(-(1 - eta) * tau)
    assert value >= exact_bound - TOLERANCE
    assert value >= (1 - shortfall) * best_value - TOLERANCE
    assert 1 - shortfall >= 1 - a_priori_shortfall >= theorem

    result = design.sr_cg(**case.arguments, tau=tau, eta=eta)
    rounded = design.frame_potential(case.factors, result.rounded_indices)
    assert result.n_steps == n_steps
    assert_allclose(result.guarantee, 1 - shortfall)
    assert 1 - rounded / case.full >= value - TOLERANCE
    assert case.optimum * (1 - TOLERANCE) <= result.frame_potential <= rounded
    reference.assert_feasible(result, case.factors, case.budget, case.quotas)


def test_optimum_and_its_bounds(case):
    exact = design.exact_fp(**case.arguments)
    tabu = design.sr_cg(**case.arguments, refine="tabu")
    assert_allclose([exact.frame_potential, tabu.frame_potential], case.optimum)
    energy = design.frame_potential_bound(**case.arguments, method="energy")
    convex = design.frame_potential_bound(**case.arguments, method="convex")
    assert energy * (1 - TOLERANCE) <= convex <= case.optimum

    parts = np.split(case.sets[case.feasible], case.cuts, axis=1)
    by_formula = math.prod(
        np.sort((abs(u) ** 2).sum(axis=1)).cumsum()[part.sum(axis=1) - 1] ** 2
        / u.shape[1]
        for u, part in zip(case.factors, parts)
    )
    assert_allclose(energy, by_formula.min())


@pytest.mark.parametrize("seed", range(0, 152, 4))
def test_ffw_score_is_the_shapley_value_of_one_mode(seed):
    case = reference.instance(seed)
    (factor,), shapley = case.factors, case.shapley()
    assert_allclose(reference.overlaps(factor).sum(axis=1) / case.full, shapley)
    (rows,) = design.ffw(**case.arguments).indices
    assert_allclose(np.sort(shapley[rows]), np.sort(shapley)[: case.budget])
