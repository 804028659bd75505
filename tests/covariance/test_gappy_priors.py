"""The priors that fill gaps, against one explicit joint Gaussian."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.linalg import toeplitz

from sksampling._covariance import autoregression, separable
from sksampling._covariance import prior as interface
from sksampling._covariance.autoregression import Autoregression
from sksampling._covariance.dense import DensePrior
from sksampling._covariance.factor import FactorPrior
from sksampling._covariance.separable import SeparablePrior
from sksampling._covariance.temporal import TemporalPrior


def posterior(covariance, noise, values):
    """Return the mean and covariance of the gaps in a flat, centred vector."""
    gaps, seen = np.isnan(values), ~np.isnan(values)
    gram, cross = covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gaps)]
    weights = np.linalg.solve(gram + np.diag(noise[seen]), cross)
    return values[seen] @ weights, covariance[np.ix_(gaps, gaps)] - cross.T @ weights


def gappy(rng, n_rows, n_entries):
    rows = rng.normal(size=(n_rows, n_entries))
    rows[rng.random(rows.shape) < np.linspace(0.3, 0.8, n_rows)[:, None]] = np.nan
    rows[2] = np.nan
    return rows


def assert_covariance(draws, expected):
    scale = np.sqrt(expected.diagonal())
    difference = (draws.T @ draws / len(draws) - expected) / scale / scale[:, None]
    assert np.abs(difference).max() < 6 / np.sqrt(len(draws))


def static_prior(kind, rng):
    """Return a prior on ten entries, and its covariance."""
    mean = rng.normal(size=10)
    if kind is not SeparablePrior:
        loadings, nugget = rng.normal(size=(10, 3)), rng.uniform(0.1, 1, 10)
        return kind(mean, loadings, nugget), loadings @ loadings.T + np.diag(nugget)
    basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    spectrum, units = rng.uniform(0.1, 2, (3, 4)) ** 2, rng.uniform(1, 2, 10)
    vectors = np.kron(basis, fft.idct(np.eye(4), axis=0, norm="ortho"))
    cells = np.delete(np.arange(12), [1, 7])
    root = vectors[cells] * np.sqrt(spectrum.ravel()) / units[:, None]
    return kind(mean, cells, units, [basis, None], spectrum), root @ root.T


@pytest.mark.parametrize("kind", [FactorPrior, DensePrior, SeparablePrior])
def test_a_row_has_the_posterior_of_its_covariance(kind, monkeypatch):
    monkeypatch.setattr(separable, "_TOLERANCE", 1e-9)
    rng = np.random.default_rng(0)
    prior, covariance = static_prior(kind, rng)
    rows, noise, entries = gappy(rng, 5, 10), rng.uniform(0, 0.5, 10), np.arange(10)
    assert_allclose(prior.block(entries, entries) + np.diag(prior.nugget), covariance)
    assert_allclose(prior.diagonal + prior.nugget, covariance.diagonal())
    root = prior.root(10)
    assert_allclose(root.T @ root, prior.block(entries, entries), atol=1e-8)

    estimate, errors = (
        prior.condition(rows, noise),
        prior.draw_errors(rows, noise, 4000, rng),
    )
    for at, row in enumerate(rows):
        gaps = np.isnan(row)
        mean, expected = posterior(covariance, noise, row - prior.mean)
        assert_allclose((estimate.mean[at] - prior.mean)[gaps], mean, atol=1e-7)
        assert_covariance(errors[:, at, gaps], expected)
        if kind is not SeparablePrior:
            assert_allclose(estimate.variance[at, gaps], expected.diagonal())


@pytest.mark.parametrize("max_dense", [10, 0])
def test_any_prior_conditions_and_draws_from_its_blocks(max_dense, monkeypatch):
    monkeypatch.setattr(interface, "MAX_DENSE", max_dense)
    rng = np.random.default_rng(0)
    whole, covariance = static_prior(FactorPrior, rng)
    prior = interface.Marginal(whole, np.arange(10), 0)  # it overrides nothing
    rows, noise = gappy(rng, 6, 10), rng.uniform(0, 0.5, 10)
    prior.condition(rows, 2 * noise)  # must leave no trace
    estimate = prior.condition(rows, noise)
    errors = prior.draw_errors(rows, noise, 2000, rng)
    for at, row in enumerate(rows):
        gaps = np.isnan(row)
        mean, expected = posterior(covariance, noise, row - prior.mean)
        assert_allclose((estimate.mean[at] - prior.mean)[gaps], mean, atol=1e-7)
        assert_allclose(estimate.variance[at, gaps], expected.diagonal())
        assert_covariance(errors[:, at, gaps], expected)


def test_the_separable_variance_follows_the_exact_one_into_a_cloud():
    waves = np.hypot(*np.indices((20, 20)))
    prior = SeparablePrior(
        np.zeros(400), np.arange(400), np.ones(400), [None, None], (3 + waves) ** -3
    )
    row = np.where(np.hypot(*np.indices((20, 20)) - 8).ravel() < 7, np.nan, 0)
    covariance = prior.block(prior.cells, prior.cells) + np.diag(prior.nugget)
    exact = posterior(covariance, np.zeros(400), row)[1].diagonal()
    rough = prior.condition(row[None], np.zeros(400)).variance[0, np.isnan(row)]
    assert np.corrcoef(exact, rough)[0, 1] > 0.9
    assert 0.5 < (rough / exact).min() < (rough / exact).max() < 1.5


def series_prior(rng, has_factors, n_rows):
    """Return a prior on five entries, and the covariance of a whole flat series."""
    coefficients = np.array([[0.9, 0.3, -0.3], [-0.2, 0.6, 0.1]])
    dynamics = Autoregression(
        coefficients, np.array([0]), np.array([[1, 0.3], [0.3, 0.5]])
    )
    loadings, white = rng.normal(size=(5, 2)) * has_factors, rng.uniform(0.1, 0.5, 5)
    slow, persistence = np.full(5, 1e-9 if has_factors else 2.0), rng.uniform(0, 1, 5)
    # The factors as sums of all innovations since long before the first row.
    n_steps, transition = n_rows + 200, np.vstack([coefficients, [1, 0, 0]])
    state, history = np.zeros((3, 2 * n_steps)), []
    for at in range(n_steps):
        state = transition @ state
        state[:2, 2 * at : 2 * at + 2] += np.linalg.cholesky(dynamics.innovation)
        history.append(loadings @ state[:2])
    root = np.vstack(history[-n_rows:])
    covariance = root @ root.T + np.diag(np.tile(white, n_rows))
    for j in range(5):
        covariance[j::5, j::5] += slow[j] * toeplitz(
            persistence[j] ** np.arange(n_rows)
        )
    prior = TemporalPrior(
        np.zeros(5), loadings, dynamics, slow, white, persistence, False
    )
    return prior, covariance


@pytest.mark.parametrize("has_factors", [True, False])
def test_the_smoother_and_the_filter_are_one_joint_gaussian(has_factors, monkeypatch):
    monkeypatch.setattr(
        autoregression, "_WORKING_VALUES", 1
    )  # so that it repeats steps
    rng, n_rows = np.random.default_rng(1), 37
    prior, covariance = series_prior(rng, has_factors, n_rows)
    rows, noise = gappy(rng, n_rows, 5), rng.uniform(0, 0.5, 5)
    gaps, noises = np.isnan(rows), np.tile(noise, n_rows)

    mean, expected = posterior(covariance, noises, rows.ravel())
    smoothed = prior.condition(rows, noise)
    assert_allclose(smoothed.mean[gaps], mean, atol=1e-6)
    assert_allclose(smoothed.variance[gaps], expected.diagonal(), atol=1e-6)
    assert_covariance(prior.draw_errors(rows, noise, 4000, rng)[:, gaps], expected)

    filtered = replace(prior, causal=True).condition(rows, noise)
    for at in 0, 2, 20:
        past = np.where(np.arange(n_rows)[:, None] <= at, rows, np.nan)
        mean, expected = posterior(covariance, noises, past.ravel())
        is_own = np.isnan(past).nonzero()[0] == at
        assert_allclose(filtered.mean[at, gaps[at]], mean[is_own], atol=1e-6)
        variance = expected.diagonal()[is_own]
        assert_allclose(filtered.variance[at, gaps[at]], variance, atol=1e-6)


@pytest.mark.parametrize("has_factors", [False, True])
def test_forecasts_from_every_origin_are_the_posterior_of_later_rows(has_factors):
    rng, n_rows, entries = np.random.default_rng(1), 12, np.array([1, 4])
    prior, covariance = series_prior(rng, has_factors, n_rows)
    rows = gappy(rng, n_rows, 5)
    _, *forecasts = islice(prior.forecasts(rows, entries), 4)
    for origin in 0, 7:
        past = np.where(np.arange(n_rows)[:, None] <= origin, rows, np.nan)
        past[np.isnan(past)] = posterior(covariance, np.zeros(60), past.ravel())[0]
        expected = past[origin + 1 : origin + 4, entries]
        assert_allclose(np.array(forecasts)[:, origin], expected, atol=1e-6)


def test_an_autoregression_is_recovered_across_outages():
    coefficients = np.array([[1.2, 0.3, -0.5, 0], [-0.2, 0.6, 0, 0.1]])
    truth = Autoregression(coefficients, np.arange(2), np.array([[1, 0.3], [0.3, 0.5]]))
    series = truth.simulate(5000, 1, np.random.default_rng(2))[:, 0]
    series[np.arange(5000) % 10 > 6] = np.nan
    learned = Autoregression.learn(series, 2)
    assert_allclose(learned.coefficients, coefficients, atol=0.06)
    assert_allclose(learned.innovation, truth.innovation, atol=0.06)


def test_growth_is_learned_as_a_stable_process():
    noise = np.random.default_rng(3).normal(size=(100, 1))
    learned = Autoregression.learn(1.05 ** np.arange(100)[:, None] + 0.01 * noise, 1)
    assert 0.99 < learned.coefficients[0, 0] < 1


def test_the_dense_covariance_is_learned_from_gaps_that_depend_on_readings():
    rng = np.random.default_rng(4)
    rows = rng.multivariate_normal(np.zeros(4), toeplitz([1, 0.7, 0.2, -0.1]), 2000)
    mean, covariance = rows.mean(axis=0), np.cov(rows.T)
    rows[rows[:, 0] > 0.5, 1] = np.nan
    prior = DensePrior.refine(FactorPrior.learn(rows), rows)
    assert_allclose(prior.mean, mean, atol=0.02)
    assert_allclose(prior.loadings @ prior.loadings.T, covariance, atol=0.03)
