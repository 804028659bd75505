"""Error bars on data that are not independent draws of one Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from sksampling import PointSampler
from sksampling._selection import calibration


def maps(n_samples, seed=0):
    rng = np.random.default_rng(seed)
    X = gaussian_filter(rng.normal(size=(n_samples, 10, 10)), (0, 1.5, 1.5))
    return (X / X.std()).reshape(n_samples, -1)


def covered(train, test):
    sampler = PointSampler(8).fit(train)
    result, std = sampler.reconstruct(sampler.sample(test), return_std=True)
    return (np.abs(result - test) <= 1.96 * std)[:, ~sampler.get_support()]


@pytest.mark.parametrize(
    ("correlation", "least"), [(0, 0.94), (0.9, 0.91), (0.99, 0.8)]
)
def test_intervals_cover_the_later_part_of_a_series(correlation, least):
    series = (lfilter([1], [1, -correlation], maps(1200, s), 0)[500:] for s in range(3))
    coverage = np.mean([covered(X[:500], X[500:]).mean() for X in series])
    assert least < coverage < 0.97


def test_calm_and_wild_samples_are_both_covered():
    scale = np.where(np.arange(900) % 3, 1, 4)
    X = maps(900) * scale[:, None]
    hits = covered(X[:500], X[500:])
    assert 0.88 < hits[scale[500:] == 4].mean() < hits[scale[500:] == 1].mean() < 0.985


def test_independent_gaussian_samples_share_their_bars():
    X = maps(320)
    sampler = PointSampler(8).fit(X[:300])
    std = sampler.reconstruct(sampler.sample(X[300:]), return_std=True)[1]
    assert_array_equal(std, np.tile(std[0], (20, 1)))


def test_under_drift_the_ends_of_the_series_set_the_bars(monkeypatch):
    # The entries without a sensor drift away from them, the more the farther in time.
    X, sensors = maps(600), np.arange(5, 100, 12)
    spread = np.delete(np.arange(100), sensors)
    X[:, spread] += 2 * np.linspace(-1, 1.3, 600)[:, None] * maps(1, seed=5)[:, spread]

    def coverage():
        sampler = PointSampler(8, include=sensors).fit(X[:520])
        result, std = sampler.reconstruct(X[520:, sensors], return_std=True)
        return (np.abs(result - X[520:]) <= 1.96 * std).mean()

    widened = coverage()
    monkeypatch.setattr(calibration, "_extrapolation", lambda _: 1)
    assert widened > coverage() + 0.03


def test_least_squares_sees_the_drift_of_its_basis_in_a_long_series():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 2500)[:, None]
    first, change = rng.normal(size=(2, 2, 12))
    scores = lfilter([1], [1, -0.98], rng.normal(size=(2500, 2)), axis=0)
    X = scores @ first + time**2 * (scores @ change) + rng.normal(0, 0.3, (2500, 12))
    sampler = PointSampler(3, reconstruction="lstsq").fit(X[:2000])
    result, std = sampler.reconstruct(sampler.sample(X[2000:]), return_std=True)
    assert (np.abs(result - X[2000:]) <= 1.96 * std).mean() > 0.82


def test_few_residuals_at_an_entry_are_pooled_with_the_others(monkeypatch):
    train, test = np.split(maps(460), [60])
    train[
        np.add.outer(np.arange(60), np.arange(100)) % 20 > np.arange(100) % 2 * 20
    ] = np.nan

    def scatter():
        sampler = PointSampler(8).fit(train)
        result, std = sampler.reconstruct(sampler.sample(test), return_std=True)
        free = ~sampler.get_support()
        return np.log(np.square((result - test)[:, free] / std[:, free]).mean(0)).std()

    pooled = scatter()
    monkeypatch.setattr(calibration, "_POOLED_COUNT", 1e-9)
    assert pooled < 0.98 * scatter()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_float32_bars_survive_extreme_units(unit):
    X = maps(110) * np.where(np.arange(110) % 3, 1, 4)[:, None]
    stds = []
    for own in X.astype(np.float32), (X * unit).astype(np.float32):
        sampler = PointSampler(8).fit(own[:100])
        stds.append(sampler.reconstruct(sampler.sample(own[100:]), True)[1])
    np.testing.assert_allclose(stds[1] / unit, stds[0], rtol=1e-3)
