"""TensorImputer, through its public methods."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from sklearn.impute import KNNImputer
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksampling import TensorImputer, config_context
from sksampling.exceptions import FaultyReadingWarning


def hide(X, share, seed=9):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def error(filled, X, gappy):
    """Return the squared error at the gaps, over that of the mean."""
    gaps = np.isnan(gappy)
    return np.sum((filled - X)[gaps] ** 2) / np.sum((X - X.mean(axis=0))[gaps] ** 2)


def coverage(imputer, X, gappy):
    filled, std = imputer.transform(gappy, return_std=True)
    return (np.abs(filled - X) < 1.96 * std)[np.isnan(gappy)].mean()


def table(n_rows=400, n_entries=12, persistence=0.0, seed=5):
    rng = np.random.default_rng(seed)
    scores = lfilter([1], [1, -persistence], rng.normal(size=(n_rows + 100, 3)), axis=0)
    X = scores[100:] / scores.std() @ rng.normal(size=(3, n_entries))
    return X + 0.2 * rng.normal(size=X.shape)


@pytest.fixture(scope="module")
def fitted():
    return TensorImputer().fit(table()[:300])


@pytest.fixture(scope="module")
def series():
    X = table(500, 6, persistence=0.95)
    return X, TensorImputer(history=2).fit(hide(X[:300], 0.1))


@parametrize_with_checks([TensorImputer()])
def test_scikit_learn(estimator, check):
    check(estimator)


def test_readings_are_kept_and_gaps_are_filled_within_their_bars(fitted):
    X = table()[300:]
    gappy = hide(X, 0.4)
    given, seen = gappy.copy(), ~np.isnan(gappy)
    filled, std = fitted.transform(gappy, return_std=True)
    assert_array_equal(gappy, given)
    assert_array_equal(filled[seen], X[seen])
    assert not std[seen].any()
    assert error(filled, X, gappy) < 0.06
    assert 0.9 < coverage(fitted, X, gappy) < 0.98
    assert_allclose(fitted.transform(gappy[7:9]), filled[7:9])
    assert_allclose(fitted.transform(X[:1] * np.nan)[0], fitted.mean_, atol=0.02)


def test_the_units_of_a_column_do_not_matter(fitted):
    X, units = table(), 10.0 ** np.arange(-6, 6)
    gappy = hide(X[300:], 0.4)
    filled = TensorImputer().fit(X[:300] * units).transform(gappy * units) / units
    assert error(filled, X[300:], gappy) < 1.1 * error(
        fitted.transform(gappy), X[300:], gappy
    )


def test_a_curve_is_followed_as_well_as_by_nearest_neighbours():
    angle = np.random.default_rng(6).uniform(0, 6, (300, 1))
    X = np.sin(angle * np.arange(1, 7))
    gappy = hide(X, 0.15)
    peer = error(KNNImputer().fit_transform(gappy), X, gappy)
    assert error(TensorImputer().fit_transform(gappy), X, gappy) < peer


def test_a_few_smooth_fields_are_filled_under_clouds():
    rng = np.random.default_rng(7)
    X = gaussian_filter(rng.normal(size=(8, 24, 30)), (0, 3, 3))
    gappy = np.where(
        gaussian_filter(rng.normal(size=X.shape), (0, 1, 1)) > 0.15, np.nan, X
    )
    gappy[:, :4, :4] = X[:, :4, :4] = np.nan  # land
    filled = TensorImputer().fit_transform(gappy)
    assert_array_equal(np.isnan(filled), np.isnan(X))
    assert error(filled[:, 4:], X[:, 4:], gappy[:, 4:]) < 0.1


def test_skewed_amounts_get_bars_that_grow_with_the_level():
    X = (3 + table(400) / 2) ** 2
    gappy = hide(X, 0.2)
    imputer = TensorImputer().fit(gappy)
    filled, std = imputer.transform(gappy, return_std=True)
    gaps = np.isnan(gappy)
    assert np.corrcoef(filled[gaps], std[gaps])[0, 1] > 0.5
    assert 0.9 < coverage(imputer, X, gappy) < 0.98


def test_the_future_helps_unless_the_imputer_is_causal(series):
    X, smoother = series
    causal = TensorImputer(history=2, causal=True).fit(hide(X[:300], 0.1))
    static = TensorImputer().fit(hide(X[:300], 0.1))
    X, gappy = X[300:], hide(X[300:], 0.7)
    errors = [error(i.transform(gappy), X, gappy) for i in (smoother, causal, static)]
    assert errors[0] < 0.8 * errors[1] < 0.5 * errors[2]
    assert all(0.88 < coverage(i, X, gappy) < 0.98 for i in (smoother, causal))
    whole, start = (
        causal.transform(rows, return_std=True) for rows in (gappy, gappy[:50])
    )
    assert_allclose(np.array(whole)[:, :50], start)


def test_rows_of_nan_at_the_end_are_a_forecast(series):
    X, imputer = series
    rows = np.vstack([X[300:], np.full((150, 6), np.nan)])
    forecast, std = (a[200:] for a in imputer.transform(rows, return_std=True))
    assert np.abs(forecast[0] - X[-1]).max() < 0.7
    assert (np.abs(forecast[-1] - imputer.mean_) < 0.25 * std[-1]).all()
    assert (std[0] < 0.6 * std[-1]).all()


def test_forecasts_match_persistence_where_the_dynamics_cannot():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=(260, 8)).cumsum(axis=0)
    cycle = np.tile(rng.normal(size=(12, 2)), (22, 1))[:260]
    for X in walk, cycle + 0.1 * rng.normal(size=cycle.shape):
        imputer, origins = TensorImputer(history=1).fit(X[:200]), np.arange(200, 248, 4)
        ahead = np.full((12, X.shape[1]), np.nan)
        found = [imputer.transform(np.vstack([X[t - 9 : t], ahead])) for t in origins]
        truth = X[origins + 11]
        error = np.square(np.array(found)[:, -1] - truth).sum()
        assert error < 1.02 * np.square(X[origins - 1] - truth).sum()


def test_a_short_series_is_judged_on_outages_too():
    X = table(240, 10, persistence=0.9, seed=2)
    later, lost = X[40:].copy(), slice(4, None, 5)
    later[lost] = np.nan
    forecast = TensorImputer(history=2, causal=True).fit(X[:40]).transform(later)
    errors = [np.mean((a - X[40:][lost]) ** 2) for a in (forecast[lost], later[3::5])]
    assert errors[0] < 1.1 * errors[1]


def test_bars_widen_when_a_series_gets_rougher():
    rng = np.random.default_rng(0)
    roughness = np.repeat(np.resize([1, 2, 0.5], 12), 25)[:, None]
    X = lfilter([1], [1, -0.97], roughness * rng.normal(size=(300, 4)), axis=0)
    imputer = TensorImputer(history=1).fit(X)
    # Shuffled rows are each as usual as before, and only their steps are not.
    calm, rough = (
        imputer.transform(hide(rows, 0.5), return_std=True)[1].mean()
        for rows in (X[250:], rng.permutation(X[250:]))
    )
    assert rough > 1.2 * calm


def test_history_costs_nothing_where_rows_are_independent(fitted):
    gappy = hide(table()[300:], 0.4)
    filled = TensorImputer(history=3).fit(table()[:300]).transform(gappy)
    assert_array_equal(filled, fitted.transform(gappy))


def test_an_outage_in_training_is_no_data(fitted):
    X = table()
    paused = np.insert(X[:300], [100] * 500, np.nan, axis=0)
    gappy = hide(X[300:], 0.4)
    assert_allclose(
        TensorImputer().fit(paused).transform(gappy), fitted.transform(gappy)
    )


def test_draws_agree_with_the_bars_and_cover_a_total(fitted):
    X = table()[300:]
    gappy = hide(X, 0.8)
    filled, std = fitted.transform(gappy, return_std=True)
    draws = fitted.draw(gappy, 400, random_state=0)
    assert_allclose(draws.std(axis=0), std, rtol=0.03, atol=1e-12)
    assert (np.abs(draws.mean(axis=0) - filled) <= 0.25 * std + 1e-12).all()
    low, high = np.quantile(draws.sum(axis=2), [0.025, 0.975], axis=0)
    assert 0.89 <= np.mean((low < X.sum(axis=1)) & (X.sum(axis=1) < high)) < 1
    assert_array_equal(*(fitted.draw(gappy, 1, random_state=3) for _ in range(2)))


def test_draws_of_a_series_are_smooth_in_time(series):
    X, imputer = series
    rows = X[300:340].copy()
    rows[10:30] = np.nan
    draws = imputer.draw(rows, 200, random_state=0)
    assert np.corrcoef(draws[:, 19, 0], draws[:, 20, 0])[0, 1] > 0.6


def test_noisy_readings_count_less_and_are_kept(fitted):
    X = table()
    gappy = hide(X[300:] + 2 * np.random.default_rng(8).normal(size=(100, 12)), 0.7)
    imputer, seen = TensorImputer(noise_variance=4.0).fit(X[:300]), ~np.isnan(gappy)
    filled, std = imputer.transform(gappy, return_std=True)
    assert error(filled, X[300:], gappy) < 0.6 * error(
        fitted.transform(gappy), X[300:], gappy
    )
    assert_array_equal(filled[seen], gappy[seen])
    assert_allclose(std[seen], 2)
    assert 0.9 < coverage(imputer, X[300:], gappy) < 0.98


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_bounds_hold_for_fills_and_draws(dtype):
    gappy = hide(table(60).clip(-0.299, 0.299), 0.4).astype(dtype)
    imputer = TensorImputer(bounds=(-0.3, 0.3)).fit(gappy)
    for result in imputer.transform(gappy), imputer.draw(gappy):
        assert result.dtype == dtype
        assert 0.2999 < float(np.abs(result).max()) <= 0.3


def test_what_is_dropped_does_not_depend_on_the_chunks(monkeypatch):
    monkeypatch.setattr("sksampling._data.rows.block_size", lambda shape: 5)
    imputer, X = TensorImputer(on_fault="drop").fit(table()[:100]), table()[300:340]
    X[8:30, 2] = X[8, 2]
    assert imputer.flag_faults(X)[20:30, 2].all()
    for method in imputer.flag_faults, imputer.transform:
        assert_allclose(method(da.from_array(X, (5, -1))), method(X))


def test_faults_are_warned_of_once_or_dropped(fitted):
    X = table()
    faulty = X.copy()
    faulty[[20, 350], [3, 4]] = -999
    with pytest.warns(
        FaultyReadingWarning, match="-999 at entry 3 in row 20"
    ) as caught:
        assert_array_equal(TensorImputer().fit_transform(faulty), faulty)
    assert len(caught) == 1
    with pytest.warns(FaultyReadingWarning, match="entry 4 in row 50"):
        fitted.transform(faulty[300:])

    faulty[360, 5] += 6 * X[:, 5].std()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        imputer = TensorImputer(on_fault="drop").fit(faulty[:300])
        assert_allclose(imputer.transform(faulty[300:]), X[300:], atol=1)
    assert_array_equal(imputer.flag_faults(faulty[300:]), (faulty != X)[300:])


@pytest.mark.parametrize("n_rows", [1, 40])
def test_places_without_a_record_are_interpolated_on_request(n_rows):
    rng = np.random.default_rng(10)
    positions = rng.random((100, 2))
    kernel = np.exp(-np.square(positions - positions[:, None]).sum(axis=2) / 0.1)
    X = rng.multivariate_normal(np.zeros(100), kernel + 0.01 * np.eye(100), n_rows)
    gappy = np.where(np.arange(100) < 70, X, np.nan)
    assert np.isnan(TensorImputer().fit_transform(gappy)[:, 70:]).all()
    imputer = TensorImputer(interpolate=True, positions=positions).fit(gappy)
    assert np.mean((imputer.transform(gappy) - X)[:, 70:] ** 2) < 0.1
    assert coverage(imputer, X, gappy) > 0.85
    later = np.where(np.arange(100) < 60, X[:1] + 0.5, np.nan)
    assert abs((imputer.transform(later) - X[:1])[0, 60:70].mean() - 0.5) < 0.2
    gappy[:, 70] = X[:, 70]
    draws = imputer.draw(gappy[:1], 200, random_state=0)[:, 0]
    assert_array_equal(draws[0, :71], X[0, :71])
    std = imputer.transform(gappy[:1], return_std=True)[1][0]
    assert_allclose(draws.std(axis=0)[71:], std[71:], rtol=0.3)


def test_constants_stay_and_readings_without_a_record_are_kept():
    X = table(30, 4)
    X[:, 0], X[:, 1] = 0.1, np.nan
    filled = (
        TensorImputer()
        .fit(X)
        .transform([[np.nan, 7, 1, np.nan], [5, np.nan, 1, np.nan]])
    )
    assert_array_equal(filled[:, :2], [[0.1, 7], [5, np.nan]])
    assert filled[0, 3] == filled[1, 3]


def test_every_container_gives_the_same_numbers_in_its_own_form():
    gappy = hide(table(24, 6), 0.2).reshape(24, 2, 3)
    imputer = TensorImputer().fit(gappy)
    expected = imputer.transform(gappy)
    assert_array_equal(imputer.transform(np.ma.masked_invalid(gappy)), expected)
    lazy = imputer.transform(da.from_array(gappy, chunks=5))
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy, expected)

    labelled = xr.DataArray(gappy, dims=("time", "y", "x"), coords={"x": [3, 5, 8]})
    labelled = labelled.transpose("y", "time", "x")
    imputer = TensorImputer(sample_dim="time").fit(labelled)
    filled = imputer.transform(labelled.isel(x=[2, 0, 1]))
    assert_allclose(filled.sortby("x").transpose("time", ...), expected)
    assert imputer.draw(labelled, 3).sizes == {"draw": 3, **labelled.sizes}

    frame = pd.DataFrame(gappy.reshape(24, 6), columns=list("abcdef"))
    imputer = (
        TensorImputer(tensor_shape=(2, 3)).set_output(transform="pandas").fit(frame)
    )
    assert list(imputer.transform(frame)) == list(imputer.get_feature_names_out())
    assert_allclose(imputer.transform(frame), expected.reshape(24, 6))


def test_stored_and_compact_copies_answer_alike(series):
    X, imputer = series
    gappy = hide(X[300:350], 0.5)
    for twin in imputer, imputer.compact():
        stored = pickle.dumps(twin)
        assert stored.count(b"sksampling._") <= 1
        twin = pickle.loads(stored)
        assert_array_equal(twin.transform(gappy, True), imputer.transform(gappy, True))
        assert_array_equal(twin.flag_faults(gappy), imputer.flag_faults(gappy))
    assert len(stored) < len(pickle.dumps(imputer))


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"history": -1}, table(9), "history"),
        ({"causal": "yes"}, table(9), "causal"),
        ({"on_fault": "raise"}, table(9), "on_fault"),
        ({}, table(9) * np.nan, "all NaN"),
        ({}, table(9) * np.inf, "infinity"),
        (
            {"history": 1},
            pd.DataFrame(table(9), pd.date_range("2020", periods=9)[::-1]),
            "time order",
        ),
    ],
)
def test_bad_input_is_refused_and_leaves_no_fit(parameters, X, message):
    imputer = TensorImputer(**parameters)
    with pytest.raises(ValueError, match=message):
        imputer.fit(X)
    assert not hasattr(imputer, "mean_")


def test_what_would_not_fit_in_memory_is_refused(fitted):
    with config_context(max_memory=0.01):
        with pytest.raises(ValueError, match="fewer of them"):
            TensorImputer().fit(np.zeros((1000, 1000)))
        with pytest.raises(ValueError, match="fewer draws"):
            fitted.draw(table(), 1000)
