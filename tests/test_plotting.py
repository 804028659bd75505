import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sksampling import GreedyFPSampler, MSEGreedySampler
from sksampling.plotting import DesignDisplay, ErrorCurveDisplay, ReconstructionDisplay

from .samplers.cases import fields


def test_the_design_is_drawn_at_real_coordinates_and_not_on_land():
    coords = {"lat": np.linspace(30, -30, 7), "lon": np.arange(9) ** 2}
    X = xr.DataArray(fields(), coords, ("time", "lat", "lon"))
    X[:, 0, 2] = np.nan
    sampler = GreedyFPSampler(2, 8, min_per_mode=4, include={0: [0], 1: [2]}).fit(X)
    _, ax = plt.subplots()
    display = DesignDisplay.from_estimator(sampler, field="mean", ax=ax)
    expected = {(x, y) for x in sampler.coords_["lon"] for y in sampler.coords_["lat"]}
    assert set(map(tuple, display.markers_[0].get_offsets())) == expected - {(4, 30)}
    assert_allclose(display.fields_[0].get_array().filled(np.nan), X.mean("time"))
    assert display.ax_ is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert not ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("shape", "modes", "last_mode", "n_panels"),
    [
        ((9,), None, 0, 1),
        ((1, 9), None, 1, 1),
        ((4, 5, 6, 7), None, 3, 3),
        ((4, 5, 6), (2, 0), 1, 2),
    ],
)
def test_other_modes_get_profiles(shape, modes, last_mode, n_panels):
    X = fields(shape=shape)
    sampler = MSEGreedySampler().fit(X)
    display = DesignDisplay.from_estimator(sampler, modes=modes, ax=plt.subplots()[1])
    display.figure_.canvas.draw()
    assert len(display.axes_) == n_panels
    others = tuple(np.delete(range(len(shape)), last_mode))
    assert_allclose(display.fields_[-1].get_ydata(), X.var(axis=0).mean(axis=others))
    marked = display.markers_[-1].get_offsets()[:, 0]
    assert_array_equal(marked, sampler.indices_[last_mode])


def test_text_and_dates_label_the_ticks():
    days = np.arange("2020-01-01", "2020-01-08", dtype="datetime64[D]")
    coords = {"day": days.astype("datetime64[ns]"), "band": list("abcdefghi")}
    X = xr.DataArray(fields(), coords, ("site", "day", "band"))
    ax = DesignDisplay.from_estimator(MSEGreedySampler().fit(X)).ax_
    assert [tick.get_text() for tick in ax.get_xticklabels()] == coords["band"]
    assert ax.get_yticklabels()[0].get_text() == "2020-01-01"


@pytest.mark.parametrize(
    ("shape", "kind"), [((9,), "error"), ((7, 50), "std"), ((5, 6, 7), "error")]
)
def test_reconstruction_panels(shape, kind):
    X = fields(shape=shape)
    sampler = MSEGreedySampler(ranks=2).fit(X)
    display = ReconstructionDisplay.from_estimator(
        sampler, X.reshape(60, -1), n_samples=2, kind=kind
    )
    display.figure_.canvas.draw()
    result, std = sampler.reconstruct(sampler.sample(X), return_std=True)
    measured = np.where(sampler.get_support().reshape(shape), X, np.nan)
    columns = X, measured, result, std if kind == "std" else result - X
    through = [rows[len(rows) // 2] for rows in sampler.indices_[2:]]
    for artist, expected in zip(display.artists_[1], columns, strict=True):
        drawn = artist.get_ydata() if len(shape) == 1 else artist.get_array()
        assert_allclose(drawn.filled(np.nan), expected[(1, ..., *through)], atol=1e-12)


def test_error_curves():
    X, samplers = fields(), [GreedyFPSampler(1), GreedyFPSampler(2, min_per_mode=3)]
    display = ErrorCurveDisplay.from_estimator(samplers, X, param_range=[7, 6], cv=3)
    scores = cross_val_score(GreedyFPSampler(2, 6, min_per_mode=3), X, cv=3)
    assert_array_equal(display.lines_[1].get_xdata(), [9, 12])
    assert display.lines_[1].get_ydata()[0] == pytest.approx(-scores.mean())
    assert display.lines_[0].get_label() == "GreedyFPSampler(ranks=1)"


def test_refusals():
    X = fields()
    sampler = GreedyFPSampler().fit(X)
    with pytest.raises(NotFittedError):
        DesignDisplay.from_estimator(GreedyFPSampler())
    with pytest.raises(TypeError, match="must be a sampler"):
        DesignDisplay.from_estimator(make_pipeline(sampler))
    with pytest.raises(ValueError, match="from 0 to 1"):
        DesignDisplay.from_estimator(sampler, modes=(0, 2))
    with pytest.raises(ValueError, match="3 x 4 axes; got 2"):
        ReconstructionDisplay.from_estimator(sampler, X, ax=plt.subplots(2)[1])
