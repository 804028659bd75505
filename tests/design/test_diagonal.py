"""The Khatri-Rao model, against its explicit sensing matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import design
from sksampling.exceptions import RankDeficiencyWarning

from . import reference

real_and_complex = pytest.mark.parametrize("is_complex", [False, True])


def whole_potential(sampled):
    indices = [range(len(rows)) for rows in sampled]
    return reference.potential(reference.khatri_rao(sampled, indices))


@real_and_complex
@pytest.mark.parametrize("shape", [(9,), (4, 5), (3, 4, 5)])
def test_criteria(shape, is_complex):
    rng = np.random.default_rng(0)
    factors = [5 * reference.draw(rng, (size, 6), is_complex) for size in shape]
    indices = [rng.permutation(size)[1:] for size in shape]
    sensing = reference.khatri_rao(factors, indices)
    potential = design.frame_potential(factors, indices, core="diagonal")
    error = design.least_squares_mse(factors, indices, core="diagonal")
    assert_allclose(potential, reference.potential(sensing))
    assert_allclose(error, reference.inverse_trace(sensing))


@real_and_complex
@pytest.mark.parametrize("shape", [(12,), (7, 8), (5, 4, 6)])
def test_greedy_matches_evaluation_from_scratch(shape, is_complex):
    rng = np.random.default_rng(0)
    factors = [reference.draw(rng, (size, 5), is_complex) for size in shape]
    result = design.greedy_fp(factors, 8, min_per_mode=2, core="diagonal")
    expected = reference.worst_out(factors, 8, [2] * len(shape), whole_potential)
    assert [rows.tolist() for rows in result.indices] == expected
    sensing = reference.khatri_rao(factors, expected)
    assert_allclose(result.frame_potential, reference.potential(sensing))


# The output of greedy_diag_fp_min.m, by Ortiz-Jimenez et al., run in GNU Octave 7.3.
@pytest.mark.parametrize(
    ("is_complex", "quotas", "expected"),
    [
        (False, None, [[9], [1], [0, 1, 2, 3, 6, 7, 11, 14]]),
        (False, (6, 2, 2), [[0, 2, 6, 7, 9, 10], [3, 6], [0, 3, 5, 7, 10, 12]]),
        (True, None, [[2], [6], [2, 4, 5, 6, 9, 13, 14, 15]]),
        (True, (6, 2, 2), [[0, 1, 2, 6, 7, 8], [6, 13], [0, 2, 6, 7, 10, 13]]),
    ],
)
def test_greedy_gives_the_designs_of_its_authors(is_complex, quotas, expected):
    factors = reference.unit_factors(0, (12, 14, 16), 6, is_complex)
    budget = sum(map(len, expected))
    result = design.greedy_fp(factors, budget, min_per_mode=quotas, core="diagonal")
    assert [rows.tolist() for rows in result.indices] == expected


@pytest.mark.parametrize("rule", [design.greedy_fp, design.random_design])
def test_constraints_and_scale(rule):
    factors = reference.unit_factors(0, (6, 7, 5), 9, is_complex=True)
    factors[2][0] = 0
    limits = {"min_per_mode": 2, "include": {0: [0, 1, 2]}, "exclude": {1: [3]}}
    result = rule(factors, 10, core="diagonal", **limits)
    reference.assert_feasible(result, factors, 10, (3, 2, 2))
    first, second, third = map(set, result.indices)
    assert first >= {0, 1, 2}
    assert 3 not in second
    assert 0 not in third
    factors = [scale * u for scale, u in zip((1e200, 1e-200, 1), factors)]
    scaled = rule(factors, 10, core="diagonal", **limits)
    assert list(map(list, scaled.indices)) == list(map(list, result.indices))
    assert_allclose(scaled.frame_potential, result.frame_potential)


@pytest.mark.parametrize("rule", [design.greedy_fp, design.random_design])
def test_a_design_that_cannot_identify_the_core_says_so(rule):
    factors = reference.unit_factors(0, (8, 8), 7, is_complex=True)
    with pytest.warns(RankDeficiencyWarning, match="rank 6 for 7 terms") as caught:
        result = rule(factors, 5, min_per_mode=2, core="diagonal")
    assert caught[0].filename == __file__
    assert design.least_squares_mse(factors, result.indices, core="diagonal") == np.inf


def test_a_faint_term_is_identified_and_a_repeated_one_is_not():
    factors, indices = reference.unit_factors(0, (5, 6), 3, False), [range(5), range(6)]
    factors[0][:, 0] *= 1e-9
    assert_allclose(
        design.least_squares_mse(factors, indices, core="diagonal"),
        reference.inverse_trace(reference.khatri_rao(factors, indices)),
        rtol=1e-5,
    )
    repeated = [u[:, [0, 1, 1]] for u in factors]
    assert design.least_squares_mse(repeated, indices, core="diagonal") == np.inf


@pytest.mark.parametrize(
    ("factors", "core", "message"),
    [
        ([np.eye(3), np.eye(2)], "diagonal", r"same number of columns.*\(3, 2\)"),
        ([np.eye(3), np.eye(3)], "cp", "core must be one of"),
        ([np.ones((3, 10**4))] * 2, "diagonal", "Gram matrices.*the limit is"),
    ],
)
def test_bad_core_is_explained(factors, core, message):
    with pytest.raises(ValueError, match=message):
        design.greedy_fp(factors, 5, core=core)
    with pytest.raises(ValueError, match=message):
        design.frame_potential(factors, [[0], [0]], core=core)
