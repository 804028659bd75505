"""Points that are chosen to tell classes apart, or to predict targets."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksampling import PointSampler

from ..cases import fields
from .quick import few_restarts  # noqa: F401


@parametrize_with_checks([PointSampler(), PointSampler(objective="classification")])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_classification_finds_the_faint_entry_and_the_one_that_cleans_it():
    rng = np.random.default_rng(0)
    X, y = 10 * rng.normal(size=(300, 12)), rng.integers(2, size=300)
    X[:, 3] = (X[:, 8] + 20 * y) / 1000
    sampler = PointSampler(2, objective="classification").fit(X, y)
    assert sampler.ranking_.tolist() == [3, 8]


def test_ten_points_tell_the_digits_apart():
    X, y = load_digits(return_X_y=True)
    lda = LinearDiscriminantAnalysis()
    readings = PointSampler(10, objective="classification").fit(X, y).sample(X)
    assert lda.fit(readings, y).score(readings, y) > 0.85


def test_classes_with_few_samples_are_not_told_apart_by_accidents(monkeypatch):
    monkeypatch.undo()  # only the whole search could fit the accidents
    X, y = load_digits(return_X_y=True)
    scores = []
    for rows in np.arange(300).reshape(5, 60):
        sampler = PointSampler(10, objective="classification").fit(X[rows], y[rows])
        read = X[:, sampler.get_support()]
        model = LinearDiscriminantAnalysis().fit(read[rows], y[rows])
        scores.append(model.score(read[1000:], y[1000:]))
    assert np.mean(scores) > 0.635


def test_a_stored_stream_of_classes_ends_as_one_fit_does():
    X = fields(90)
    y = np.repeat(["a", "bb", "ccc"], 30).astype(object)
    X[30:60, 2] += 1
    whole = PointSampler(4, objective="classification", min_distance=2).fit(X, y)
    stream = PointSampler(**whole.get_params())
    for rows in np.array_split(np.arange(90), 4):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(X[rows], y[rows])))
    assert_array_equal(stream.ranking_, whole.ranking_)
    assert_allclose(stream.expected_error_, whole.expected_error_)


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        (None, "requires y"),
        (np.zeros(60), "only 1 class"),
        (np.arange(59) % 2, "59 labels"),
        (np.linspace(0, 1, 60), "continuous"),
    ],
)
def test_bad_classes_are_refused(y, reason):
    with pytest.raises(ValueError, match=reason):
        PointSampler(2, objective="classification").fit(fields(), y)


def test_regression_is_nearly_the_best_subset_whatever_the_targets_units():
    rng = np.random.default_rng(0)
    X = fields(400, (9,), rank=6, noise=0.5)
    y = (X @ rng.normal(size=(9, 2)) + rng.normal(size=(400, 2))) * [1, 1e6]

    def unexplained(entries):
        read = X[:, list(entries)]
        return 1 - LinearRegression().fit(read, y).score(read, y)

    chosen = PointSampler(3, objective="regression").fit(X, y).ranking_
    assert unexplained(chosen) <= 1.02 * min(
        map(unexplained, combinations(range(9), 3))
    )
    assert unexplained(chosen) < 0.9 * unexplained(PointSampler(3).fit(X).ranking_)


def test_a_stream_of_targets_with_gaps_has_the_covariance_of_the_pairs():
    X = fields(90, (6,))
    y = X[:, 2] + np.arange(90)
    X[:40:2, 1] = np.nan
    stream = PointSampler(2, objective="regression")
    for rows in np.array_split(np.arange(90), 4):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(X[rows], y[rows])))
    sums = stream._fit.targets
    expected = [np.cov(x[x == x], y[x == x], ddof=0)[0, 1] for x in X.T]
    assert_allclose(sums.products[0] / sums.counts, expected)


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        (None, "requires y"),
        (np.ones(60), "nothing to predict"),
        (np.arange(59), "y has 59"),
        (np.full(60, np.nan), "NaN"),
        (["a", "b"] * 30, "objective='classification'"),
    ],
)
def test_bad_targets_are_refused(y, reason):
    with pytest.raises(ValueError, match=reason):
        PointSampler(2, objective="regression").fit(fields(), y)
