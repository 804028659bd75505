"""`expected_rmse_`, `place_table` and `sensor_table`."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sksampling import BayesRiskSampler, PointSampler, TensorFPSampler

from ..cases import fields
from ..placement.quick import few_restarts  # noqa: F401

NAMES = list("abcdefghi")
WHERE = pd.DataFrame({"lat": np.arange(40.0, 49), "lon": np.arange(9) % 3 + 5.0}, NAMES)


def clusters(n_samples=200):
    """Three groups of stations, in each of which the first is the clearest."""
    rng = np.random.default_rng(0)
    noise = np.tile([0.05, 0.3, 0.6], 3) * rng.normal(size=(n_samples, 9))
    return pd.DataFrame(
        rng.normal(size=(n_samples, 3)).repeat(3, 1) + noise, None, NAMES
    )


@pytest.mark.parametrize(
    "sampler",
    [
        PointSampler(5),
        PointSampler(5, history=2),
        PointSampler(5, noise_variance=0.3),
        BayesRiskSampler(5),
        TensorFPSampler(2, 6, min_per_mode=3),
    ],
    ids=repr,
)
def test_the_expected_rmse_is_that_of_new_data(sampler):
    noise = np.linspace(0.2, 1, 20).reshape(4, 5)
    rng = np.random.default_rng(1)
    X = fields(1300, (4, 5), noise=0) + noise * rng.normal(size=(1300, 4, 5))
    train, test = np.split(X, [300])
    sampler.fit(train)
    read = test + np.sqrt(sampler.noise_variance) * rng.normal(size=test.shape)
    real = np.sqrt(np.mean((sampler.transform(read) - test) ** 2, axis=0))
    assert_allclose(sampler.expected_rmse_, real, rtol=0.2, atol=1e-9)
    compact = pickle.loads(pickle.dumps(sampler.compact()))
    assert_frame_equal(compact.place_table(), sampler.place_table())


def test_the_place_table_names_each_station_and_its_substitute():
    X = clusters().assign(flat=1.0, absent=np.nan)
    where = WHERE.reindex(X.columns, fill_value=0.0)
    with pytest.warns(UserWarning, match="no value for"):
        sampler = PointSampler(3, positions=where[::-1], include=["a", "d", "g"]).fit(X)
    table = sampler.place_table().set_index("column")
    assert list(table) == ["lat", "lon", "sensor", "std", "expected_rmse", "substitute"]
    assert_array_equal(table[["lat", "lon"]], where)
    assert_array_equal(table["sensor"], sampler.get_support())
    assert_allclose(table["std"], X.std(ddof=0), atol=1e-12)
    assert_array_equal(table["expected_rmse"], sampler.expected_rmse_)
    assert "".join(table["substitute"][:9]) == "aaadddggg"
    assert table["substitute"][9:].isna().all()
    assert_array_equal(table["expected_rmse"][9:], [0, np.nan])


def test_an_older_compact_copy_has_only_its_decoder_to_go_by():
    rng = np.random.default_rng(2)
    # Samples of varying size make the error bars follow the readings.
    X = clusters(400).mul(rng.lognormal(0, 0.5, 400), axis=0)
    sampler = PointSampler(3).fit(X)
    old = sampler.compact()
    old._fit = replace(old._fit, summary=None)
    assert_allclose(old.expected_rmse_, sampler.expected_rmse_, rtol=0.1)
    assert old.place_table()["substitute"].equals(sampler.place_table()["substitute"])


def test_a_stream_names_the_columns_that_stay_empty():
    sampler = PointSampler(2).partial_fit(clusters(20).assign(absent=np.nan))
    with pytest.warns(UserWarning, match="no value for .*absent"):
        sampler.place_table()


def test_one_training_tensor_promises_no_error():
    factors = [np.random.default_rng(0).normal(size=(9, 3))]
    sampler = TensorFPSampler(budget=3, factors=factors).fit(clusters(1))
    assert np.isnan(sampler.expected_rmse_[~sampler.get_support()]).all()


@pytest.mark.parametrize("cls", [PointSampler, BayesRiskSampler])
def test_a_complex_stream_has_a_real_error_at_each_entry(cls):
    X = clusters(1200).to_numpy()
    train, test = np.split(X[:600] + 1j * X[600:], [200])
    sampler = cls(3, allow_complex=True).partial_fit(train[:90]).partial_fit(train[90:])
    real = np.sqrt(np.mean(np.abs(sampler.transform(test) - test) ** 2, axis=0))
    assert_allclose(sampler.expected_rmse_, real, rtol=0.2, atol=1e-9)
    assert_array_equal(sampler.place_table()["substitute"] // 3, np.arange(9) // 3)


@pytest.mark.parametrize(
    "name",
    [
        "format_1/FFWSampler-lstsq",
        "format_1/BayesRiskSampler-bayes",
        "format_2/PointSampler-network",
        "format_3/compact",
    ],
)
def test_samplers_of_older_formats_have_the_table(name):
    record = pickle.loads(
        (Path(__file__).parents[1] / f"stored/{name}.pkl").read_bytes()
    )
    sampler = pickle.loads(record["sampler"])
    table = sampler.place_table()
    assert_array_equal(table["sensor"], sampler.get_support())
    std = sampler.reconstruct(sampler.sample(record["X"]), return_std=True)[1]
    typical = np.sqrt(np.nanmean(np.square(std)))
    assert np.sqrt(np.nanmean(table["expected_rmse"] ** 2)) == pytest.approx(
        typical, 0.3
    )


def test_a_place_without_a_record_has_an_error_and_a_substitute():
    line = np.arange(12.0)
    waves = np.random.default_rng(0).normal(size=(100, 5))
    X = waves @ np.exp(-((line - np.linspace(0, 11, 5)[:, None]) ** 2) / 12)
    X[:, 5] = np.nan
    sampler = PointSampler(3, include=[0, 6, 11], interpolate=True).fit(X)
    row = sampler.place_table().loc[5]
    std = sampler.reconstruct(sampler.sample(X), return_std=True)[1]
    assert row["expected_rmse"] == pytest.approx(np.sqrt(np.mean(std[:, 5] ** 2)))
    assert row["substitute"] == 6


def test_outages_count_where_a_sensor_is_missed_and_not_at_its_own_place():
    X = clusters()
    steady = PointSampler(3, include=["a", "d", "g"]).fit(X).expected_rmse_
    X.loc[::3, "a"] = np.nan
    patchy = PointSampler(3, include=["a", "d", "g"]).fit(X).expected_rmse_
    assert patchy[0] == 0
    assert patchy[1] > 1.5 * steady[1]


def test_the_sensor_table_can_go_straight_to_a_map():
    sampler = PointSampler(3, positions=WHERE[::-1], include=["e"]).fit(clusters())
    table = sampler.set_params(include=None).sensor_table()
    assert_array_equal(table[["lat", "lon"]], WHERE.loc[table["column"]])
    assert table["included"].tolist() == [True, False, False]


def test_positions_that_the_fit_never_read_do_not_cost_the_table():
    sampler = PointSampler(3, positions=np.zeros((4, 2))).fit(clusters())
    with pytest.warns(UserWarning, match="positions are left out"):
        assert len(sampler.sensor_table()) == 3


def test_include_keeps_installed_sensors_in_place_when_data_are_added():
    X = clusters()
    sampler = PointSampler(2).fit(X)
    installed = sampler.ranking_
    later = X * np.where(np.isin(np.arange(9) // 3, installed // 3), 1, 10)
    assert set(PointSampler(2).fit(X).partial_fit(later).ranking_) != set(installed)
    sampler.set_params(include=installed).partial_fit(later)
    assert set(sampler.ranking_) == set(installed)
