"""A limit on the error at each place, and the error when few stations close."""

import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksampling import PointSampler
from sksampling._placement.points import cover, cover_model
from sksampling._placement.points.limits import SiteLimits

from ..cases import fields
from .quick import few_restarts  # noqa: F401


def stations(n_samples=300):
    """Ten loud stations that share three factors, and two quiet ones that are alone."""
    rng = np.random.default_rng(0)
    loud = 3 * rng.normal(size=(n_samples, 3)) @ rng.normal(size=(3, 10))
    X = np.c_[loud + 0.1 * rng.normal(size=loud.shape), rng.normal(size=(n_samples, 2))]
    return pd.DataFrame(X, columns=[f"s{number}" for number in range(12)])


def variance_given(covariance, entries, noise):
    cross = covariance[entries]
    solved = np.linalg.solve(cross[:, entries] + noise * np.eye(len(entries)), cross)
    return covariance.diagonal() - (cross * solved).sum(axis=0)


@pytest.mark.parametrize(("seed", "width"), [(0, 1), (1, 1), (2, 1), (3, 2), (4, 2)])
def test_the_cover_is_as_small_as_enumeration_finds(seed, width):
    covariance = np.corrcoef(fields(50, (9 * width,), rank=6, noise=0.3, seed=seed).T)
    members = np.arange(9 * width).reshape(9, width)
    ones = np.ones(9 * width)
    model = cover.CoverModel(covariance, members, ones / 100, ones, ones * 6, ones * 0)

    def is_met(sites):
        entries = members[list(sites)].ravel()
        return variance_given(covariance, entries, 0.01).max() <= 1 / 6

    sets = (c for k in range(1, 10) for c in combinations(range(9), k))
    fewest = len(next(filter(is_met, sets)))
    limits = SiteLimits.of_count(np.ones(9, dtype=bool), np.empty(0, dtype=int), 9)
    found = cover.cover(model, replace(limits, min_count=1), [0], may_shrink=True)
    assert is_met(found)
    assert len(found) == fewest

    network = cover._Cover.of(model, [1, 4, 7]).plus(2).minus(4)
    expected = variance_given(covariance, members[[1, 7, 2]].ravel(), 0.01)
    assert_allclose(network.variance, expected)


def test_the_limit_steers_the_choice_to_the_places_that_are_over_it():
    train, test = np.split(stations(1300).to_numpy(), [300])
    limits = np.where(np.arange(12) < 10, 100, 0.5)
    assert sorted(PointSampler(max_rmse=limits).fit(train).ranking_) == [10, 11]
    sampler = PointSampler(max_rmse=0.5).fit(train)
    assert sampler.n_measurements_ == 5
    assert sampler.expected_rmse_.max() <= 0.5
    assert np.sqrt(np.mean((sampler.transform(test) - test) ** 2, axis=0)).max() < 0.5


def test_the_other_limits_hold_beside_it():
    X = stations()
    limits = pd.Series(np.nan, X.columns[::-1]).mask(X.columns[::-1] == "s11", 0)
    sampler = PointSampler(
        max_rmse=limits,
        max_error=0.05,
        include=["s0"],
        exclude=["s1"],
        regions=[(np.isin(np.arange(12), [2, 3]), 2, None)],
    )
    sampler = pickle.loads(pickle.dumps(sampler.partial_fit(X)))
    assert sampler.ranking_[0] == 0
    assert {2, 3, 11} <= set(sampler.ranking_) - {1}
    assert sampler.expected_error_[-1] <= 0.05
    assert sampler.n_measurements_ <= 5


def test_a_sample_of_a_large_field_serves_the_search(monkeypatch):
    monkeypatch.setattr(cover_model, "_MAX_ENTRIES", 16)
    X = fields(300, (60,), rank=3, noise=0.05)
    X[:, 37] = np.random.default_rng(0).normal(size=300)
    sampler = PointSampler(max_rmse=0.5).fit(X)
    assert 37 in sampler.ranking_
    assert sampler.n_measurements_ == 4


def test_the_places_that_cannot_meet_it_are_named():
    X = stations()
    with pytest.raises(
        ValueError, match=r"above it at [^;]*'s11' \(.* > 0.5\)\. Raise"
    ):
        PointSampler(max_rmse=0.5, exclude=["s11"]).fit(X)
    with pytest.warns(UserWarning, match="best 3 sites.*'s1[01]'.*They are used"):
        assert PointSampler(3, max_rmse=0.5).fit(X).n_measurements_ == 3


@pytest.mark.parametrize("max_rmse", [0, -np.ones(12), np.full(12, np.nan), "low", [1]])
def test_a_bad_limit_is_refused(max_rmse):
    with pytest.raises(ValueError, match="max_rmse"):
        PointSampler(max_rmse=max_rmse).fit(stations(20))


def expected_over_real(sampler, test):
    errors = np.sum((sampler.transform(test) - test) ** 2)
    return sampler.expected_error_[-1] / (errors / np.sum((test - sampler.mean_) ** 2))


def test_closing_the_stations_that_happened_to_be_quiet_is_not_taken_for_skill():
    # All stations are alike, but their size changes from period to period.
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(8):
        sizes = rng.lognormal(0, 0.5, (60, 16)).repeat(160, axis=0)
        train, test = np.split(sizes * rng.normal(size=sizes.shape), [800])
        ratios.append(expected_over_real(PointSampler(14).fit(train), test))
    assert 0.65 < np.mean(ratios) < 1.4


def test_a_station_that_opened_late_counts_in_full():
    X = fields(1400, (8,), rank=8)
    X[:, 0] = 0.1 * np.random.default_rng(0).normal(size=1400)
    train, test = np.split(X.copy(), [400])
    train[:280, 0] = np.nan
    sampler = PointSampler(7).fit(train)
    assert 0 not in sampler.ranking_
    assert 0.7 < expected_over_real(sampler, test) < 1.5
