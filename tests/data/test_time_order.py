"""Times, and the readings that lead into a call."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sksampling._data import Layout
from sksampling._utils.support import Support

SUPPORT = Support.from_grid((3,), (np.arange(3),))


def lead_in(past, Y):
    return Layout.learn(Y).lead_in(past, Y, SUPPORT, np.ones(3, dtype=bool), 4)


@pytest.fixture(params=["table", "dataarray", "turned"])
def log(request):
    times = pd.date_range("2020-01-01", periods=10, freq="MS", name="time")
    table = pd.DataFrame(np.arange(30.0).reshape(10, 3), times, list("abc"))
    if request.param == "table":
        return table.iloc.__getitem__
    array = xr.DataArray(table, dims=("time", "station"))
    return lambda rows: (
        array[rows].T if rows.start == 0 and request.param == "turned" else array[rows]
    )


@pytest.mark.filterwarnings("error")
def test_only_the_end_of_the_past_is_read(log):
    expected = np.arange(12, 24).reshape(4, 3)
    assert_array_equal(lead_in(log(slice(0, 8)), log(slice(8, 10))), expected)
    assert lead_in(log(slice(0, 0)), log(slice(8, 10))) is None


def test_a_past_that_overlaps_the_present_is_refused(log):
    with pytest.raises(ValueError, match=r"2020-09-01 .* follows 2020-10-01"):
        lead_in(log(slice(0, 10)), log(slice(8, 10)))


def test_skipped_times_are_pointed_out(log):
    with pytest.warns(UserWarning, match="evenly spaced, but 2020-09-01"):
        lead_in(log(slice(0, 6)), log(slice(8, 10)))
