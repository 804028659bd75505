from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksampling import BayesRiskSampler, GreedyFPSampler, RandomSampler, TensorFPSampler

from ..cases import CLASSES, assert_same_design, every_sampler, fields

pytestmark = pytest.mark.usefixtures("short_search")


@parametrize_with_checks(
    [*(cls() for cls in CLASSES), TensorFPSampler(reconstruction="bayes")]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def digits():
    X, y = load_digits(return_X_y=True)
    return X[:600], y[:600]


@every_sampler
def test_a_clone_gives_the_same_design(make):
    sampler = make(include={0: [1]}, exclude={1: [2, 3]}).fit(fields())
    assert_same_design(clone(sampler).fit(fields()), sampler)


def test_grid_search_over_the_sampler_before_a_classifier(digits):
    shape = {"tensor_shape": (8, 8)}
    pipeline = Pipeline([("sampler", None), ("classifier", KNeighborsClassifier())])
    grid = {
        "sampler": [TensorFPSampler(ranks=2, **shape), BayesRiskSampler(**shape)],
        "sampler__budget": [5, 10],
    }
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise")
    search.fit(*digits)
    assert search.best_params_["sampler__budget"] == 10
    assert search.best_score_ > 0.8


def test_grid_search_without_scoring_finds_the_true_rank():
    sampler = GreedyFPSampler(budget=10, min_per_mode=5)
    search = GridSearchCV(sampler, {"ranks": [1, 2]}, cv=3, error_score="raise")
    assert search.fit(fields()).best_params_ == {"ranks": 2}


@pytest.mark.parametrize(
    ("cls", "shape"),
    [
        *product(CLASSES, [(8, 8)]),
        *product([GreedyFPSampler, BayesRiskSampler], [(64,), (4, 2, 8)]),
    ],
)
def test_defaults_work_on_the_digits(cls, shape, digits):
    scores = cross_val_score(cls(), digits[0].reshape(-1, *shape), cv=2)
    assert scores.mean() > (-2 if cls is RandomSampler else -1)


@every_sampler
def test_set_output_keeps_names_and_index(make):
    frame = pd.DataFrame(fields().reshape(60, -1), index=np.arange(60) * 2)
    frame = frame.add_prefix("pixel")
    sampler = make(tensor_shape=(7, 9)).fit(frame)
    plain = sampler.transform(frame)
    result = sampler.set_output(transform="pandas").transform(frame)
    assert_array_equal(result.columns, frame.columns)
    assert_array_equal(result.index, frame.index)
    assert_allclose(result, plain)
    assert sampler.score(frame) > -0.2
    pd.testing.assert_frame_equal(sampler.transform(frame.iloc[:, ::-1]), result)
    with pytest.raises(ValueError, match="feature names"):
        sampler.transform(frame.rename(columns={"pixel0": "other"}))
    readings = frame.loc[:, sampler.get_support()]
    assert_allclose(sampler.reconstruct(readings).reshape(60, -1), plain)
    assert_allclose(sampler.reconstruct(readings.iloc[:, ::-1]).reshape(60, -1), plain)
    with pytest.raises(ValueError, match="measured features"):
        sampler.reconstruct(frame.iloc[:, : readings.shape[1]])


@pytest.mark.parametrize("method", ["sample", "reconstruct", "transform", "score"])
def test_unfitted_use_is_refused(method):
    with pytest.raises(NotFittedError):
        getattr(TensorFPSampler(), method)(fields())


@pytest.mark.parametrize(
    "columns", [range(100, 112), pd.MultiIndex.from_product([["a", "b"], range(6)])]
)
def test_set_output_keeps_columns_that_are_not_text(columns):
    frame = pd.DataFrame(fields(shape=(12,), noise=0), columns=columns)
    sampler = clone(GreedyFPSampler(2, 4).set_output(transform="pandas"))
    pd.testing.assert_frame_equal(sampler.fit_transform(frame), frame)
    pd.testing.assert_frame_equal(sampler.reconstruct(sampler.sample(frame)), frame)
