"""TensorImputer on series: cycles, uneven times, long gaps and `max_gap`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer


def waves(times, seed=0, n_columns=2):
    """Return smooth gauges, each with periods of its own."""
    rng = np.random.default_rng(seed)
    shape = n_columns, 3
    angles = times[:, None, None] / rng.uniform(8, 30, shape) + rng.uniform(0, 6, shape)
    return np.sin(angles).sum(axis=2) + 0.02 * rng.normal(size=(len(times), n_columns))


def cyclic(n_rows, period=24, freq="h"):
    noise = np.random.default_rng(0).normal(size=(n_rows, 2))
    values = 3 * np.sin(2 * np.pi * np.arange(n_rows) / period)[:, None] + 0.3 * noise
    return pd.DataFrame(values, pd.date_range("2021", periods=n_rows, freq=freq))


def over_interpolation(truth, hidden):
    gappy = truth.mask(hidden)
    ours = TensorImputer(history=2).fit_transform(gappy)
    line = gappy.interpolate("index", limit_direction="both")
    errors = [np.abs(truth - fill).to_numpy()[hidden].mean() for fill in (ours, line)]
    return errors[0] / errors[1]


@pytest.fixture(scope="module")
def hourly():
    return TensorImputer(history=2).fit(cyclic(200))


@pytest.mark.parametrize("with_dates", [True, False])
def test_a_found_cycle_keeps_its_phase_in_later_data(hourly, with_dates):
    assert hourly.periods_ == [24]
    truth = cyclic(500)[307:]
    gappy = truth.copy()
    gappy.iloc[40:150] = np.nan
    filled, std = hourly.transform(gappy if with_dates else gappy.values, True)
    errors = (filled - truth.values)[40:150]
    assert errors.std() < 0.36
    assert np.mean(np.abs(errors) < 1.96 * std[40:150]) > 0.88


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("B", 5)])
def test_the_periods_of_a_calendar_are_whole_rows(freq, period):
    assert TensorImputer(history=1).fit(cyclic(72, period, freq)).periods_ == [period]


def test_periods_may_be_given_or_declined():
    X = cyclic(60)
    with pytest.warns(UserWarning, match="168 is longer than the training data"):
        assert TensorImputer(history=1, periods=["1D", 168]).fit(X).periods_ == [24]
    assert TensorImputer(history=1, periods=None).fit(X).periods_ == []


def test_uneven_times_are_filled_by_their_real_distances():
    rng = np.random.default_rng(0)
    hours = np.cumsum(rng.exponential(3, 250) + 0.1)
    times = pd.Timestamp("2020") + pd.to_timedelta(hours, "h")
    truth = pd.DataFrame(waves(hours), times)
    assert over_interpolation(truth, rng.random(truth.shape) < 0.2) < 1


def test_gauges_that_report_in_turn_do_no_worse_than_interpolation():
    truth = pd.DataFrame(waves(np.arange(600) / 3, n_columns=3))
    hidden = np.arange(600)[:, None] % 3 != np.arange(3)
    assert over_interpolation(truth, hidden) < 1.05


def test_rows_without_readings_change_nothing():
    X = cyclic(120)
    X.iloc[30:36, 0] = np.nan
    X = X.drop(X.index[60:80])
    imputer = TensorImputer(history=2).set_output(transform="pandas")
    expected = imputer.fit_transform(X)
    assert_allclose(imputer.fit_transform(X.asfreq("h")).loc[X.index], expected)


def test_wild_values_do_not_spoil_long_gaps_and_bars_grow_with_the_gap():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(400, 1)).cumsum(axis=0) + 0.3 * rng.normal(size=(400, 3))
    gappy = truth.copy()
    gappy[[50, 120, 330], 1] = 5000
    gappy[200:260, 0] = gappy[280:320] = gappy[20] = np.nan
    imputer = TensorImputer(history=2, on_fault="ignore").fit(gappy)
    filled, std = imputer.transform(gappy, return_std=True)
    assert np.abs(filled - truth)[200:260, 0].mean() < 0.5
    assert std[300, 0] > 2 * std[20, 0]
    assert filled[50, 1] == 5000


@pytest.mark.parametrize("max_gap", [3, "3h", pd.Timedelta("210min")])
def test_a_run_beyond_max_gap_stays_empty_as_a_whole(max_gap):
    X = cyclic(40)
    X.iloc[10:13, 0] = X.iloc[20:24, 0] = X.iloc[-5:, 1] = np.nan
    expected = X.isna().to_numpy().copy()
    expected[10:13] = False
    imputer = TensorImputer(max_gap=max_gap).fit(X)
    for result in (*imputer.transform(X, return_std=True), imputer.draw(X, 1)[0]):
        assert_array_equal(np.isnan(result), expected)


def test_a_span_counts_the_times_that_have_no_row():
    X = cyclic(60).drop(cyclic(60).index[20:40])
    X.iloc[19, 0] = np.nan
    assert not np.isnan(TensorImputer(max_gap=4).fit_transform(X)).any()
    assert np.isnan(TensorImputer(max_gap="4h").fit_transform(X)[19, 0])


@pytest.mark.parametrize(
    ("parameters", "with_dates", "message"),
    [
        ({"max_gap": -1}, True, "not negative"),
        ({"max_gap": "3"}, True, "a span such as"),
        ({"max_gap": "3h"}, False, "X has no dates"),
        ({"periods": [1]}, True, "two rows or more"),
        ({"periods": "daily"}, True, "a span such as"),
    ],
)
def test_bad_lengths_are_refused(parameters, with_dates, message):
    X = cyclic(30) if with_dates else cyclic(30).values
    with pytest.raises(ValueError, match=message):
        TensorImputer(history=1, **parameters).fit(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020", periods=92),
        pd.date_range("2010", periods=46, freq="8D").append(
            pd.date_range("2011", periods=46, freq="8D")
        ),
    ],
)
def test_an_ordinary_calendar_is_even_to_a_sampler(index):
    X = pd.DataFrame(waves(np.arange(92.0), n_columns=3), index)
    assert PointSampler(2, history=2).fit(X[:40]).transform(X[40:]).shape == (52, 3)


def test_a_batch_that_repeats_dates_is_warned_of():
    X = cyclic(600)
    sampler = PointSampler(1).fit(X[:300]).partial_fit(X[300:500])
    for batch in X[499:], X[:100]:
        with pytest.warns(UserWarning, match="count twice"):
            sampler.partial_fit(batch)
