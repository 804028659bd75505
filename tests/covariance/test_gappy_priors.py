"""The priors that fill gaps, against one explicit joint Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.linalg import toeplitz

from sksampling._covariance import conjugate_gradients, separable
from sksampling._covariance import prior as interface
from sksampling._covariance.dense import DensePrior
from sksampling._covariance.factor import FactorPrior
from sksampling._covariance.separable import SeparablePrior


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
    monkeypatch.setattr(separable, "_TOLERANCE", 1e-18)
    monkeypatch.setattr(conjugate_gradients, "_TOLERANCE", 1e-9)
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


def test_the_dense_covariance_is_learned_from_gaps_that_depend_on_readings():
    rng = np.random.default_rng(4)
    rows = rng.multivariate_normal(np.zeros(4), toeplitz([1, 0.7, 0.2, -0.1]), 2000)
    mean, covariance = rows.mean(axis=0), np.cov(rows.T)
    rows[rows[:, 0] > 0.5, 1] = np.nan
    prior = DensePrior.refine(FactorPrior.learn(rows), rows)
    assert_allclose(prior.mean, mean, atol=0.02)
    assert_allclose(prior.loadings @ prior.loadings.T, covariance, atol=0.03)
