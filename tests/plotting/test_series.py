"""The display of one place over time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling.plotting import ReconstructionDisplay

from ..cases import fields

DAYS = pd.date_range("2020", periods=80, tz="Europe/Paris")
TABLE = pd.DataFrame(fields(80, (6,), rank=2), DAYS, list("abcdef"))


@pytest.mark.parametrize("on_fault", ["drop", "warn"])
@pytest.mark.filterwarnings("ignore:.*-999")
def test_a_filled_series_has_readings_fills_intervals_and_flags(on_fault):
    imputer = TensorImputer(on_fault=on_fault).fit(TABLE)
    X = TABLE.copy()
    X.iloc[10:15, 1] = np.nan
    X.iloc[40, 1] = -999
    display = ReconstructionDisplay.from_estimator(imputer, X.iloc[:, ::-1])
    display.figure_.draw_without_rendering()
    filled, std = imputer.transform(X, return_std=True)

    readings, fills, band = display.artists_[0]
    assert display.axes_[0, 0].get_title("left") == "b"
    assert list(readings.get_xdata()) == list(DAYS)
    assert_array_equal(readings.get_ydata(), X["b"].replace(-999, np.nan))
    assert_allclose(fills.get_ydata()[9:16], filled[9:16, 1])
    assert np.isnan(fills.get_ydata()[16:39]).all()
    assert np.isnan(fills.get_ydata()[40]) == (on_fault == "warn")
    top = band.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((filled + 1.96 * std)[9:16, 1].max())
    low = display.axes_[0, 0].get_ylim()[0]
    assert display.crosses_[0].get_offsets()[:, 1].tolist() == [low]
    assert low > -50


def test_a_closed_station_is_drawn_beside_what_it_read():
    X = xr.DataArray(TABLE.tz_localize(None), dims=("time", "station"))
    sampler = PointSampler(2, include=["a", "b"]).fit(X)
    X = X.copy()
    X[5, 0] = -999
    with pytest.warns(UserWarning, match="-999"):
        display = ReconstructionDisplay.from_estimator(sampler, X.T, place=["a", "e"])
    assert [len(crosses.get_offsets()) for crosses in display.crosses_] == [1, 0]
    assert_allclose(display.artists_[1, 0].get_ydata(), X[:, 4])
    assert_allclose(
        display.artists_[1, 1].get_ydata()[6:], sampler.transform(X[6:])[:, 4]
    )


def test_a_place_is_named_as_in_include():
    X = fields()
    sampler = PointSampler(2).fit(X)
    for place in 11, (1, 2):
        display = ReconstructionDisplay.from_estimator(sampler, X, place=place)
        assert_array_equal(display.original[:, 0], X[:, 1, 2])
    with pytest.raises(ValueError, match="it names 63"):
        ReconstructionDisplay.from_estimator(sampler, X, place=range(63))
