import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling.design import reconstruct
from sksampling.design._core import reconstruction
from sksampling.exceptions import RankDeficiencyWarning

from . import reference

SENSING = {"dense": reference.kronecker, "diagonal": reference.khatri_rao}
both_cores = pytest.mark.parametrize("core", SENSING)


def by_explicit_matrix(factors, indices, Y, core):
    shape = [len(u) for u in factors]
    cores = np.linalg.lstsq(SENSING[core](factors, indices), Y.T, rcond=1e-12)[0]
    return (SENSING[core](factors, map(range, shape)) @ cores).T.reshape(-1, *shape)


@both_cores
@pytest.mark.parametrize("complex_factors", [False, True])
@pytest.mark.parametrize("complex_data", [False, True])
@pytest.mark.parametrize("shape", [(7,), (6, 5), (5, 7, 6)])
def test_least_squares_in_the_given_order(shape, complex_data, complex_factors, core):
    rng = np.random.default_rng(0)
    factors = [reference.draw(rng, (size, 3), complex_factors) for size in shape]
    indices = [rng.permutation(size)[:4] for size in shape]
    Y = reference.draw(rng, (2, 4 ** len(shape)), complex_data)
    Y.flags.writeable = False
    result = reconstruct(factors, indices, Y, core=core)
    assert_allclose(result, by_explicit_matrix(factors, indices, Y, core), atol=1e-10)
    assert np.iscomplexobj(result) == (complex_data or complex_factors)
    grid = Y.reshape(2, *map(len, indices))
    assert_array_equal(reconstruct(factors, indices, grid, core=core), result)


def test_close_steering_vectors_are_rebuilt_exactly(monkeypatch):
    monkeypatch.setattr(reconstruction, "_BLOCK", 1)
    angles = 0.008 * np.arange(4)
    factors = [np.exp(1j * np.outer(np.arange(size), angles)) for size in (12, 9)]
    indices = [[0, 3, 7], [0, 1, 5]]
    assert np.linalg.cond(reference.khatri_rao(factors, indices)) > 1e5
    X = np.einsum("k,ik,jk->ij", [1, -2, 1j, 0.5], *factors)
    result = reconstruct(factors, indices, X[np.ix_(*indices)][None], core="diagonal")
    assert_allclose(result[0], X, rtol=0, atol=1e-9)


@both_cores
def test_an_unidentified_core_has_least_norm(core):
    rng = np.random.default_rng(0)
    factors = [reference.draw(rng, (6, 5), True) * np.arange(1, 6) for _ in range(2)]
    indices, Y = [[0, 1], [2, 4]], rng.normal(size=(3, 4))
    with pytest.warns(RankDeficiencyWarning, match="cannot identify") as caught:
        result = reconstruct(factors, indices, Y, core=core)
    assert caught[0].filename == __file__
    assert_allclose(result, by_explicit_matrix(factors, indices, Y, core), atol=1e-9)


@both_cores
def test_scale_changes_nothing(core):
    factors, indices = reference.unit_factors(0, (5, 6), 2, True), [[0, 1], [2, 3, 4]]
    Y = np.arange(6)[None]
    scaled = reconstruct([1e200 * u for u in factors], indices, Y, core=core)
    assert_allclose(scaled, reconstruct(factors, indices, Y, core=core))


@pytest.mark.parametrize(
    ("indices", "Y", "message"),
    [
        ([[0, 1], [0, 1, 2]], np.ones((2, 3)), r"samples first.*Y\[None\]"),
        ([[0, 1], [0, 1, 2]], np.ones((1, 3, 2)), r"shape \(2, 3\) of the grid"),
        ([[0, 1], [0, 1]], np.full((1, 4), np.nan), "contains NaN"),
        ([[0, 1], [0, 1]], np.ma.masked_equal(np.eye(4), 0), "masked"),
        ([[0, 1], [0, 1]], np.full((1, 4), "1"), "must hold numbers"),
        ([[0, 0], [0, 1]], np.ones((1, 4)), "repeats an index"),
        ([[0, 1], []], np.ones((1, 0)), "needs a measured index"),
        ([[0, 1]], np.ones((1, 2)), "2 lists of indices"),
    ],
)
def test_bad_input_is_explained(indices, Y, message):
    with pytest.raises(ValueError, match=message):
        reconstruct([np.eye(3, 2)] * 2, indices, Y)
