import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from sksampling import PointSampler, config_context
from sksampling._inference.bayes import BayesDecoder

from ..cases import fields

every_route = pytest.mark.parametrize(
    "options",
    [{}, {"reconstruction": "lstsq"}, {"reconstruction": "nonlinear"}, {"history": 2}],
    ids=str,
)


def smooth(n_samples, side=10):
    rng = np.random.default_rng(0)
    X = gaussian_filter(rng.normal(size=(n_samples, side, side)), (0, 2, 2))
    return (X / X.std() + 0.1 * rng.normal(size=X.shape)).reshape(n_samples, -1)


def area_coverage(draws, truth):
    half = truth.shape[1] // 2
    low, high = np.quantile(draws[..., :half].mean(axis=-1), [0.025, 0.975], axis=0)
    means = truth[:, :half].mean(axis=1)
    return ((low <= means) & (means <= high)).mean()


@every_route
@pytest.mark.filterwarnings("ignore::sksampling.RankDeficiencyWarning")
def test_draws_have_the_result_as_mean_and_its_bars_as_spread(options):
    X = smooth(203)
    sampler = PointSampler(6, **options).fit(X[:200])
    Y = sampler.sample(X[200:])
    Y[1, 2] = np.nan
    result, std = sampler.reconstruct(Y, return_std=True)
    draws = sampler.draw(Y, 4000, random_state=0)
    assert draws.shape == (4000, 3, 100)
    assert (np.abs(draws.mean(axis=0) - result) <= 0.08 * std + 1e-9).all()
    assert_allclose(draws.std(axis=0), std, rtol=0.06, atol=1e-9)


def test_draws_keep_exact_readings_and_land():
    X = smooth(62)
    X[:, :5] = np.nan
    sampler = PointSampler(6).fit(X[:60])
    draws = sampler.draw(sampler.sample(X[60:]), 3)
    assert np.isnan(draws[..., :5]).all()
    assert np.isfinite(draws[..., 5:]).all()
    assert (draws == X[60:])[..., sampler.get_support()].all()


@pytest.mark.parametrize("damage", ["none", "gaps", "dead", "sampled"])
def test_draws_tell_the_error_of_an_area_mean(damage, monkeypatch):
    train, test = np.split(smooth(700, side=8), [300])
    if damage == "gaps":
        gaps = np.random.default_rng(1).random(train.shape) < 0.5
        train[gaps & (np.arange(64) % 7 > 0)] = np.nan
    if damage == "sampled":  # as for a large field, which keeps no residuals
        monkeypatch.setattr("sksampling._inference.bayes.MAX_ENTRIES", 50)
        monkeypatch.setattr(
            "sksampling._inference.bayes.sample_entries", lambda _: np.arange(0, 64, 3)
        )
    sampler = PointSampler(10, include=np.arange(0, 64, 7)).fit(train)
    Y = sampler.sample(test)
    if damage == "dead":
        Y[:, :4] = np.nan
    assert 0.92 < area_coverage(sampler.draw(Y, 200, random_state=0), test) < 0.98


def test_draws_with_dead_sensors_decode_no_more_often_for_more_patterns(monkeypatch):
    X = smooth(80)
    sampler = PointSampler(8).fit(X[:72])
    Y = np.where(np.eye(8), np.nan, sampler.sample(X[72:]))
    calls, decode = [], BayesDecoder.decode
    monkeypatch.setattr(
        BayesDecoder, "decode", lambda *a, **k: calls.append(1) or decode(*a, **k)
    )
    sampler.draw(Y[:1], 5)
    for_one = len(calls)
    sampler.draw(Y, 5)
    assert 0 < len(calls) <= 2 * for_one


def test_draws_follow_their_seed_and_keep_labels_and_dtype():
    X = xr.DataArray(fields().astype(np.float32), dims=("time", "y", "x"))
    sampler = PointSampler(4).fit(X)
    Y = sampler.sample(X[:2])
    first, again, other = (sampler.draw(Y, 5, random_state=s) for s in (3, 3, 4))
    assert first.dims == ("draw", "time", "y", "x")
    assert first.dtype == np.float32
    assert_array_equal(first, again)
    assert (first != other).any()


def test_bad_requests_are_refused():
    sampler = PointSampler(4).fit(fields())
    Y = sampler.sample(fields())
    with pytest.raises(ValueError, match="n_draws must be"):
        sampler.draw(Y, 0)
    with config_context(max_memory=1), pytest.raises(ValueError, match="Lower n_draws"):
        sampler.draw(Y, 10**6)


def test_draws_agree_with_the_bars_at_places_without_a_record():
    X = smooth(102)
    X[:100, :20] = np.nan
    options = {"interpolate": True, "tensor_shape": (10, 10), "include": [5, 55]}
    sampler = PointSampler(4, **options).fit(X[:100])
    Y = sampler.sample(X[100:])
    Y[1, 0] = np.nan
    std = sampler.reconstruct(Y, return_std=True)[1]
    draws = sampler.draw(Y, 4000, random_state=0)
    assert_allclose(draws.std(axis=0), std, rtol=0.08, atol=1e-4)


def test_rain_is_not_negative_at_places_without_a_record():
    X = smooth(60).clip(0) ** 2
    X[:30, :20] = np.nan
    options = {"interpolate": True, "tensor_shape": (10, 10), "include": [5, 55]}
    sampler = PointSampler(4, reconstruction="nonlinear", **options).fit(X[:30])
    Y = sampler.sample(X[30:])
    assert sampler.reconstruct(Y).min() == sampler.draw(Y, 3).min() == 0
    assert_array_equal(sampler.sample(sampler.reconstruct(Y - 1)), Y - 1)
