"""The fitted attributes of every sampler: read-only views of its fit."""

from collections.abc import Hashable

from sklearn.utils.validation import check_is_fitted

from .._utils.arrays import read_only
from .._utils.progress import reporting
from .._utils.typing import Array
from .fit import Fit
from .mixins import TensorTransformer
from .solve import Solution


class FittedAttributes(TensorTransformer):
    """Reading one before `fit` raises a NotFittedError, which is an AttributeError."""

    _fit: Fit
    verbose: int

    @property
    def _fitted(self) -> Fit:
        if "_fit" not in vars(self):  # scikit-learn's check is too slow for live use
            check_is_fitted(self)
        return self._fit

    @property
    def _solved_fit(self) -> Fit:
        """The fit, once a stream has chosen its sensors and shown its progress."""
        if not (fit := self._fitted).is_solved:
            with reporting(self.verbose):
                _ = fit.solution
        return fit

    @property
    def _solution(self) -> Solution:
        return self._solved_fit.solution

    @property
    def n_samples_seen_(self) -> int:
        return self._fitted.moments.n_samples

    @property
    def coords_(self) -> dict[Hashable, Array]:
        return self._fitted.layout.coords(self._solution.support)

    @property
    def n_measurements_(self) -> int:
        return int(self._solution.decoder.usable.sum())

    @property
    def mean_(self) -> Array:
        solution = self._solution
        return read_only(solution.decoder.mean.reshape(solution.support.shape))

    @property
    def variance_(self) -> Array:
        return read_only(self._solution.variance)

    @property
    def sketch_error_(self) -> float:
        return self._solution.sketch_error
