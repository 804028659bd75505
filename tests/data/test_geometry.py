"""GeoDataFrames as positions."""

import geopandas
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling import PointSampler
from sksampling._data import Layout

from .cases import NAMES, stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = stations()
DEGREES = np.c_[X.lat, X.lon]
SITES = geopandas.GeoDataFrame(
    {"station": NAMES, "altitude": np.arange(8.0), "operator": "city"},
    geometry=geopandas.points_from_xy(X.lon, X.lat),
    crs=4326,
)
FORMS = {
    "column": SITES[::-1],
    "index": SITES.set_index("station")[::-1],
    "series": SITES.set_index("station").geometry[::-1],
    "in order": SITES.geometry,
    "projected": SITES.to_crs(32638).assign(lat=0.0)[::-1],
    "no CRS": SITES.set_crs(None, allow_override=True),
}


@pytest.mark.parametrize("data", [X, X.to_pandas()], ids=["xarray", "pandas"])
@pytest.mark.parametrize("sites", FORMS.values(), ids=FORMS)
def test_points_are_matched_by_their_labels(data, sites):
    positions = Layout.learn(data).read_positions(sites, metric="haversine")
    assert_allclose(positions, DEGREES)


def test_the_crs_gives_the_metric_and_the_names():
    layout, projected = Layout.learn(X), SITES.to_crs(32638)
    assert layout.metric_for(SITES, "euclidean") == "haversine"
    assert layout.metric_for(projected, "euclidean") == "euclidean"
    assert_allclose(layout.read_positions(projected), projected.get_coordinates())
    assert list(layout.position_columns(SITES)) == ["lat", "lon"]
    assert list(layout.position_columns(projected)) == ["x", "y"]
    assert list(layout.position_columns(DEGREES, "haversine")) == ["lat", "lon"]
    assert list(layout.position_columns(DEGREES)) == ["position_0", "position_1"]


def test_a_sampler_spaces_geographic_points_in_kilometres():
    expected = PointSampler(3, positions=DEGREES, metric="haversine", min_distance=400)
    sampler = PointSampler(3, positions=SITES[::-1], min_distance=400)
    assert_allclose(sampler.fit(X).ranking_, expected.fit(X).ranking_)


def test_other_arguments_pass_over_the_geometry():
    layout, sites = Layout.learn(X), SITES.drop(columns="operator")[::-1]
    assert_allclose(layout.read_covariates(sites)[:, 0], range(8))
    assert_allclose(layout.read_map(sites, "costs"), range(8))
    assert np.flatnonzero(layout.point_places(sites[:2], "include")).tolist() == [6, 7]


def test_a_missing_point_is_nan_and_an_area_is_refused():
    layout, projected = Layout.learn(X), SITES.to_crs(32638)
    with pytest.raises(ValueError, match=r"Polygon.*representative_point"):
        layout.read_positions(projected.buffer(1))
    projected.loc[2, "geometry"] = None
    assert np.isnan(layout.read_positions(projected)[2]).all()
