"""The estimator inside scikit-learn's wrappers: `FrozenEstimator` and the searches."""

from typing import Any

from sklearn.frozen import FrozenEstimator


def unwrapped(estimator: Any) -> Any:
    """Return the fitted estimator that a frozen one, or a fitted search, stands for."""
    if isinstance(estimator, FrozenEstimator):
        return unwrapped(estimator.estimator)
    if hasattr(estimator, "best_estimator_"):
        return unwrapped(estimator.best_estimator_)
    return estimator


def innermost(estimator: Any) -> Any:
    """Return the estimator that such wrappers were made of, whether fitted or not."""
    # The searches have no public base class, but all of them take `refit`.
    is_search = hasattr(estimator, "refit") and hasattr(estimator, "estimator")
    if is_search or isinstance(estimator, FrozenEstimator):
        return innermost(estimator.estimator)
    return estimator
