"""What PointSampler's search counts, and what it reports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits

from sksampling import BayesRiskSampler, PointSampler
from sksampling._placement.points import ranking

from ..cases import fields

both = pytest.mark.parametrize("cls", [PointSampler, BayesRiskSampler])


def smooth(n_samples, shape=(144,), seed=0):
    rng = np.random.default_rng(seed)
    X = gaussian_filter(rng.normal(size=(n_samples, 12, 12)), (0, 2, 2))
    return (7 * X + 0.2 * rng.normal(size=X.shape)).reshape(-1, *shape)


def share(sampler, X, weights=1.0, noise=0.0):
    """Return the weighted squared error over the mean predictor's."""
    noisy = X + np.sqrt(noise) * np.random.default_rng(9).normal(size=X.shape)
    errors = sampler.transform(noisy) - X, sampler.mean_ - X
    return np.divide(*(np.nansum(weights * error**2) for error in errors))


@both
def test_weights_cut_the_error_where_they_count(cls):
    train, test = smooth(300, (12, 12)), smooth(300, (12, 12), seed=1)
    quarter = np.pad(np.ones((6, 6)), (0, 6))
    plain, weighted = cls(5).fit(train), cls(5, weights=quarter).fit(train)
    assert share(weighted, test, quarter) < 0.8 * share(plain, test, quarter)


@both
def test_units_that_weights_undo_do_not_change_the_design(cls):
    X, units = smooth(100), np.where(np.arange(144) % 3, 1, 1e6)
    plain = cls(8, noise_variance=0.1).fit(X)
    mixed = cls(8, noise_variance=0.1 * units**2, weights=units**-2).fit(X * units)
    assert_array_equal(mixed.get_support(), plain.get_support())


@both
@pytest.mark.parametrize("fault", ["noise", "gaps"])
def test_the_sound_one_of_two_near_duplicates_is_chosen(cls, fault):
    X, noise = np.repeat(smooth(400)[:, ::29], 2, axis=1), np.zeros(10)
    X[:, ::2] *= 1.2
    X += 0.05 * np.random.default_rng(1).normal(size=X.shape)
    if fault == "noise":
        noise[::2] = 2
    else:
        X[np.arange(400) % 4 > 0, ::2] = np.nan
    assert (cls(3, noise_variance=noise).fit(X).get_support(indices=True) % 2).all()


def test_each_variable_of_a_dataset_counts_by_its_own_variance():
    first, second = (fields(100, (12,), seed=seed) for seed in (0, 1))
    dataset = xr.Dataset({"p": (("t", "x"), 1e4 * first), "q": (("t", "y"), second)})
    assert (PointSampler(4).fit(dataset).ranking_ < 12).sum() == 2
    assert (PointSampler(4, weights=1).fit(dataset).ranking_ < 12).sum() == 2
    by_variable = PointSampler(4, weights={"p": 1, "q": 1}).fit(dataset)
    assert (by_variable.ranking_ < 12).all()


@pytest.mark.parametrize(
    ("n_samples", "options"),
    [
        (60, {}),
        (60, {"tensor_shape": (12, 12)}),
        (200, {"noise_variance": 0.5}),
        (200, {"weights": np.arange(144) < 48}),
        (200, {"reconstruction": "lstsq"}),
    ],
)
def test_the_error_curve_holds_on_new_data(n_samples, options):
    sampler = PointSampler(20, **options).fit(smooth(n_samples))
    test, shape = smooth(1000, seed=1), sampler.tensor_shape_
    weights, noise = options.get("weights", 1), options.get("noise_variance", 0)
    actual = share(sampler, test.reshape(-1, *shape), weights, noise)
    assert 0.85 < sampler.expected_error_[-1] / actual < 1.2
    assert (np.diff(sampler.expected_error_) <= 0).all()


def test_the_error_curve_is_not_fooled_by_its_own_selection():
    # Among this many entries of pure noise, some seem to predict the few that count.
    X = np.random.default_rng(0).normal(size=(30, 2000))
    counted = np.arange(2000) < 2
    sampler = PointSampler(4, weights=counted, exclude=counted).fit(X)
    assert sampler.expected_error_[-1] > 0.9


def test_the_first_half_of_the_ranking_is_a_good_network():
    train, test = np.split(load_digits().images, [1400])
    half = PointSampler(20).fit(train).ranking_[:10]
    staged, fresh = PointSampler(10, include=half), PointSampler(10)
    assert share(staged.fit(train), test) < 1.12 * share(fresh.fit(train), test)


def test_a_poor_half_is_mended_at_little_cost_to_the_whole(monkeypatch):
    sampler = PointSampler(16, tensor_shape=(12, 12))
    mended = sampler.fit(smooth(3000)).expected_error_
    monkeypatch.setattr(ranking, "_HALF_EXCESS", np.inf)
    plain = sampler.fit(smooth(3000)).expected_error_
    assert mended[7] < 0.98 * plain[7]
    assert mended[-1] < 1.04 * plain[-1]


def test_max_error_takes_the_fewest_points():
    X = smooth(300)
    errors = PointSampler(max_error=0.3).fit(X).expected_error_
    assert errors[-1] <= 0.3 < errors[-2]
    assert PointSampler(len(errors) - 1).fit(X).expected_error_[-1] > 0.3


def test_max_error_says_when_it_cannot_be_reached():
    X = smooth(100)
    with pytest.warns(UserWarning, match="cannot be reached: the 3 sites"):
        assert PointSampler(3, max_error=0.1).fit(X).n_measurements_ == 3
    with pytest.raises(ValueError, match="cannot be reached: the 3 sites"):
        PointSampler(max_error=0.1, min_distance=50).fit(X)
    with pytest.raises(ValueError, match="cannot be reached: all the sites"):
        PointSampler(max_error=0.1, exclude=np.arange(144) >= 12).fit(X)


def test_the_table_has_a_row_for_each_site():
    names = list("abcdefghi")
    coords = {"kind": ["u", "v", "w"], "station": names, "lat": ("station", range(9))}
    X = xr.DataArray(fields(shape=(3, 9)), coords, ("time", "kind", "station"))
    costs = pd.Series(np.arange(1.0, 10), names)
    sampler = PointSampler(3, read_whole="kind", costs=costs[::-1], include=["e"]).fit(
        X
    )
    table, stations = sampler.sensor_table(), sampler.ranking_[::3] % 9
    assert list(table) == [
        "rank",
        "station",
        "lat",
        "cost",
        "expected_error",
        "included",
    ]
    assert table["station"][0] == "e"
    assert_array_equal(
        table[["rank", "lat", "cost"]].T, [[1, 2, 3], stations, stations + 1]
    )
    assert_array_equal(table["expected_error"], sampler.expected_error_[2::3])
