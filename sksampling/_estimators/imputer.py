"""Fill the gaps of tensors from whatever was read."""

import copy
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from .._data import Layout
from .._data.times.samples import SampleTimes
from .._data.times.spans import is_span
from .._inference.imputation.held_out_errors import collecting_errors
from .._utils.arrays import read_only
from .._utils.parameters import check_integer, check_option, check_seed, fix_seed
from .._utils.progress import reporting
from .._utils.typing import Array, Seed
from .bounds import read_bounds
from .faults import ImputerFaultsMixin, check_on_fault
from .fit_summary import print_summary
from .gap_report import GapReportMixin
from .imputer_fit import Call, ImputerFit, ImputerRequest, learn_imputer, read_rows
from .imputer_time import Timing, read_periods, read_training_times
from .mixins import TensorTransformer
from .places import read_places


class TensorImputer(GapReportMixin, ImputerFaultsMixin, TensorTransformer):
    """Fill every gap from whatever was read, with error bars and draws.

    Each sample may have its own gaps: sensors that fail or move, clouds, or whole
    samples. The imputer learns how the entries vary together, also from data with
    gaps. It chooses what helps by hiding known values, and sets its error bars by how
    far it missed them. See :doc:`/imputation`.

    Parameters
    ----------
    history : int, default=0
        Above 0, the samples are in time order, and the dynamics may have up to so many
        lags. A time index may be uneven. Every sample before and after a gap informs
        it, and samples of NaN at the end are a forecast. See :doc:`/time`.
    causal : bool, default=False
        If true, a sample's result never depends on later samples of the same call.
    periods : "auto", list or None, default="auto"
        With `history`, the cycles of the mean: their lengths in rows, or as spans such
        as "1D" or "365.25D". "auto" finds them, and None has none.
    max_gap : int, span or None, default=None
        A run of NaN at one entry that is longer than so many rows, or than a span such
        as "6h", stays NaN as a whole.
    tensor_shape : sequence of int, default=None
        The shape of one sample when X is flat (C order).
    sample_dim : hashable, default=None
        The name of the dimension that runs over samples. None is the first.
    noise_variance : float or array-like, default=0.0
        The variance of noise that later readings have and the training data lack: one
        number, or one for each entry. Noisy readings count less, and are still kept.
    bounds : (low, high), default=None
        Filled values and their draws stay within these. Each is a number, one for each
        entry, or None for no bound.
    on_fault : {"warn", "drop", "ignore"}, default="warn"
        What to do with a value that cannot be right, in training data or in readings.
        "warn" changes no result, and warns of blatant faults such as a -999 or a long
        frozen run. "drop" fills those like gaps, and also spikes and values that the
        other entries contradict.
    valid_range : (low, high), default=None
        A value outside these is a blatant fault, in training data and in readings. They
        take the forms of `bounds`.
    interpolate : bool or array-like of bool, default=False
        Whether to fill the entries that no training sample has, from those near them.
        A boolean map says which.
    positions : array-like, default=None
        Where each entry is, for `interpolate`, as in :class:`PointSampler`.
    metric : {"euclidean", "haversine"}, default="euclidean"
        With "haversine", positions are latitude and longitude in degrees.
    covariates : array-like, default=None
        What else is known of every place, such as altitude, in the forms that
        `positions` takes.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the choice of the values that `fit` hides.
    verbose : int, default=0
        1 reports the stages of a fit, and ends with what it chose and what it gained
        over the plain methods. It needs tqdm.

    Attributes
    ----------
    mean_ : ndarray of shape (N_1, ..., N_R)
        The training mean. It is NaN at the entries that are never filled.
    periods_ : list of float
        The lengths of the mean's cycles in rows, shortest first. With uneven times, a
        row is their usual step.
    tensor_shape_ : tuple of int
        The shape of one sample.
    n_samples_seen_ : int
        The number of training tensors.
    n_features_in_ : int
        The number of entries in one sample.
    feature_names_in_ : ndarray of str
        The column names, if X had them.

    See Also
    --------
    PointSampler : Choose the entries to measure, and rebuild the rest from them.

    Examples
    --------
    >>> import numpy as np
    >>> from sksampling import TensorImputer
    >>> X = np.sin(np.arange(200)[:, None] / 5 + np.arange(4))
    >>> gappy = X.copy()
    >>> gappy[50:60, :2] = gappy[-3:] = np.nan
    >>> filled = TensorImputer(history=2).fit_transform(gappy)
    >>> bool(np.abs(filled - X).max() < 0.1)
    True
    """

    # A Pipeline could not pass on the pair that this gives, so it is not routed.
    __metadata_request__transform: ClassVar = {"return_std": UNUSED}

    _fit: ImputerFit

    history: int
    causal: bool
    periods: Any
    max_gap: Any
    sample_dim: Hashable
    bounds: Any
    on_fault: str
    valid_range: Any
    interpolate: Any
    positions: Any
    metric: str
    covariates: Any
    random_state: Seed
    verbose: int

    def __init__(
        self,
        *,
        history: int = 0,
        causal: bool = False,
        periods: Any = "auto",
        max_gap: Any = None,
        tensor_shape: Any = None,
        sample_dim: Hashable = None,
        noise_variance: Any = 0.0,
        bounds: Any = None,
        on_fault: str = "warn",
        valid_range: tuple[Any, Any] | None = None,
        interpolate: Any = False,
        positions: Any = None,
        metric: str = "euclidean",
        covariates: Any = None,
        random_state: Seed = 0,
        verbose: int = 0,
    ) -> None:
        self._set_arguments(locals())

    def fit(self, X: Any, y: Any = None) -> "TensorImputer":
        """Learn how the entries vary together.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors, which are read into memory. NaN or a mask marks a missing
            entry. A sample of NaN is an outage.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted imputer. If fitting fails, the imputer stays as it was.
        """
        self._learn(X)
        return self

    def transform(self, X: Any, return_std: bool = False) -> Any:
        """Keep what was read, and fill every NaN from it.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors with gaps. With `history`, they are a series of their own: include
            the earlier samples that should inform it.
        return_std : bool, default=False
            Whether to return error bars too.

        Returns
        -------
        X : array of the same shape
            The filled tensors. An entry that no training tensor had stays NaN, unless
            `interpolate` is set. xarray objects keep their labels, tables follow
            :meth:`set_output`, and a Dask array stays lazy.
        std : array of the same shape
            The estimated root mean squared error of each entry; at a reading, that of
            `noise_variance`. Only if `return_std` is true.
        """
        return self._fill(X, self.on_fault, bool(return_std))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and then fill the gaps of the training tensors.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors with gaps.
        y : None
            Ignored.

        Returns
        -------
        array of the same shape
            What :meth:`transform` gives.
        """
        has_warned = self._learn(X)
        return self._fill(X, "ignore" if has_warned else self.on_fault, False)

    def draw(self, X: Any, n_draws: int = 100, *, random_state: Seed = None) -> Any:
        """Draw whole tensors that agree with what was read.

        Their errors are correlated as the real ones are, so they give the uncertainty
        of a total, of an area's mean, or of passing a threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors with gaps.
        n_draws : int, default=100
            The number of draws of each.
        random_state : int, Generator, RandomState or None, default=None
            Seeds the draws.

        Returns
        -------
        array of shape (n_draws, n_samples, ...)
            The draws. In an xarray object they run along the dimension "draw".
        """
        fit = self._fitted
        count = check_integer(n_draws, "n_draws")
        call = Call(fit, X, self.on_fault)
        draw = partial(call.draw, count=count, rng=check_seed(random_state))
        return fit.layout.draw_from_samples(X, draw, **call.route)

    def compact(self) -> "TensorImputer":
        """Return a copy for deployment, which gives the same answers.

        It lacks the training samples that are kept to learn what a fault is. If the
        imputer fills gaps from similar training samples, those are part of its model
        and stay.

        Returns
        -------
        TensorImputer
            The copy.
        """
        twin = copy.copy(self)
        twin._fit = self._fitted.compact()
        return twin

    @property
    def mean_(self) -> Array:
        return read_only(self._fitted.imputation.mean.reshape(self.tensor_shape_))

    @property
    def periods_(self) -> list[float]:
        fit = self._fitted
        if fit.series is None or fit.timing is None:
            return []
        return [fit.timing.in_rows(period) for period in fit.series.periods]

    @property
    def n_samples_seen_(self) -> int:
        return self._fitted.n_samples

    @property
    def _fitted(self) -> ImputerFit:
        check_is_fitted(self)
        return self._fit

    def _fill(self, X: Any, on_fault: str, return_std: bool) -> Any:
        """Fill X, and do about its faults what `on_fault` says."""
        fit = self._fitted
        frame = self._frame(get_config()["transform_output"])
        call = Call(fit, X, on_fault)
        return fit.layout.fill(
            X, call.fill, return_std=return_std, frame=frame, **call.route
        )

    def _learn(self, X: Any) -> bool:
        """Fit, and tell whether a fault was warned of."""
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", low=0)
        request, times = self._request(X)
        rows = read_rows(request.layout, X)
        with reporting(self.verbose), collecting_errors() as reports:
            fit, has_warned = learn_imputer(request, rows, times)
        request.layout.warn_of_unfilled(np.isnan(fit.imputation.mean), in_arrays=True)
        self._fit = fit
        if self.verbose:
            print_summary(fit, self.periods_, reports)
        return has_warned

    def _request(
        self, X: Any, layout: Layout | None = None
    ) -> tuple[ImputerRequest, SampleTimes]:
        """Check the parameters against the labels of X. Also return its times."""
        history = check_integer(self.history, "history", low=0)
        check_option(self.causal, "causal", (True, False))
        layout = layout or Layout.learn(
            X,
            sample_dim=self.sample_dim,
            shape=self._declared_shape(),
            ragged=True,
            owner=type(self).__name__,
        )
        n_samples = layout.blocks(X).shape[0]
        times = SampleTimes.even(n_samples)
        if history or is_span(self.max_gap):
            layout, times = read_training_times(layout, X, n_samples)
        noise = np.broadcast_to(self._noise_variance(layout), layout.shape)
        timing = Timing.of(times, layout.timeline, self.max_gap)
        request = ImputerRequest(
            layout=layout,
            timing=timing,
            history=history,
            causal=bool(self.causal),
            periods=read_periods(self.periods, history, timing, times),
            noise=np.nan_to_num(noise.flatten()),
            bounds=read_bounds(layout, self.bounds),
            places=read_places(
                layout, self.interpolate, self.positions, self.metric, self.covariates
            ),
            on_fault=check_on_fault(self.on_fault),
            valid_range=self.valid_range,
            seed=fix_seed(self.random_state),
        )
        return request, times
