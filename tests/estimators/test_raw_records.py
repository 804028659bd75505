"""Fits to records that have faults of every kind, and what is reported of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sksampling import PointSampler, TensorImputer
from sksampling._estimators.faults import training
from sksampling._inference.faults.far_fills import far_fills
from sksampling._statistics.screening.survey import extremes_of
from sksampling.exceptions import FaultyReadingWarning


def network(n_rows=600, size=8, seed=0):
    """Draw series about 20 that share a slow signal of unit variance."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(n_rows, 1)) + 0.2 * rng.normal(size=(n_rows, size))
    return 20 + lfilter([0.31], [1, -0.95], steps, axis=0)


HOURS = pd.date_range("2021", periods=600, freq="h", tz="Europe/Paris")
CLEAN = pd.DataFrame(network(), HOURS, list("abcdefgh"))
# Each is the place, the first and the last row, and the reason.
RUNS = [
    ("a", 40, 41, "range"),
    ("b", 101, 260, "frozen"),
    ("c", 300, 300, "spike"),
    ("d", 350, 399, "neighbours"),
    *((place, 500, 519, "range") for place in CLEAN),
]
RAW = CLEAN.copy()
RAW.iloc[40:42, 0] = -999
RAW.iloc[101:261, 1] = RAW.iloc[100, 1]
RAW.iloc[300, 2] += 3
RAW.iloc[350:400, 3] += 5
RAW.iloc[500:520] = 0
RAW.iloc[150, 1] = np.nan
IS_FAULT = ((RAW != CLEAN) & RAW.notna()).to_numpy()


@pytest.fixture(scope="module")
def imputer():
    return TensorImputer(history=2, periods=None, on_fault="drop").fit(RAW)


@pytest.fixture(scope="module")
def sampler():
    return PointSampler(5, on_fault="drop").fit(CLEAN.to_numpy())


def test_the_faults_of_the_fitted_record_are_flagged_and_filled(imputer):
    assert_array_equal(imputer.flag_faults(RAW), IS_FAULT)
    errors = np.abs(imputer.transform(RAW) - CLEAN.to_numpy())
    assert errors[:500].max() < 1
    assert errors.max() < 3
    assert_allclose(imputer.mean_, CLEAN.mean(), atol=0.2)


def test_the_table_says_where_when_and_why(imputer):
    table = imputer.fault_table(RAW)
    assert list(table) == ["place", "start", "end", "count", "value", "reason"]
    found = table[["place", "start", "end", "reason"]].itertuples(index=False)
    assert list(found) == [(p, HOURS[a], HOURS[b], why) for p, a, b, why in RUNS]
    assert table["count"].sum() == IS_FAULT.sum()
    assert table["value"][0] == -999
    empty = imputer.fault_table(RAW[:30])
    assert empty.empty
    assert list(empty) == list(table)


def test_the_past_informs_the_table_and_is_not_listed(imputer):
    assert imputer.fault_table(RAW[259:262]).empty
    table = imputer.fault_table(RAW[259:262], past=RAW[:259])
    assert table[["place", "start", "count"]].values.tolist() == [["b", HOURS[259], 2]]


def test_copies_keep_the_tests(imputer):
    for copy in imputer.compact(), pickle.loads(pickle.dumps(imputer)):
        assert_array_equal(copy.flag_faults(RAW), IS_FAULT)


def test_a_causal_imputer_does_not_look_ahead():
    imputer = TensorImputer(history=1, periods=None, causal=True, on_fault="drop")
    X = RAW.to_numpy()[:320, :3]
    flags = imputer.fit(X).flag_faults(X)
    assert flags[IS_FAULT[:320, :3]].mean() > 0.85
    for stop in 41, 103, 301:
        assert_array_equal(imputer.flag_faults(X[:stop]), flags[:stop])


def test_a_sampler_s_table_names_the_places_of_a_map():
    coords = {"time": HOURS.tz_localize(None), "y": [10, 20], "x": [1, 2, 3, 4]}
    maps = xr.DataArray(CLEAN.to_numpy().reshape(-1, 2, 4), coords)
    sampler = PointSampler(2, include=[6, 1]).fit(maps)
    maps = maps.copy()
    maps[7, 1, 2] = -999
    table = sampler.fault_table(sampler.sample(maps[:20]))
    assert table[["place", "start"]].values.tolist() == [[(20, 3), coords["time"][7]]]


def test_a_sampler_learns_what_it_would_from_gaps():
    dropped = PointSampler(3, on_fault="drop").fit(RAW)
    masked = PointSampler(3).fit(RAW.mask(IS_FAULT))
    assert_allclose(dropped.mean_, masked.mean_)
    assert_array_equal(dropped.ranking_, masked.ranking_)


@pytest.mark.parametrize("most_cleaned", [2**22, 0], ids=["small", "large"])
def test_a_frozen_station_is_not_chosen_for_looking_independent(
    most_cleaned, monkeypatch
):
    monkeypatch.setattr(training, "_MOST_CLEANED", most_cleaned)
    X = network(size=6)
    X[54:, 5] = X[53, 5] + 3
    assert 5 in PointSampler(2, on_fault="ignore").fit(X).ranking_
    with pytest.raises(FaultyReadingWarning, match=r"entry 5 in row 55 .* frozen"):
        PointSampler(2).fit(X)
    dropped = PointSampler(2, on_fault="drop").fit(X)
    assert 5 not in dropped.ranking_


def test_a_long_frozen_run_among_the_readings_is_blatant():
    sampler = PointSampler(3).fit(network())
    Y = sampler.sample(network(seed=1))
    Y[200:220, 1] = Y[200, 1]
    sampler.reconstruct(Y)
    Y[200:400, 1] = Y[200, 1]
    with pytest.raises(FaultyReadingWarning, match=r"row 201 .* frozen"):
        sampler.reconstruct(Y)


