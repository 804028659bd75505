"""The fitted attributes of every sampler: read-only views of its fit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils.arrays import read_only
from .._utils.progress import reporting
from .._utils.typing import Array
from . import tables
from .fit import Fit
from .mixins import TensorTransformer
from .solve import Solution


class FittedAttributes(TensorTransformer):
    """Reading one before `fit` raises a NotFittedError, which is an AttributeError."""

    _fit: Fit
    verbose: int

    @property
    def _fitted(self) -> Fit:
        """The fit, in which a stream may not have chosen its sensors yet."""
        if "_fit" not in vars(self):  # scikit-learn's check is too slow for live use
            check_is_fitted(self)
        return self._fit

    @property
    def _solved_fit(self) -> Fit:
        """The fit, once a stream has chosen its sensors and shown its progress."""
        fit = self._fitted
        if not fit.is_solved:
            with reporting(self.verbose):
                solution = fit.solution
            fit.layout.warn_of_unfilled(np.isnan(solution.decoder.mean))
        return fit

    @property
    def _solution(self) -> Solution:
        """Where to measure, and how to rebuild."""
        return self._solved_fit.solution

    @property
    def n_samples_seen_(self) -> int:
        """The number of training tensors."""
        return self._fitted.moments.n_samples

    @property
    def coords_(self) -> dict[Hashable, Array]:
        """What is measured, along each dimension."""
        return self._fitted.layout.coords(self._solution.support)

    @property
    def n_measurements_(self) -> int:
        """The entries measured, less those that are missing in every sample."""
        return int(self._solution.decoder.usable.sum())

    @property
    def mean_(self) -> Array:
        """The tensor that the model is centred on."""
        solution = self._solution
        return read_only(solution.decoder.mean.reshape(solution.support.shape))

    @property
    def variance_(self) -> Array:
        """The training variance of each entry."""
        return read_only(self._solution.variance)

    @property
    def expected_rmse_(self) -> Array:
        """The error to expect at each entry on later data, in the data's units."""
        return read_only(
            self._solved_fit.place_summary.rmse.reshape(self.tensor_shape_)
        )

    @property
    def sketch_error_(self) -> float:
        """The share of the variance that the sketch of the covariance dropped."""
        return self._solution.sketch_error

    def place_table(self) -> Any:
        """List what is lost at each entry, and which sensor stands in for it.

        Returns
        -------
        pandas.DataFrame, or polars.DataFrame if only that is installed
            A row for each entry, in flat order. After its labels and coordinates (or
            its index in each mode) and any `positions`, the columns are:

            - ``sensor``: whether it is measured.
            - ``std``: its standard deviation in training, which is about the error of
              answering with its mean. NaN without a record.
            - ``expected_rmse``: its ``expected_rmse_``.
            - ``substitute``: the label of the sensor that is most correlated with it,
              as a tuple if it has several. A sensor is its own substitute, and an entry
              that no sensor tells of has none. Without a record to correlate, it is the
              sensor that moves its estimate most.
        """
        fit = self._solved_fit
        return tables.place_table(fit, tables.given_positions(self, fit.layout))
