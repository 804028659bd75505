"""The models of a series, against dense Gaussian algebra and known cycles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sksampling._covariance import autoregression
from sksampling._covariance.temporal import TemporalPrior
from sksampling._covariance.time import precision
from sksampling._covariance.time.cycles import Cycle
from sksampling._covariance.time.periods import find_periods
from sksampling._covariance.time.vector import VectorPrior


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    scores = lfilter([1], [1, -1.1, 0.3], rng.normal(size=(2000, 3)), axis=0)
    return scores @ rng.normal(size=(3, 3))


def dense_posterior(prior, rows):
    """Condition the joint Gaussian of all rows, and return its moments at the gaps."""
    n_rows, size = rows.shape
    dynamics = prior.dynamics
    lagged = [
        (np.linalg.matrix_power(dynamics._transition, lag) @ dynamics.stationary)
        for lag in range(n_rows)
    ]
    lagged = [matrix[:size, :size] for matrix in lagged]
    steps = range(n_rows)
    joint = np.block(
        [[lagged[s - t] if s >= t else lagged[t - s].T for t in steps] for s in steps]
    )
    centred = (rows - prior.mean).ravel()
    gaps = np.isnan(centred)
    cross = joint[~gaps][:, gaps]
    weights = np.linalg.solve(joint[~gaps][:, ~gaps], cross)
    variance = joint.diagonal()[gaps] - (weights * cross).sum(axis=0)
    return centred[~gaps] @ weights + np.tile(prior.mean, n_rows)[gaps], variance


@pytest.mark.parametrize("smoother", [VectorPrior, TemporalPrior])
def test_both_smoothers_give_the_exact_posterior(series, smoother, monkeypatch):
    # With so little memory, they must work from their checkpoints.
    monkeypatch.setattr(autoregression, "_WORKING_VALUES", 1)
    monkeypatch.setattr(precision, "_WORKING_VALUES", 100)
    monkeypatch.setattr(precision, "_LEAST_BLOCK", 4)
    prior = VectorPrior.of(series, 2, causal=False)
    gaps = np.random.default_rng(1).random((40, 3)) < 0.4
    gaps[[0, 20, 21, 22, 39]] = True
    rows = np.where(gaps, np.nan, series[:40])
    mean, variance = smoother.condition(prior, rows, np.zeros(3))
    expected = dense_posterior(prior, rows)
    assert_allclose([mean[gaps], variance[gaps]], expected, atol=1e-4)


def test_a_temporal_prior_knows_the_covariance_of_one_row(series):
    prior = VectorPrior.of(series, 2, causal=False)
    block = prior.block(np.arange(3), np.arange(3))
    assert_allclose(block, np.cov(series.T), atol=0.1 * block.max())
    assert_allclose(prior.diagonal, block.diagonal())


@pytest.mark.parametrize("period", [53.0, 53.3, 105.5])
def test_slow_variation_does_not_alias_into_a_cycle_between_the_readings(period):
    times = np.arange(800.0)
    rows = (np.sin(2 * np.pi * times / period) + np.sin(times / 23))[:, None]
    rows[times % 4 > 0] = np.nan
    values = Cycle.learn(rows, times, times, period).at(times)[:, 0]
    assert np.abs(np.diff(values, 2)).mean() < 0.02
    assert np.abs(values - np.sin(2 * np.pi * times / period)).mean() < 0.15


def test_a_sharp_cycle_keeps_its_peak():
    times = np.arange(480.0)
    noise = np.random.default_rng(0).normal(size=(480, 1))
    rows = 5.0 * (times % 24 == 8)[:, None] + 0.2 * noise
    assert np.ptp(Cycle.learn(rows, times, times, 24).profile) > 4.8


def test_random_walks_have_no_period():
    times = np.arange(500.0)
    walks = np.random.default_rng(0).normal(size=(5, 500, 3)).cumsum(axis=1)
    assert not any(find_periods(rows, times, times, [7, 24]) for rows in walks)
