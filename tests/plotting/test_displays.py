from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sksampling import GreedyFPSampler, MSEGreedySampler, PointSampler
from sksampling.plotting import (
    DesignDisplay,
    ErrorCurveDisplay,
    ExpectedErrorDisplay,
    ReconstructionDisplay,
)

from ..cases import fields
from ..placement.quick import few_restarts  # noqa: F401


def test_the_design_is_drawn_at_real_coordinates_and_not_on_land():
    coords = {"lat": np.linspace(30, -30, 7), "lon": np.arange(9) ** 2}
    X = xr.DataArray(fields(), coords, ("time", "lat", "lon"))
    X[:, 0, 2] = np.nan
    sampler = GreedyFPSampler(
        2, 8, min_per_mode=4, include={"lat": [30.0], 1: [2]}
    ).fit(X)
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
    ax = DesignDisplay.from_estimator(MSEGreedySampler(sample_dim="site").fit(X)).ax_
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


def test_a_frozen_sampler_is_drawn():
    X = fields(shape=(9,))
    frozen = FrozenEstimator(PointSampler(2).fit(X))
    assert len(DesignDisplay.from_estimator(frozen).labels_) == 2
    assert len(ExpectedErrorDisplay.from_estimator(frozen).errors) == 2
    assert ReconstructionDisplay.from_estimator(frozen, X, place=0).names == ["entry 0"]


def test_refusals():
    X = fields()
    sampler = GreedyFPSampler().fit(X)
    with pytest.raises(NotFittedError):
        DesignDisplay.from_estimator(GreedyFPSampler())
    with pytest.raises(TypeError, match="must be a sampler"):
        DesignDisplay.from_estimator(make_pipeline(sampler))
    dataset = xr.Dataset({"heat": (("time", "y", "x"), X)})
    with pytest.raises(ValueError, match="X is a Dataset"):
        ErrorCurveDisplay.from_estimator(sampler, dataset, param_range=[6])
    with pytest.raises(ValueError, match="from 0 to 1"):
        DesignDisplay.from_estimator(sampler, modes=(0, 2))
    with pytest.raises(ValueError, match="3 x 4 axes; got 2"):
        ReconstructionDisplay.from_estimator(sampler, X, ax=plt.subplots(2)[1])


@pytest.fixture
def stations():
    rng = np.random.default_rng(0)
    coords = {
        "station": [f"s{i}" for i in range(12)],
        "lat": ("station", np.linspace(55, 65, 12)[rng.permutation(12)]),
        "lon": ("station", rng.uniform(0, 20, 12)),
    }
    return xr.DataArray(fields(shape=(12,), rank=5), coords, ("time", "station"))


def test_stations_are_drawn_where_they_stand_with_their_ranks(stations):
    sampler = PointSampler(4).fit(stations)
    display = DesignDisplay.from_estimator(sampler, field="std")
    display.figure_.canvas.draw()
    drawn = {int(label.get_text()): tuple(label.xy) for label in display.labels_}
    table = sampler.sensor_table()
    assert drawn == dict(zip(table["rank"], zip(table["lon"], table["lat"])))
    std = sampler.reconstruct(sampler.sample(stations), return_std=True)[1]
    assert_allclose(display.fields_[0].get_array(), std[0])
    assert display.ax_.get_aspect() == pytest.approx(2)  # at 60 degrees north


def test_reconstructions_are_matched_by_label(stations):
    sampler = PointSampler(4).fit(stations)
    display = ReconstructionDisplay.from_estimator(sampler, stations.sortby("lat").T)
    original, measured, rebuilt, _ = (a.get_array() for a in display.artists_[0])
    assert_allclose(original, stations[0])
    assert_array_equal(~measured.mask, sampler.get_support())
    assert_allclose(rebuilt, sampler.transform(stations)[0])


def test_given_positions_place_unlabelled_stations():
    positions = np.random.default_rng(0).random((12, 2))
    sampler = PointSampler(3, positions=positions, min_distance=0.1)
    display = DesignDisplay.from_estimator(sampler.fit(fields(shape=(12,), rank=5)))
    assert_allclose(display.markers_[0].get_offsets(), positions[sampler.get_support()])


def test_a_wide_map_keeps_its_aspect_and_is_stacked():
    coords = {"lon": np.arange(40) * 4.0, "lat": np.arange(-2.0, 3)}
    X = xr.DataArray(fields(shape=(40, 5)), coords, ("time", "lon", "lat"))
    axes = ReconstructionDisplay.from_estimator(PointSampler(4).fit(X), X).axes_
    assert axes.shape == (3, 4)
    assert axes[0, 0].get_subplotspec().get_geometry()[:2] == (12, 1)
    assert (axes[0, 0].get_aspect(), axes[0, 0].get_ylabel()) == (1, "lat")


@pytest.mark.parametrize("is_ragged", [False, True])
def test_one_variable_of_a_dataset_is_drawn(stations, is_ragged):
    dataset = xr.Dataset({"heat": stations, "pressure": 1e4 * stations[::-1]})
    sampler = GreedyFPSampler(reconstruction="bayes")
    if is_ragged:
        dataset["depth"] = ("time", "level"), fields(shape=(3,))
        sampler = PointSampler(6)
    sampler.fit(dataset)
    display = DesignDisplay.from_estimator(sampler, variable="pressure")
    assert_allclose(display.fields_[0].get_array(), dataset.pressure.var("time"))
    assert len(display.markers_[0].get_offsets()) == sampler.get_support()[12:24].sum()
    panels = ReconstructionDisplay.from_estimator(sampler, dataset, variable="pressure")
    assert_allclose(
        panels.artists_[0, 2].get_array(), sampler.transform(dataset).pressure[0]
    )
    with pytest.raises(ValueError, match="'heat', 'pressure'"):
        DesignDisplay.from_estimator(sampler, variable="wind")


