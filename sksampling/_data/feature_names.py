"""scikit-learn's feature names: a table's text columns, or else x0, x1, ..."""

import re

import numpy as np

from .._utils.typing import Array
from .containers import Source
from .containers.tables import library_of
from .labels import Labels
from .labels.names import holder_of

_GENERATED = r"x(0|[1-9]\d*)"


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


def generated_entries(given: Labels, fitted: Labels) -> Array | None:
    """Undo `generated_names`: return the fitted flat entry that each label names.

    The result is None unless the given labels are such names, each of another entry,
    and the training data have no such labels themselves.
    """
    if len(given.sizes) != 1 or len(given.keys) != 1:
        return None
    (columns,) = given.keys.values()
    names = columns.values.tolist()
    if not all(isinstance(x, str) and re.fullmatch(_GENERATED, x) for x in names):
        return None
    entries = [int(name[1:]) for name in names]
    if max(entries) >= fitted.size or len(set(entries)) < len(entries):
        return None
    return np.array(entries) if holder_of(columns, fitted) is None else None


def positions_of(entries: Array, n_entries: int) -> Array:
    """Return where each of `n_entries` flat entries is among some, or -1."""
    where = np.full(n_entries, -1)
    where[entries] = np.arange(len(entries))
    return where


def raise_as_scikit_learn(
    fitted: Array, given: Array, source: Source, name: str
) -> None:
    """Raise scikit-learn's error for unseen or missing names, with a remedy."""
    if set(fitted) == set(given) or len(set(given)) < len(given):
        return
    # scikit-learn's checks look for these words. Its own function for them does not
    # find the names of every library's tables in every release.
    message = "The feature names should match those that were passed during fit.\n"
    for heading, names in (
        ("unseen at fit time", sorted(set(given) - set(fitted))),
        ("seen at fit time, yet now missing", sorted(set(fitted) - set(given))),
    ):
        if names:
            listed = names if len(names) <= 5 else [*names[:5], "..."]
            message += f"Feature names {heading}:\n"
            message += "".join(f"- {label}\n" for label in listed)
    raise ValueError(
        f"{message}To drop the unseen columns, and add the missing ones as NaN, "
        f"{_reindex_line(source.origin, name)}."
    ) from None


def _reindex_line(table: object, name: str) -> str:
    """Spell the call that gives a table the fitted columns, in its library."""
    library = library_of(table)
    if library == "polars":
        return (
            f"reindex it with {name}.select(c if c in {name}.columns else "
            "polars.lit(None).alias(c) for c in estimator.feature_names_in_)"
        )
    table = name if library == "pandas" else f"{name}.to_pandas()"
    return f"pass {table}.reindex(columns=estimator.feature_names_in_)"
