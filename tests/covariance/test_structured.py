"""The structured covariance against whole matrices, and what it gains."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from scipy.optimize import approx_fprime

from sksampling import PointSampler
from sksampling._covariance.mixture import MixtureFold, log_error, tune_mixture
from sksampling._covariance.model import Model
from sksampling._covariance.structured import N_TERMS, StructuredPrior
from sksampling._statistics.statistics import Statistics

from ..inference.test_bayes import fixed

GRID = range(1, 16, 3), range(1, 18, 3)


def smooth(n_samples, shape=(16, 18), width=2):
    rng = np.random.default_rng(0)
    X = gaussian_filter(
        rng.normal(size=(n_samples, *shape)), (0, *[width] * len(shape))
    )
    return X / X.std() + 0.05 * rng.normal(size=X.shape)


def model_of(X, sensors, center=True):
    moments = fixed(X, *[[0]] * (X.ndim - 1))._fit.moments
    return Model(Statistics(moments, center, None), sensors, np.zeros(X[0].size))


def correlation(rows):
    scatter = rows.T @ rows
    return scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))


def whole_terms(centred, standardised):
    """Form every term as a whole matrix, for matrices with two ordered modes."""
    _, height, width = standardised.shape
    sample = correlation(centred.reshape(len(centred), -1))
    separable = np.kron(
        correlation(standardised.swapaxes(1, 2).reshape(-1, height)),
        correlation(standardised.reshape(-1, width)),
    )
    padded = np.pad(standardised, [(0, 0), (1, 1), (1, 1)], mode="edge")
    steps = (0, 1), (2, 1), (1, 0), (1, 2)
    moved = np.vstack([padded[:, i : i + height, j : j + width] for i, j in steps])
    shifted = correlation(moved.reshape(len(moved), -1))
    tapered = sample**3, sample**9
    return np.array([sample, separable, shifted, *tapered])


@pytest.mark.parametrize("center", [True, False])
def test_the_prior_and_its_folds_match_whole_matrices(center):
    X, entries = smooth(20, (6, 7)) * np.arange(1, 8), np.array([0, 9, 10, 41])
    model = model_of(X, entries, center)
    for rows, prior in ([], model.prior), *model.folds:
        rest = np.delete(X, rows, axis=0)
        centred = rest - center * rest.mean(axis=0)
        std = np.sqrt(np.square(centred).mean(axis=0))
        mixed = np.tensordot(prior.weights, whole_terms(centred, centred / std), 1)
        expected = (mixed * np.outer(std, std))[entries]
        assert_allclose(prior.block(entries, np.arange(42)), expected)
        assert_allclose(prior.mean, (rest - centred)[0].ravel(), atol=1e-12)
        assert prior.nugget is model.prior.nugget


def test_the_gradient_matches_finite_differences():
    X, sensors = smooth(20), np.arange(0, 288, 20)
    model, entries = model_of(X, sensors), np.r_[sensors, sensors + 3]
    values, noise = X.reshape(20, -1)[:, entries], np.full(15, 0.01)
    trials = [
        MixtureFold.of(
            prior.structure,
            entries,
            values[rows],
            values[rows] != 0,
            model.scale,
            noise,
        )
        for rows, prior in model.folds
    ]
    logs = np.random.default_rng(0).normal(size=N_TERMS + 1)
    expected = approx_fprime(logs, lambda x: log_error(x, trials, 1)[0], 1e-6)
    assert_allclose(log_error(logs, trials, 1)[1], expected, atol=1e-4)


@pytest.mark.parametrize("damage", ["none", "land", "gaps", "stream"])
def test_structure_beats_flat_input_and_its_intervals_cover(damage):
    X = smooth(340)
    if damage == "land":
        X[:, :5, :6] = np.nan
    train, test = X[:40].copy(), X[40:]
    if damage == "gaps":
        train[np.random.default_rng(0).random(train.shape) < 0.1] = np.nan
    sampler = fixed(train, *GRID)
    if damage == "stream":
        expected = sampler.transform(test)
        sampler.fit(train[:15]).partial_fit(train[15:])
        assert_allclose(sampler.transform(test), expected, atol=1e-5)
    flat = fixed(train.reshape(40, -1), sampler.get_support(True))
    assert sampler.score(test) > 0.6 * flat.score(test.reshape(300, -1))

    Y = sampler.sample(test)
    Y[150:, 2:4, 3] = np.nan
    result, std = sampler.reconstruct(Y, return_std=True)
    counted = np.isfinite(test[0]) & ~sampler.get_support().reshape(16, 18)
    for half in np.split(np.abs(result - test) <= 1.96 * std, 2):
        assert 0.92 < half[:, counted].mean() < 0.985


def test_modes_that_mean_nothing_leave_the_sample_covariance():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 288))
    X += 0.1 * rng.normal(size=X.shape)
    sampler = fixed(X[:60].reshape(60, 16, 18), *GRID)
    flat = fixed(X[:60], sampler.get_support(True))
    assert_allclose(sampler.transform(X[60:]), flat.transform(X[60:]), atol=1e-8)


@pytest.mark.parametrize("shape", [(10, 12), (120,)])
def test_the_root_has_the_leading_directions(shape):
    X, every = smooth(60, (10, 12)).reshape(-1, *shape), np.arange(120)
    prior, weights = model_of(X, every[::7]).prior, np.linspace(0.1, 3, 120)
    assert isinstance(prior, StructuredPrior) == (len(shape) == 2)
    whole = prior.block(every, every)
    assert_allclose(whole.diagonal(), X.var(axis=0).ravel())
    expected = np.linalg.eigvalsh(whole * np.sqrt(np.outer(weights, weights)))[::-1]
    assert_allclose(prior.root(40, weights) ** 2 @ weights, expected[:40], rtol=1e-6)


def test_a_long_mode_is_never_squared():
    X, entries = smooth(12, (6000, 2)), np.arange(0, 12000, 1000)
    model = model_of(X, np.arange(0, 12000, 5)[:300])
    tracemalloc.start()
    rows = model.prior.explained_by(entries)[:, entries]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(model.prior, StructuredPrior)
    assert peak < 8 * 6000**2 / 5
    assert_allclose(np.square(rows).sum(axis=0), X.var(axis=0).ravel()[entries])


def test_ample_samples_skip_the_structure(monkeypatch):
    monkeypatch.delattr("sksampling._covariance.model.tune_mixture")
    assert model_of(smooth(160), np.array([20, 100, 200])).mixture is None


def test_many_sensors_are_tuned_on_a_window(monkeypatch):
    seen = []
    monkeypatch.setattr("sksampling._covariance.model.tune_mixture", seen.extend)
    assert model_of(smooth(20, (40, 40)), np.arange(0, 1600, 3)).mixture is None
    assert seen[-1].terms.shape == (N_TERMS, 256, 512)


def test_the_error_curve_and_the_decoder_share_one_tuning(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "sksampling._covariance.model.tune_mixture",
        lambda trials: calls.append(1) or tune_mixture(trials),
    )
    PointSampler(12, reconstruction="nonlinear").fit(smooth(50))
    assert len(calls) <= 2  # once to place the sensors, and once for those placed


def test_weights_steer_the_tuning_to_the_entries_that_count():
    rng, sensors = np.random.default_rng(0), np.arange(3, 288, 7)
    X = smooth(30)
    X[:, 8:] = (rng.normal(size=(30, 3)) @ rng.normal(size=(3, 144))).reshape(30, 8, 18)
    X[:, 8:] += 0.1 * rng.normal(size=(30, 8, 18))
    model, is_smooth = model_of(X, sensors), np.arange(288) < 144
    smooth_share, rough_share = (
        replace(model, weights=own * 1.0).mixture.weights[0]
        for own in (is_smooth, ~is_smooth)
    )
    assert smooth_share < rough_share