def test_the_expected_error_is_drawn_for_each_site():
    costs = np.broadcast_to(np.arange(1.0, 10), (7, 9))
    sampler = PointSampler(3, costs=costs, read_whole=0).fit(fields())
    table = sampler.sensor_table()
    for against, x in ("number", table["rank"]), ("cost", table["cost"].cumsum()):
        line = ExpectedErrorDisplay.from_estimator(sampler, against=against).line_
        assert_allclose(line.get_data(), [x, table["expected_error"]])
    with pytest.raises(ValueError, match="fitted with costs"):
        ExpectedErrorDisplay.from_estimator(
            PointSampler(3).fit(fields()), against="cost"
        )
    with pytest.raises(TypeError, match="must be a PointSampler"):
        ExpectedErrorDisplay.from_estimator(GreedyFPSampler().fit(fields()))


@pytest.mark.parametrize("shape", [(30,), (7, 9)])
def test_faulty_readings_are_crossed_out_and_spare_the_colours(shape):
    X = fields(shape=shape)
    sampler = PointSampler(8, on_fault="drop").fit(X)
    place = np.unravel_index(sampler.ranking_[2], shape)
    X[(1, *place)] = -999
    display = ReconstructionDisplay.from_estimator(sampler, X, n_samples=2)
    assert [len(crosses.get_offsets()) for crosses in display.crosses_] == [0, 1]
    assert display.crosses_[1].get_offsets()[0, 0] == place[-1]
    assert_allclose(display.reconstruction, sampler.transform(X[:2]))
    if len(shape) == 2:
        assert display.artists_[1, 0].get_clim()[0] > -50


def test_places_without_a_record_are_drawn_with_their_sensors():
    X = fields().cumsum(axis=1).cumsum(axis=2)
    record = np.where(np.arange(9) % 2, np.nan, X)
    sampler = PointSampler(5, interpolate=True, include=[1]).fit(record)
    design = DesignDisplay.from_estimator(sampler)
    std = design.fields_[0].get_array().filled(np.nan)
    assert np.isfinite(std).all()
    assert std[0, 1] < 1e-3 * std.max()
    for display in design, DesignDisplay.from_estimator(sampler, field="variance"):
        assert [1, 0] in display.markers_[0].get_offsets().tolist()
        assert len(display.labels_) == 5
    panels = ReconstructionDisplay.from_estimator(sampler, X)
    assert_allclose(panels.artists_[0, 2].get_array(), sampler.transform(X)[0])


@pytest.fixture(scope="module")
def crowded():
    """A network with half of its stations in one town, and latitude given first."""
    rng = np.random.default_rng(0)
    names = [f"Station {number}" for number in range(24)]
    where = rng.normal(size=(24, 2)) * np.repeat([[0.08], [1]], 12, axis=0) + [50, 8]
    where = pd.DataFrame(where, names, ["lat", "lon"])
    X = pd.DataFrame(fields(shape=(24,), rank=20), columns=names)
    return PointSampler(16, include=names[:6], positions=where).fit(X)


def test_no_label_covers_another_at_any_size(crowded):
    display = DesignDisplay.from_estimator(crowded)
    for size, least_named in ((8, 7), 16), ((4, 3), 3):
        display.figure_.set_size_inches(size)
        display.figure_.draw_without_rendering()
        names = [name for name in display.name_labels_ if name.get_visible()]
        boxes = [text.get_window_extent() for text in display.labels_ + names]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert len(names) >= least_named


def test_stations_have_their_names_and_old_ones_look_different(crowded):
    display = DesignDisplay.from_estimator(crowded, field="expected_rmse")
    table = crowded.sensor_table()
    texts = zip(display.labels_, display.name_labels_)
    drawn = {(int(rank.get_text()), name.get_text(), *name.xy) for rank, name in texts}
    assert drawn == set(zip(*(table[key] for key in ("rank", "column", "lon", "lat"))))
    assert len({name.get_text() for name in display.name_labels_}) == 24
    assert_allclose(display.fields_[0].get_array(), crowded.expected_rmse_)
    is_red = display.markers_[0].get_edgecolor()[:, 0] == 1
    assert_array_equal(is_red, crowded.get_support(indices=True) >= 6)
    legend = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert legend == ["Included", "Chosen"]


def test_new_sites_are_numbered_however_many_are_included():
    ranks = np.arange(1, 61)
    display = DesignDisplay(
        field=np.ones((8, 8)), points=ranks, ranks=ranks, included=ranks < 59
    ).plot()
    assert [label.get_text() for label in display.labels_[:3]] == ["59", "60", "1"]


def test_complex_values_are_drawn_by_their_magnitude():
    X = fields(shape=(9,)) + 1j * fields(shape=(9,), seed=1)
    sampler = PointSampler(2, allow_complex=True).fit(X)
    design = DesignDisplay.from_estimator(sampler, field="mean")
    assert_allclose(design.fields_[0].get_ydata(), abs(X.mean(axis=0)))
    panels = ReconstructionDisplay.from_estimator(sampler, X, n_samples=1)
    assert_allclose(panels.artists_[0, 3].get_ydata(), abs(sampler.transform(X) - X)[0])
    with pytest.raises(ValueError, match="data are complex"):
        ReconstructionDisplay.from_estimator(sampler, X, place=0)
