import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern
from sklearn.neighbors import NearestNeighbors

from sksampling._inference.nonlinear import kernel
from sksampling._inference.nonlinear.error_bars import fit_error_bars
from sksampling._utils.triangular import invert_lower, times_lower


@pytest.mark.parametrize("n_landmarks", [60, 30, 8], ids=["all", "many", "few"])
def test_held_out_residuals_are_those_of_refitting(n_landmarks):
    rng = np.random.default_rng(0)
    inputs, targets = rng.normal(size=(2, 60, 3))
    design, ridge = kernel._KernelGram(inputs, n_landmarks), 0.03
    solved = kernel._KernelRidge(design, ridge)
    scores = solved.scores(targets)

    covariance = Matern(design.length * np.sqrt(3), nu=1.5)
    K = covariance(inputs, design.points)

    def predict(rows):
        normal = K[rows].T @ K[rows] + ridge * covariance(design.points)
        return K @ np.linalg.solve(normal, K[rows].T @ targets[rows])

    everything = np.arange(60)
    fitted = solved.regression(scores).predict(inputs)
    assert_allclose(fitted, predict(everything), atol=1e-5)
    for rows in np.split(rng.permutation(60), 4):
        misfit = (targets - predict(np.delete(everything, rows)))[rows]
        assert_allclose(solved.held_out(targets, scores, rows), misfit, atol=1e-5)


def test_a_function_is_learned_and_noise_is_not():
    inputs, noise = np.random.default_rng(0).normal(size=(2, 900, 2))
    truth, folds = np.sin(2 * inputs), np.arange(900) % 8
    regression, held_out = kernel.fit_kernel(inputs, truth + 0.1 * noise, folds, 300)
    assert len(regression.landmarks) <= 300
    assert np.mean((held_out - truth) ** 2) < 0.01
    assert kernel.fit_kernel(inputs, noise, folds, 300) is None
    assert kernel.fit_kernel(0 * inputs, noise, folds, 300) is None


def test_error_bars_follow_the_local_variance():
    inputs, draws = np.random.default_rng(0).normal(size=(2, 1500, 2))
    squares = np.square(draws * np.where(inputs > 0, 3, 1))
    squares[::7, 0] = np.nan
    bars = fit_error_bars(inputs, squares, np.arange(1500) % 5, np.ones(2))[0]
    std = np.sqrt(bars.variance(np.array([[0.8, -0.8], [-0.8, 0.8]])))
    assert_allclose(std, [[3, 1], [1, 3]], rtol=0.35)


def test_error_bars_grow_with_the_distance_from_the_data():
    inputs, new = np.random.default_rng(0).normal(size=(2, 600, 3))
    folds, search = np.arange(600) % 5, NearestNeighbors(n_neighbors=1).fit(inputs)
    squares = search.kneighbors()[0] ** 2
    bars = fit_error_bars(inputs, squares, folds, np.full(1, 1e-9))[0]
    logs = np.log([bars.variance(new), search.kneighbors(new)[0]])
    assert np.corrcoef(logs[..., 0])[0, 1] > 0.85


@pytest.mark.parametrize("size", [1, 64, 65, 600])
def test_triangular_helpers_agree_with_the_dense_ones(size):
    rows = np.random.default_rng(size).normal(size=(size, 2 * size))
    lower = np.linalg.cholesky(rows @ rows.T)
    assert_allclose(times_lower(lower, rows), lower @ rows, atol=1e-9)
    assert_allclose(invert_lower(lower), np.linalg.inv(lower), atol=1e-12)
    assert not np.triu(invert_lower(lower), 1).any()
