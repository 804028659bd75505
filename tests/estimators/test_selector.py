import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksampling import GreedyFPSampler, PointSampler, SensorSelector

from ..cases import fields
from ..data.cases import mooring


@parametrize_with_checks([SensorSelector(GreedyFPSampler())])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_readings_are_flat_and_leave_out_land():
    X = fields()
    X[:, 0, 0] = np.nan
    sampler = GreedyFPSampler(2, 8, min_per_mode=4, include={0: [0], 1: [0]})
    selector = SensorSelector(sampler).fit(X)
    assert selector.transform(X).shape == (60, 15)
    assert_array_equal(
        selector.transform(X), X.reshape(60, -1)[:, selector.get_support()]
    )
    assert not hasattr(sampler, "indices_")


def test_columns_are_matched_and_named():
    frame = pd.DataFrame(fields(shape=(12,))).add_prefix("station")
    selector = SensorSelector(GreedyFPSampler(2, 4)).set_output(transform="pandas")
    readings = selector.fit(frame).transform(frame.iloc[:, ::-1])
    pd.testing.assert_frame_equal(readings, frame.loc[:, selector.get_support()])


def test_only_samplers_are_taken():
    with pytest.raises(TypeError, match="one of sksampling's samplers"):
        SensorSelector(PCA()).fit(fields(shape=(12,)))


def test_a_frozen_sampler_keeps_its_fit_and_a_search_gives_its_best():
    X, other = fields(shape=(12,)), fields(shape=(12,), seed=1)
    search = GridSearchCV(GreedyFPSampler(2), {"budget": [2, 5]}, cv=2)
    best = SensorSelector(search).fit(X).sampler_
    assert best.budget == 5
    for fitted in best, search.fit(X):
        selector = SensorSelector(FrozenEstimator(fitted))
        assert_array_equal(selector.fit_transform(other), best.sample(other))
    with pytest.raises(ValueError, match="refit=True"):
        SensorSelector(search.set_params(refit=False)).fit(X)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_inverse_transform_gives_the_flat_reconstructions(output):
    X = fields()
    X[:, 0, 0] = np.nan
    sampler = GreedyFPSampler(2, 8, min_per_mode=4, include={0: [0], 1: [0]})
    selector = SensorSelector(sampler).set_output(transform=output).fit(X)
    Y = selector.transform(X)
    Y = Y.iloc[:, ::-1] if output == "pandas" else Y
    expected = sampler.fit_transform(X).reshape(60, -1)
    assert_allclose(selector.inverse_transform(Y), expected)


def test_inverse_transform_of_a_dataset_is_in_the_order_of_get_support():
    data = mooring()
    selector = SensorSelector(PointSampler(4)).fit(data)
    rebuilt = selector.sampler_.transform(data)
    expected = np.hstack([v.values.reshape(40, -1) for v in rebuilt.values()])
    assert_allclose(selector.inverse_transform(selector.transform(data)), expected)
