"""A sampler as a feature selector."""

from typing import Any

from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._utils.typing import Array
from .._utils.wrappers import innermost, unwrapped
from .base import BaseSampler


class SensorSelector(MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Hand a sampler's readings, not its reconstructions, to a Pipeline's next step.

    Parameters
    ----------
    sampler : sampler
        Chooses what to measure. It is cloned and fitted. It may be inside a search
        such as ``GridSearchCV``, or inside a ``FrozenEstimator`` to keep its fit.

    Attributes
    ----------
    sampler_ : sampler
        The fitted sampler, without any wrapper.
    n_features_in_ : int
        The number of entries in one sample.
    feature_names_in_ : ndarray of str
        The column names, if X had them.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import BayesRiskSampler, SensorSelector
    >>> X = load_digits().images
    >>> SensorSelector(BayesRiskSampler(max_measurements=20)).fit_transform(X).shape
    (1797, 20)
    """

    def __init__(self, sampler: BaseSampler) -> None:
        self.sampler = sampler

    def fit(self, X: Any, y: Any = None) -> "SensorSelector":
        """Fit a clone of the sampler.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors.
        y : array-like of shape (n_samples,), default=None
            Passed on to the sampler.

        Returns
        -------
        self
            The fitted selector.
        """
        if not isinstance(innermost(self.sampler), BaseSampler):
            raise TypeError(
                f"sampler must be one of sksampling's samplers; got {self.sampler!r}."
            )
        sampler = unwrapped(clone(self.sampler).fit(X, y))
        if not isinstance(sampler, BaseSampler):
            raise ValueError("A search for the sampler needs refit=True.")
        self.sampler_ = sampler
        return self

    def transform(self, X: Any) -> Array:
        """Read the entries that are measured.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors. The other entries are not read.

        Returns
        -------
        ndarray of shape (n_samples, n_measurements)
            The readings in the order of :meth:`get_support`, with NaN where missing.
        """
        check_is_fitted(self)
        return self.sampler_._readings(X)

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit a clone of the sampler, and read the entries that it measures.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors.
        y : array-like of shape (n_samples,), default=None
            Passed on to the sampler.

        Returns
        -------
        ndarray of shape (n_samples, n_measurements)
            The readings, as :meth:`transform` gives them.
        """
        # The fit has already warned of any faulty value, unless it is frozen.
        is_frozen = isinstance(self.sampler, FrozenEstimator)
        return self.fit(X, y).sampler_._readings(X, may_warn=is_frozen)

    def inverse_transform(self, Y: Any) -> Array:
        """Rebuild the flat fields from the selected columns.

        Parameters
        ----------
        Y : array-like of shape (n_samples, n_measurements)
            Readings, as :meth:`transform` gives them. NaN marks a dead sensor.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The sampler's reconstructions, in the flat order of :meth:`get_support`.
        """
        check_is_fitted(self)
        rebuilt = self.sampler_.reconstruct(Y)
        return self.sampler_._layout.flat_rows(rebuilt)

    def get_support(self, indices: bool = False) -> Array:
        """Tell which flat features are measured.

        Parameters
        ----------
        indices : bool, default=False
            Whether to return their positions in place of a mask.

        Returns
        -------
        ndarray of shape (n_features,) or (n_measurements,)
            The mask or the positions.
        """
        check_is_fitted(self)
        return self.sampler_.get_support(indices)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the readings.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of all flat features. None takes those seen in `fit`.

        Returns
        -------
        ndarray of str of shape (n_measurements,)
            The names of the measured features.
        """
        support = self.get_support()
        return self.sampler_.get_feature_names_out(input_features)[support]

    @property
    def n_features_in_(self) -> int:
        """The number of entries in one sample."""
        return self.sampler_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The column names, if X had them."""
        return self.sampler_.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        """Accept the input and the targets that the sampler does."""
        tags = super().__sklearn_tags__()
        sampler_tags = get_tags(innermost(self.sampler))
        tags.input_tags = sampler_tags.input_tags
        tags.target_tags = sampler_tags.target_tags
        return tags
