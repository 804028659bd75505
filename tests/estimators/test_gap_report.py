"""The imputer's score, its table of gaps, and its summary under `verbose`."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, cross_val_score

from sksampling import TensorImputer
from sksampling._estimators import gap_report

from ..cases import fields
from ..spatial_cases import rmse

COLUMNS = ["count", "rmse", "coverage", "interpolation_rmse", "mean_rmse"]


def walks(n_rows=600, seed=0):
    """Return three independent random walks with unit steps, as an hourly table."""
    values = np.random.default_rng(seed).normal(size=(n_rows, 3)).cumsum(axis=0)
    index = pd.date_range("2020", periods=n_rows, freq="h")
    return pd.DataFrame(values, index, list("abc"))


def twins(n_rows=300, seed=0):
    """Return five columns that each tell the others to within about 0.1."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, 1)) + 0.1 * rng.normal(size=(n_rows, 5))


@pytest.fixture(scope="module")
def of_walks():
    return TensorImputer(history=1, periods=None, max_gap=2).fit(walks(300))


@pytest.fixture(scope="module")
def of_twins():
    return TensorImputer().fit(twins())


def test_the_errors_of_a_random_walk_are_those_of_a_brownian_bridge(of_walks):
    table = of_walks.gap_table(walks(seed=1), lengths=[1, "4h"])
    assert table.index.name == "length"
    assert list(table.index) == [1, "4h"]
    assert list(table.columns) == COLUMNS
    exact = np.sqrt((np.array([1, 4]) + 2) / 6)
    assert_allclose(table["interpolation_rmse"], exact, rtol=0.1)
    assert_allclose(table["rmse"], exact, rtol=0.2)  # whatever max_gap is
    assert table["coverage"].between(0.88, 0.995).all()
    spread = rmse(walks(seed=1).values, of_walks.mean_)
    assert_allclose(table["mean_rmse"], spread, rtol=0.15)


def test_the_default_lengths_are_those_of_the_real_gaps(of_twins):
    X = twins(seed=1)
    assert list(of_twins.gap_table(X).index) == [1, 4, 16]
    X[10:13, 0] = X[40:43, 1] = X[100:124, 2] = np.nan
    assert list(of_twins.gap_table(X).index) == [3, 24]
    X = twins(100, seed=1)
    X[::2] = np.nan  # no gap of one row can be made
    assert of_twins.gap_table(X).index[0] == 3


def test_an_outage_of_all_stations_is_tried_as_one(of_twins):
    X = twins(seed=1)
    X[np.arange(300) % 50 < 6] = np.nan
    X[20::25, 0] = np.nan
    errors = of_twins.gap_table(X)["rmse"]
    assert errors[1] < 0.2
    assert 0.8 < errors[6] < 1.2


def test_the_table_of_the_training_data_is_honest(monkeypatch):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(30, 8)) @ rng.normal(size=(8, 40))
    truth += 0.3 * rng.normal(size=truth.shape)
    is_gap = rng.random(truth.shape) < 0.1
    X = np.where(is_gap, np.nan, truth)
    imputer = pickle.loads(pickle.dumps(TensorImputer().fit(X).compact()))
    real = rmse(imputer.transform(X)[is_gap], truth[is_gap])
    monkeypatch.setattr(gap_report, "_MAX_REFITS", 2)
    table = imputer.gap_table(X[::-1].astype(np.float32), lengths=1)
    assert 1 / 1.4 < table["rmse"][1] / real < 1.4
    # Without a refit it would flatter.
    monkeypatch.setattr(gap_report, "_TRAINED_SHARE", 2)
    assert imputer.gap_table(X, lengths=1)["rmse"][1] < real / 1.4


def test_a_small_part_of_the_training_data_is_warned_of(of_twins, monkeypatch):
    monkeypatch.setattr(gap_report, "_MAX_REFITS", 1)
    with pytest.warns(UserWarning, match="small part of the training data"):
        of_twins.gap_table(twins()[50:90], lengths=1)


