"""scikit-learn's feature names: a table's text columns, or else x0, x1, ..."""

import re

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._utils.typing import Array
from .containers import Source
from .containers.tables import is_pandas
from .labels import Labels


def feature_names(labels: Labels) -> Array | None:
    """Return a table's column labels if scikit-learn takes them for names."""
    columns, *more_levels = labels.keys.values()
    is_text = all(isinstance(label, str) for label in columns.values.flat)
    if not is_text or more_levels or columns.form:
        return None
    return columns.values.astype(object).ravel()


def generated_names(entries: Array) -> list[str]:
    """Name flat entries as scikit-learn does when the training data had no names."""
    return [f"x{entry}" for entry in entries]


def generated_entries(names: Array | None, n_entries: int) -> Array | None:
    """Undo `generated_names`; None unless each name is that of another flat entry."""
    if names is None or not all(re.fullmatch(r"x(0|[1-9]\d*)", x) for x in names):
        return None
    entries = [int(name[1:]) for name in names]
    if max(entries) >= n_entries or len(set(entries)) < len(entries):
        return None
    return np.array(entries)


def raise_as_scikit_learn(
    fitted: Array, given: Array, source: Source, name: str
) -> None:
    """Raise scikit-learn's own error for unseen or missing names, with a remedy."""
    if set(fitted) == set(given) or len(set(given)) < len(given):
        return
    probe = BaseEstimator()
    probe.feature_names_in_ = fitted
    try:
        validate_data(probe, source.origin, reset=False, skip_check_array=True)
    except ValueError as error:
        table = name if is_pandas(source.origin) else f"{name}.to_pandas()"
        raise ValueError(
            f"{error}To drop the unseen columns, and add the missing ones as NaN, pass "
            f"{table}.reindex(columns=estimator.feature_names_in_)."
        ) from None
