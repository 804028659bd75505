"""Kriging in hard cases: short records, closed stations, skewed axes, and time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import PointSampler, TensorImputer
from sksampling._covariance.spatial.kriging import Kriging

from ..spatial_cases import gaussian_fields, rmse

POINTS = np.random.default_rng(2).random((64, 2))
IS_NEW = np.arange(64) % 4 == 0


def network(train, positions=POINTS, **options):
    """Fit a sampler that reads the places which are not new."""
    options |= {"include": ~IS_NEW, "interpolate": True, "positions": positions}
    return PointSampler((~IS_NEW).sum(), **options).fit(train)


def error_at_new_places(X, positions=POINTS, n_readings=0):
    """Return the RMSE in the later rows, if new places have readings in the first."""
    is_unread = IS_NEW & (np.arange(len(X))[:, None] >= n_readings)
    estimate = network(np.where(is_unread, np.nan, X), positions).transform(X)
    return rmse(estimate[30:, IS_NEW], X[30:, IS_NEW])


def test_a_short_record_is_no_worse_than_none_and_a_longer_one_is_better():
    X = gaussian_fields(POINTS, 120, 0.2, persistence=0.7)
    X += 0.3 * np.random.default_rng(0).normal(size=64)  # what kriging cannot know
    none, *short = (error_at_new_places(X, n_readings=n) for n in (0, 1, 4, 30))
    assert max(short) < 1.05 * none
    assert short[-1] < 0.8 * none


def test_a_short_record_at_the_very_position_of_a_station_follows_it():
    positions = POINTS[[1, *range(1, 20)]]
    X = gaussian_fields(POINTS[:20], 40, 0.3)
    X[:, 0] = X[:, 1]
    train = X.copy()
    train[5:, 0] = np.nan
    imputer = TensorImputer(interpolate=True, positions=positions).fit(train)
    estimate, std = imputer.transform(train, return_std=True)
    assert rmse(estimate[:, 0], X[:, 0]) < 0.15
    assert (std[5:, 0] > 0).all()


def test_a_few_equal_readings_do_not_prove_a_constant():
    X = gaussian_fields(POINTS, 80, 0.2)
    train = np.where(IS_NEW, np.nan, X)
    train[:10, 0] = 0
    sampler = network(train)
    estimate, std = sampler.reconstruct(sampler.sample(X), return_std=True)
    assert (np.abs(estimate - X) < 1.96 * std)[10:, 0].mean() > 0.85


def test_the_map_does_not_depend_on_the_scales_of_the_axes_or_on_their_angle():
    X = gaussian_fields(POINTS, 60, 0.2)
    plain = error_at_new_places(X)
    for mapping in np.diag([1, 1000]), np.array([[1, 1], [-5, 5]]):
        assert error_at_new_places(X, POINTS @ mapping) < 1.15 * plain


def test_a_grain_at_an_angle_is_found_in_a_square_network():
    isotropic = POINTS @ np.array([[1, 0.2], [-1, 0.2]])
    X = gaussian_fields(isotropic, 60, 0.2)
    assert error_at_new_places(X) < 1.15 * error_at_new_places(X, isotropic)


def test_included_stations_that_have_stopped_do_not_keep_new_ones_away():
    grid = np.argwhere(np.ones((10, 10))).astype(float)
    X = gaussian_fields(grid, 200, 2.2)
    stations = np.random.default_rng(1).choice(100, 24, replace=False)
    closed = stations[grid[stations, 0] < 5]
    train = np.where(np.isin(np.arange(100), stations), X[:100], np.nan)
    train[60:, closed] = np.nan
    later = np.where(np.isin(np.arange(100), closed), np.nan, X[100:])

    def error(include):
        options = {"include": include, "exclude": np.setdiff1d(closed, include)}
        sampler = PointSampler(
            len(include) + 5, interpolate=True, positions=grid, **options
        )
        return rmse(sampler.fit(train).transform(later), X[100:]) ** 2

    assert error(stations) < 1.1 * error(np.setdiff1d(stations, closed))


@pytest.fixture(scope="module")
def series():
    """A slow field, its records, and an imputer of those."""
    X = gaussian_fields(POINTS[:32], 300, 0.2, persistence=0.95)
    records = np.where(IS_NEW[:32], np.nan, X)
    options = {"history": 1, "interpolate": True, "positions": POINTS[:32]}
    return X, records, TensorImputer(periods=None, **options).fit(records)


@pytest.mark.parametrize("route", ["imputer", "sampler"])
def test_draws_at_a_new_place_persist_in_time(series, route):
    X, records, imputer = series
    is_new = IS_NEW[:32]
    if route == "imputer":
        draws = imputer.draw(records, 60, random_state=0)
    else:
        options = {"history": 1, "interpolate": True, "positions": POINTS[:32]}
        sampler = PointSampler(24, include=~is_new, **options).fit(records)
        draws = sampler.draw(sampler.sample(records), 60, random_state=0)
    months = draws[..., is_new].reshape(60, 10, 30, -1).mean(axis=2)
    truth = X[:, is_new].reshape(10, 30, -1).mean(axis=1)
    low, high = np.quantile(months, [0.025, 0.975], axis=0)
    assert ((low <= truth) & (truth <= high)).mean() >= 0.85


def test_a_reading_at_a_new_place_informs_the_samples_around_it(series):
    X, records, imputer = series
    is_new = IS_NEW[:32]
    visited = records.copy()
    visited[::6] = X[::6]
    cells = np.ix_(np.arange(300) % 6 > 0, is_new)
    estimate, std = imputer.transform(visited, return_std=True)
    without = rmse(imputer.transform(records)[cells], X[cells])
    assert rmse(estimate[cells], X[cells]) < 0.6 * without
    assert (np.abs(estimate - X) < 1.96 * std)[cells].mean() > 0.88


def test_moving_readings_share_one_covariance_and_give_what_each_would(monkeypatch):
    X = gaussian_fields(POINTS, 16, 0.2)
    rows = np.where(IS_NEW, np.nan, X)
    imputer = TensorImputer(interpolate=True, positions=POINTS).fit(rows[:1])
    rows[np.arange(16), IS_NEW] = X[np.arange(16), IS_NEW]
    one_by_one = np.vstack([imputer.transform(row[None]) for row in rows])

    calls, covariance = [], Kriging.covariance
    monkeypatch.setattr(
        Kriging, "covariance", lambda *a: calls.append(1) or covariance(*a)
    )
    assert_allclose(imputer.transform(rows), one_by_one)
    assert len(calls) == 1
