"""The sampler that plans a network of free points."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._data import Layout
from .._utils.arrays import read_only
from .._utils.parameters import (
    check_integer,
    check_real,
    fill_unmeasurable,
    fix_seed,
)
from .._utils.typing import Array, Seed
from . import tables
from .docs import shared_docs
from .max_rmse import RmseLimit
from .places import read_places
from .point_rule import PointRule
from .sites import read_sites, read_spacing
from .solve import Rule
from .targets import ObjectiveMixin
from .weights import read_weights


@shared_docs
class PointSampler(ObjectiveMixin):
    """Place free points where they leave the least error, within a plan's limits.

    The search adds sites greedily and then exchanges them, under all limits at once.
    Limits that cannot be met together are refused. A *map* is an array of one sample's
    shape, a flat one, or a labelled object that is matched by its labels.

    Parameters
    ----------
    n_points : int, default=None
        The number of sites, with the included ones. Beside `max_cost`, `max_error` or
        `max_rmse` it is an upper limit. With none of the four, it is 1.5 times the
        number of directions that hold 95% of the variance, at most 100 and at most half
        of the sites.
    max_cost : float, default=None
        The most that the sites may cost together, with the included ones.
    max_error : float, default=None
        Take the fewest sites whose `expected_error_` is at most this. If `n_points` or
        `max_cost` stops short of it there is a warning, and if nothing can reach it an
        error.
    max_rmse : float or map, default=None
        Take the fewest sites with which no entry's `expected_rmse_` is above this, in
        the data's units. NaN in a map is no limit. If it is not met, the warning or
        the error, as for `max_error`, names the places.
    costs : map, default=None
        The price of a sensor at each place. It steers the search through `max_cost`.
    weights : map, default=None
        How much the squared error at each entry counts. By default all count alike,
        and each variable of a Dataset by its own variance. Weights that all variables
        share multiply that scaling, and weights given by variable replace it.
    include : boolean map, labels or flat indices, default=None
        The sensors that are in place. They lead the ranking. Each `fit` and
        `partial_fit` chooses all the others afresh, so name the installed ones here.
    exclude : boolean map, labels or flat indices, default=None
        The places that are out of reach. They are still rebuilt.
    min_distance : float, default=None
        The least distance between two sites. Included ones may be nearer to each other.
    positions : array-like of shape (N_1, ..., N_R, n_axes), default=None
        Where the entries are; also flat, labelled, or the names of coordinates. None
        is their indices or, for "haversine", the data's latitude and longitude. A
        GeoDataFrame gives its points; with a geographic CRS the metric is "haversine".
    metric : {"euclidean", "haversine"}, default="euclidean"
        "haversine" takes latitude and longitude in degrees, and kilometres.
    interpolate : bool or boolean map, default=False
        Whether, or where, to rebuild the entries that are NaN in all training samples,
        and to allow sensors there. They are kriged from the others, by `positions` and
        `covariates`. One training sample is then enough.
    covariates : array-like of shape (N_1, ..., N_R, n_covariates), default=None
        What else is known of every place, such as its altitude, in the forms that
        `positions` takes. Only `interpolate` uses it.
    regions : list of (boolean map, least, most), default=None
        Bounds on the number of sites in each region. Regions may overlap, and None is
        no bound.
    read_whole : int, str or sequence of them, default=None
        The modes that one sensor reads whole, such as the variables of a station. A
        site costs the highest price among its entries, and is included, excluded or
        in a region if any of them is.
    objective : str, default="reconstruction"
        What the readings should do best: rebuild the tensor ("reconstruction"), tell
        apart the classes in `y` by a linear classifier ("classification"), or predict
        the one or more targets in `y` by a linear regression ("regression"). Each
        target counts alike, whatever its units.
    {reconstruction}
    {data}
    random_state : int, Generator, RandomState or None, default=0
        Seeds the restarts of the search.

    Attributes
    ----------
    ranking_ : ndarray of shape (n_measurements,)
        The measured flat indices, site by site, the most useful first.
    expected_error_ : ndarray of shape (n_measurements,)
        Entry k is the weighted squared error expected on new data from
        ``ranking_[: k + 1]``, as a share of the mean predictor's. It is
        cross-validated.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import PointSampler
    >>> X = load_digits().images
    >>> sampler = PointSampler(12, min_distance=1.4).fit(X[:1500])
    >>> sampler.sample(X[1500:]).shape
    (297, 12)
    >>> print(sampler.expected_error_[-1].round(1))
    0.3
    """

    _takes_ragged = True

    def __init__(
        self,
        n_points: int | None = None,
        *,
        max_cost: float | None = None,
        max_error: float | None = None,
        max_rmse: Any = None,
        costs: Any = None,
        weights: Any = None,
        include: Any = None,
        exclude: Any = None,
        min_distance: float | None = None,
        positions: Any = None,
        metric: str = "euclidean",
        interpolate: Any = False,
        covariates: Any = None,
        regions: Sequence[tuple[Any, int | None, int | None]] | None = None,
        read_whole: Any = None,
        objective: str = "reconstruction",
        tensor_shape: Sequence[int] | None = None,
        sample_dim: Hashable = None,
        center: bool = True,
        reconstruction: str = "bayes",
        noise_variance: Any = 0.0,
        history: int = 0,
        on_fault: str = "warn",
        valid_range: tuple[Any, Any] | None = None,
        allow_complex: bool = False,
        bounds: tuple[Any, Any] | None = None,
        verbose: int = 0,
        random_state: Seed = 0,
    ) -> None:
        self._set_arguments(locals())

    @property
    def ranking_(self) -> Array:
        """The measured flat indices, site by site, the most useful first."""
        return read_only(self._solution.report.entries)

    @property
    def expected_error_(self) -> Array:
        """The error expected from the first k measurements, over the mean's."""
        return self._solution.report.errors.copy()

    def sensor_table(self) -> Any:
        """List the chosen sites, the most useful first.

        Returns
        -------
        pandas.DataFrame, or polars.DataFrame if only that is installed
            A row for each site: its ``rank`` from 1, its labels and coordinates (or
            its index in each mode), any `positions`, its ``cost`` (1 without `costs`),
            the ``expected_error`` of the sites up to it, and whether it was
            ``included``.
        """
        layout = self._fitted.layout
        positions = tables.given_positions(self, layout)
        ranking = self._solution.report
        return tables.sensor_table(layout, ranking, self._is_included(), positions)

    def _is_included(self) -> Array:
        """Tell for each ranked site whether it was in `include`."""
        ranking = self._solution.report
        if ranking.n_included is not None:
            return np.arange(len(ranking.site_errors)) < ranking.n_included
        # The fits of older formats have it as a parameter alone.
        included = self._fitted.layout.point_places(self.include, "include").ravel()
        return np.bincount(ranking.ranks, included[ranking.entries]) > 0

    def _rule(self, layout: Layout) -> Rule:
        """Check the parameters, and refuse limits that no data could make feasible."""
        n_points = max_error = max_rmse = max_cost = None
        if self.n_points is not None:
            n_points = check_integer(self.n_points, "n_points")
        if self.max_error is not None:
            max_error = check_real(self.max_error, "max_error", 0, 1, "(]")
        if self.max_rmse is not None:
            max_rmse = RmseLimit.read(layout, self.max_rmse)
        if self.max_cost is not None:
            max_cost = check_real(self.max_cost, "max_cost", 0, math.inf, "[)")
            if self.costs is None:
                raise ValueError(
                    "max_cost needs costs, the price of a sensor at each place. To "
                    "limit the number of sensors, use n_points."
                )
        sites = read_sites(
            layout,
            read_whole=self.read_whole,
            include=self.include,
            exclude=self.exclude,
            costs=self.costs,
            regions=self.regions,
            positions=read_spacing(
                layout, self.min_distance, self.positions, self.metric
            ),
        )
        weights = read_weights(layout, self.weights)
        seed = fix_seed(self.random_state)
        places = read_places(
            layout, self.interpolate, self.positions, self.metric, self.covariates
        )
        if places:
            noise = self._noise_variance(layout)
            fill_unmeasurable(noise, places.wanted, "noise_variance")
        rule = PointRule(
            sites=sites,
            n_points=n_points,
            max_cost=max_cost,
            max_error=max_error,
            max_rmse=max_rmse,
            weights=weights,
            variables=layout.variables,
            seed=seed,
            places=places,
        )
        rule.limits(valid=None)
        return rule
