import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling._inference.saturation import confine_draws

from ..cases import every_decoder, fields
from ..spatial_cases import gaussian_fields

pytestmark = pytest.mark.usefixtures("short_search")

GRID = np.argwhere(np.ones((8, 8))).astype(float)


@every_decoder
@pytest.mark.parametrize("history", [0, 2])
def test_results_are_the_free_ones_clipped_and_draws_are_within_the_bounds(
    make, history
):
    X, high = fields(), np.linspace(0, 2, 63).reshape(7, 9)
    free = make(history=history).fit(X)
    bounded = make(history=history, bounds=(-0.5, high)).partial_fit(X)
    Y = free.sample(X[:5])
    Y[0, 0, 0] = np.nan
    assert_allclose(bounded.reconstruct(Y), free.reconstruct(Y).clip(-0.5, high))
    assert_allclose(bounded.transform(X), free.transform(X).clip(-0.5, high))
    draws = bounded.draw(Y, 9, random_state=0)
    assert_array_equal(draws, draws.clip(-0.5, high))


def rain(count):
    return (gaussian_fields(GRID, count, 1.2) - 0.8).clip(0)


@pytest.mark.parametrize("route", ["sampler", "imputer", "kriging"])
def test_bounded_draws_keep_the_total_and_its_intervals_hold(route):
    train, test = np.split(rain(1000), [600])
    is_read = np.arange(len(GRID)) % 5 == 0
    options = {"bounds": (0, None)}
    if route == "kriging":
        train = np.where(is_read, train, np.nan)
        options |= {"interpolate": True, "positions": GRID}
    if route == "imputer":
        imputer = TensorImputer(**options).fit(train)
        draws = imputer.draw(np.where(is_read, test, np.nan), 60, random_state=0)
    else:
        sampler = PointSampler(is_read.sum(), include=is_read, **options).fit(train)
        draws = sampler.draw(sampler.sample(test), 60, random_state=0)
    assert draws.min() == 0
    totals, truth = draws.sum(axis=-1), test.sum(axis=-1)
    assert 0.93 < totals.mean() / truth.mean() < 1.07
    low, high = np.quantile(totals, [0.025, 0.975], axis=0)
    assert ((low <= truth) & (truth <= high)).mean() > 0.85


def test_each_quantity_keeps_its_total_and_one_far_from_its_bound_is_left_alone():
    std = np.repeat([1000.0, 1.0, 1.0], 10)[None]
    estimate = std * np.repeat([0.5, 0.5, 50], 10)
    free = estimate + std * np.random.default_rng(0).normal(size=(50, 1, 30))
    draws = confine_draws(free.copy(), estimate, std, np.array([[0], [np.inf]]))
    assert draws.min() == 0
    for part in slice(10), slice(10, 20):
        assert_allclose(draws[..., part].sum(-1), free[..., part].sum(-1).clip(0))
    assert_array_equal(draws[..., 20:], free[..., 20:])


def test_rounding_to_float32_does_not_pass_a_bound():
    X = fields().astype(np.float32)
    sampler = PointSampler(4, bounds=(-0.1, 0.1)).fit(X)
    for result in sampler.transform(X), sampler.draw(sampler.sample(X), 2):
        assert 0.0999 < np.abs(result.astype(float)).max() <= 0.1


def test_a_labelled_bound_is_matched_by_name_and_may_be_partial():
    X = pd.DataFrame(fields(shape=(4,)), columns=list("abcd"))
    low = pd.Series({"d": 9.0, "c": np.nan, "b": np.nan, "a": -np.inf})
    result = PointSampler(2, bounds=(low, None)).fit(X).transform(X)
    assert (result[:, 3] >= 9).all()
    assert_allclose(result[:, :3], PointSampler(2).fit(X).transform(X)[:, :3])


@pytest.mark.parametrize(
    "bounds", [0, (0,), (0, 1, 2), "ab", (1, 0), (np.inf, None), (np.zeros(5), None)]
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds"):
        PointSampler(2, bounds=bounds).fit(fields())