def test_a_frozen_run_goes_on_into_a_stream_s_next_batch():
    X = network()[:340]
    X[201:, 2] = X[200, 2] + 2
    X[-37:, 2] = network()[303:340, 2]
    sampler = PointSampler(2, on_fault="drop").partial_fit(X[:300]).partial_fit(X[300:])
    assert sampler._fit.settled.observed[2] <= 340 - 101


@pytest.mark.parametrize("make", [TensorImputer, lambda **p: PointSampler(8, **p)])
def test_valid_range_holds_in_training_data_and_in_readings(make):
    X = network(100)
    high = np.where(np.arange(8) == 4, np.sort(X[:, 4])[-2], 30)
    row = X[:, 4].argmax()
    with pytest.raises(FaultyReadingWarning, match=f"entry 4 in row {row} "):
        make(valid_range=(None, high)).fit(X)
    fitted = make(valid_range=(None, high), on_fault="drop").fit(X)
    assert np.argwhere(fitted.flag_faults(X)).tolist() == [[row, 4]]
    with pytest.raises(FaultyReadingWarning, match="entry 4 in row 0 "):
        fitted.set_params(on_fault="warn").transform(X[[row]])


def test_a_limit_that_single_precision_rounds_is_valid():
    X = network(100)
    X = (X * (0.1 / X.max())).astype(np.float32)
    assert float(X.max()) > 0.1
    PointSampler(2, valid_range=(0, 0.1)).fit(X)


@pytest.mark.parametrize(
    ("valid_range", "error", "message"),
    [
        (3, ValueError, "valid_range must be a pair"),
        ((2, 1), ValueError, "valid_range leaves no value"),
        ((0, 1), ValueError, "Every value of X is a fault"),
        ((0, 19), FaultyReadingWarning, "outside valid_range"),
    ],
)
def test_a_wrong_valid_range_is_reported(valid_range, error, message):
    with pytest.raises(error, match=message):
        TensorImputer(valid_range=valid_range, on_fault="drop").fit(network())


def test_readings_that_are_mostly_flagged_are_kept_with_a_warning(sampler):
    Y = 10 * sampler.sample(network(50, seed=1)) + 273
    Y[3, 1] = -999
    with pytest.warns(FaultyReadingWarning, match="outside what was fitted"):
        assert np.argwhere(sampler.flag_faults(Y)).tolist() == [[3, 1]]


def test_an_outage_is_dropped_though_it_is_most_of_the_readings(sampler):
    Y = sampler.sample(network(50, seed=1))
    Y[5:] = 0
    assert_array_equal(sampler.flag_faults(Y), Y == 0)


def test_another_season_is_no_fault(sampler):
    summer = 1.5 * (network(seed=1) - 20) + 27
    assert sampler.flag_faults(sampler.sample(summer)).mean() < 0.01


def test_a_jump_of_the_whole_network_is_no_spike(sampler):
    Y = sampler.sample(network(50, seed=1))
    Y[30] += 4
    assert not sampler.flag_faults(Y).any()


def test_local_events_that_recur_are_no_faults():
    X = network(2048)
    # Eight stretches of the record would see no rush hour.
    is_rush_hour = (np.arange(2048) % 283 - 150) ** 2 < 15**2
    X[is_rush_hour, 0] -= 6 + np.random.default_rng(0).normal(size=is_rush_hour.sum())
    assert TensorImputer(on_fault="drop").fit(X).flag_faults(X).mean() < 0.001


def test_local_showers_raise_few_alarms():
    rng = np.random.default_rng(0)
    rain = (network(3000) - 21).clip(0) ** 2 * rng.lognormal(0, 0.6, (3000, 8))
    sampler = PointSampler(8, on_fault="drop").fit(rain)
    assert sampler.flag_faults(rain).mean() < 0.005


def test_a_sampler_s_pixels_may_pass_into_the_background():
    rng = np.random.default_rng(0)
    # Each object has 40 images, and the last two in training fill the frame.
    widths = np.repeat([10, 30, 20, 40, 15, 25, 35, 64, 64, 5], 40)
    X = rng.uniform(1, 2, (400, 1024)) * (np.arange(1024) < 16 * widths[:, None])
    sampler = PointSampler(4, include=[500, 700, 900, 1000]).fit(X[:360])
    assert not sampler.flag_faults(sampler.sample(X[320:])).any()


def test_a_sensor_with_a_short_record_is_given_the_benefit_of_it():
    X = network()
    X[:, 0] += np.sin(np.arange(600) / 40)
    train = np.where((np.arange(600)[:, None] < 10) | (np.arange(8) > 0), X, np.nan)
    assert TensorImputer().fit(train).flag_faults(X).mean() < 0.005


@pytest.mark.parametrize("make", [TensorImputer, lambda: PointSampler(3, exclude=[2])])
def test_a_fill_far_outside_all_that_was_read_is_warned_of(make):
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 200))
    fitted = make().fit(np.column_stack([a, a + 0.02 * b, b, c]))
    with pytest.warns(UserWarning, match="entry 2 lies far outside all that was read"):
        assert fitted.transform([[-1, 1, np.nan, np.nan]])[0, 2] > 20


def test_entries_with_a_reading_or_two_have_no_range_to_leave():
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(16, 576))
    seen = np.where(rng.random(maps.shape) < 0.08, maps, np.nan)
    seen[:, :2] = np.nan
    seen[:2, 0] = -4, -3.9
    extremes = extremes_of(seen)
    assert far_fills(maps, extremes, seen, slice(None)) is None
    maps[5, :2] = 100
    assert np.argwhere(far_fills(maps, extremes, seen, slice(None))).tolist() == [
        [5, 0]
    ]
