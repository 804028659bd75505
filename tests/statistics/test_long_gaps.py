"""Stations that open late, close early or are hardly ever read."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import BayesRiskSampler, GreedyFPSampler
from sksampling._statistics import gap_learning, stream
from sksampling._statistics.moments import Plan
from sksampling._statistics.passes import Chain, TrainingData
from sksampling._utils import arrays

from ..cases import stations

pytestmark = pytest.mark.usefixtures("short_search")

PATTERNS = {
    "late": (np.s_[:270, ::2], np.s_[270:]),
    "early": (np.s_[30:, :16], np.s_[:30]),
}


def without(X, *places):
    X = X.copy()
    for place in places:
        X[place] = np.nan
    return X


def error(sampler, X):
    return np.square(sampler.transform(X) - X).mean()


def streamed(sampler, X, size):
    for start in range(0, len(X), size):
        sampler.partial_fit(X[start : start + size])
    return sampler


@pytest.mark.parametrize("pattern", PATTERNS)
def test_long_gaps_cost_no_more_than_dropping_their_rows(pattern):
    train, test = np.split(stations(), [300])
    missing, whole = PATTERNS[pattern]
    sampler = BayesRiskSampler(8).fit(without(train, missing))
    assert error(sampler, test) < 1.2 * error(
        BayesRiskSampler(8).fit(train[whole]), test
    )
    # The mean of the 30 readings alone is off by about 0.4.
    assert np.abs(sampler.mean_ - train.mean(axis=0)).mean() < 0.03


def test_stations_that_never_overlap_are_linked_by_those_that_do():
    train, test = np.split(stations(), [300])
    gappy = without(train, np.s_[:150, :12], np.s_[150:, 20:])
    sampler = BayesRiskSampler(8, include={0: range(8)})
    assert error(sampler.fit(gappy), test) < 2 * error(sampler.fit(train), test)


def test_clouds_over_more_entries_than_the_core_holds(monkeypatch):
    monkeypatch.setattr(gap_learning, "CORE_SIDE", 200)
    monkeypatch.setattr(arrays, "_BLOCK_ENTRIES", 50 * 600)
    train, test = np.split(stations(250, 600), [150])
    centres = np.random.default_rng(0).integers(600, size=(150, 1))
    cloudy = np.where((np.arange(600) - centres) % 600 < 300, np.nan, train)
    sampler = GreedyFPSampler(6, 12, reconstruction="bayes")
    complete = error(sampler.fit(train), test)
    expected = sampler.fit(cloudy).transform(test)
    assert error(sampler, test) < 1.2 * complete
    assert_allclose(sampler.fit(da.from_array(cloudy, 70)).transform(test), expected)


def test_the_core_seeks_out_the_rows_with_rare_entries(monkeypatch):
    monkeypatch.setattr(gap_learning, "CORE_SIDE", 64)
    train, test = np.split(stations(2100), [2000])
    sampler = BayesRiskSampler(8)
    dropped = error(sampler.fit(train[1970:]), test)
    assert error(sampler.fit(without(train, np.s_[:1970, ::2])), test) < 1.2 * dropped


@pytest.mark.parametrize("reconstruction", ["bayes", "lstsq"])
@pytest.mark.parametrize("n_readings", [1, 2, 5])
def test_error_bars_know_how_little_was_seen(n_readings, reconstruction):
    train, test = np.split(stations(200, 100), [100])
    sampler = GreedyFPSampler(
        6, 10, exclude={0: range(50)}, reconstruction=reconstruction
    )
    ranks = np.random.default_rng(0).random((100, 50)).argsort(axis=0)
    train[:, :50][ranks >= n_readings] = np.nan
    result, std = sampler.fit(train).reconstruct(sampler.sample(test), True)
    scores = (result - test)[:, :50] / std[:, :50]
    assert np.mean(np.abs(scores) < 1.96) > 0.9
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.3


def test_a_rare_entry_borrows_its_spread_from_those_in_its_units():
    X = stations(100)
    X[:, 16:] = 1e5 + 1e3 * X[:, 16:]
    sampler = GreedyFPSampler(6, 10).fit(without(X, np.s_[1:, [0, 31]]))
    ratios = (sampler.variance_ / X.var(axis=0))[[0, 31]]
    assert 0.5 < ratios.min() <= ratios.max() < 20


def test_an_entry_that_is_constant_between_its_gaps_stays_constant():
    X = stations(100)
    X[:, 0] = 0.1
    sampler = GreedyFPSampler(6, 10).fit(without(X, np.s_[::2, 0]))
    assert (sampler.mean_[0], sampler.variance_[0]) == (0.1, 0)


@pytest.mark.parametrize("size", [1, 30])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_short_stream_with_gaps_gives_what_fit_gives(pattern, size):
    train, test = np.split(stations(), [300])
    train = without(train, PATTERNS[pattern][0])
    sampler = pickle.loads(pickle.dumps(streamed(BayesRiskSampler(8), train, size)))
    expected = BayesRiskSampler(8).fit(train)
    assert sampler.n_samples_seen_ == 300
    assert sampler.score(test) == pytest.approx(expected.score(test), rel=1e-4)


@pytest.mark.parametrize(
    ("missing", "size"), [(np.s_[:1390, ::2], 20), (np.s_[60:, ::2], 300)]
)
@pytest.mark.parametrize(
    "model",
    [
        {"ranks": 6, "budget": 12, "reconstruction": "bayes"},
        {"ranks": 6, "budget": 12},
        {"ranks": (2, 6), "budget": 10, "tensor_shape": (2, 16)},
    ],
)
def test_a_long_stream_fills_from_other_batches(model, missing, size, monkeypatch):
    monkeypatch.setattr(stream, "_BUFFER_ENTRIES", 200 * 32)
    train, test = np.split(stations(1600), [1500])
    gappy = without(train, missing)
    sampler = streamed(GreedyFPSampler(**model), gappy, size)
    assert sum(map(len, sampler._fit.moments.pending)) <= 200
    assert error(sampler, test) < 1.25 * error(
        GreedyFPSampler(**model).fit(gappy), test
    )
    assert_allclose(sampler.variance_.ravel(), train.var(axis=0), rtol=0.1)


def test_a_stream_without_examples_fills_from_its_sketch():
    train, test = np.split(stations(), [300])
    sampler = BayesRiskSampler(8).fit(train[:100])
    before, plan = error(sampler, test), Plan(sketch=True)
    moments = TrainingData(Chain([train[:100]])).moments(plan)  # as stored in format 1
    sampler._fit = replace(sampler._fit, moments=moments)
    sampler.partial_fit(without(train[100:], np.s_[:, ::2]))
    assert error(sampler, test) < 1.2 * before
    assert_allclose(sampler.mean_, train.mean(axis=0), atol=0.03)