def test_places_are_matched_by_name_and_keep_their_units():
    units = pd.Series([1, 1, 1, 1, 1000], list("abcde"))
    train, test = (
        pd.DataFrame(twins(seed=s), columns=units.index) * units for s in (0, 1)
    )
    test.iloc[5:7, 0] = np.nan  # the other places are tried too
    table = TensorImputer().fit(train).gap_table(test.iloc[:, ::-1], by="place")
    assert table.index.names == ["place", "length"]
    assert_allclose(table["rmse"].xs(2, level="length") / units, 0.112, rtol=0.3)


def test_the_places_of_a_map_are_tuples_and_land_is_left_out():
    X = xr.DataArray(fields(80, (2, 3)), dims=("time", "y", "x"))
    X = X.assign_coords(y=[10, 20], x=list("abc"))
    X[:, 0, 0] = np.nan
    table = TensorImputer().fit(X[:50]).gap_table(X[50:], lengths=1, by="place")
    assert list(table.index[:2]) == [((10, "b"), 1), ((10, "c"), 1)]
    assert len(table.dropna()) == 5


def test_dropped_faults_are_not_scored():
    imputer, X = TensorImputer(on_fault="drop").fit(twins()), twins(seed=1)
    X[::10, 0] = -999
    assert imputer.gap_table(X, lengths=1)["rmse"][1] < 0.2
    assert -0.05 < imputer.score(X) < 0


def test_the_score_is_a_share_of_the_means_error_and_leaves_X_alone(of_twins):
    X = twins(seed=1)
    X.flags.writeable = False
    assert of_twins.score(X) == of_twins.score(X) == pytest.approx(-0.0125, rel=0.25)
    noise = np.random.default_rng(0).normal(size=(400, 3))
    assert TensorImputer().fit(noise[:200]).score(noise[200:]) == pytest.approx(
        -1, 0.05
    )


def test_a_grid_search_needs_no_scorer_and_finds_that_time_helps():
    imputer = TensorImputer(periods=None)
    search = GridSearchCV(imputer, {"history": [0, 1]}, cv=2, refit=False)
    assert search.fit(walks(120).iloc[:, :2]).best_params_ == {"history": 1}


def test_maps_are_cross_validated_without_a_scorer():
    X = fields(40, (4, 5))
    X[::3, :2, :2] = np.nan
    assert (cross_val_score(TensorImputer(), X, cv=2, error_score="raise") > -0.2).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lengths": [0]}, "lengths must be an integer"),
        ({"lengths": 2.5}, "lengths must be an integer"),
        ({"lengths": []}, "lengths is empty"),
        ({"lengths": [300]}, "leaves none of the 300 samples"),
        ({"lengths": "6h"}, "X has no dates"),
        ({"by": "station"}, "by must be one of"),
        ({"X": np.full((9, 5), np.nan)}, "all NaN"),
        ({"X": np.full((9, 5), np.inf)}, "infinity"),
    ],
)
def test_bad_requests_are_refused(of_twins, arguments, message):
    with pytest.raises(ValueError, match=message):
        of_twins.gap_table(**{"X": twins(seed=1), **arguments})


def test_a_length_that_has_no_room_is_warned_of(of_twins):
    X = twins(40, seed=1)
    X[1::2] = X[-2] = X[0] = np.nan
    with pytest.warns(UserWarning, match=r"no room.*\[1\]"):
        table = of_twins.gap_table(X, lengths=[1, 3])
    assert table["count"][1] == 0
    assert table["rmse"].isna().tolist() == [True, False]


def test_a_verbose_fit_ends_with_its_choice_and_its_gain(capsys):
    TensorImputer().fit(twins(60))
    assert not capsys.readouterr().err
    TensorImputer(verbose=1).fit(100 * twins(60))
    text = capsys.readouterr().err
    assert "Within a sample: " in text
    found = re.search(r"values: (\S+), against (\S+) for the mean", text)
    assert 8 < float(found[1]) < 40
    assert 70 < float(found[2]) < 130

    TensorImputer(history=1, periods=[24], verbose=1).fit(walks(80)[["a"]])
    text = capsys.readouterr().err
    assert "cycles of 24 rows" in text
    assert "for linear interpolation" in text
