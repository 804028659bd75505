"""Checks of single parameters, shared by the estimators and the functions."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .typing import Array, Factors, Seed


def is_integer(value: object) -> bool:
    """Tell a Python or NumPy integer from everything else, booleans included."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(value: Any, name: str, low: int = 1) -> int:
    if not is_integer(value) or value < low:
        raise ValueError(f"{name} must be an integer of at least {low}; got {value!r}.")
    return int(value)


def check_real(value: Any, name: str, low: float, high: float, ends: str) -> float:
    """Check a number against an interval whose brackets are `ends`, such as "(]"."""
    valid = (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and (low <= float(value) if ends[0] == "[" else low < float(value))
        and (float(value) <= high if ends[1] == "]" else float(value) < high)
    )
    if not valid:
        raise ValueError(
            f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; "
            f"got {value!r}."
        )
    return float(value)


def check_option(value: Any, name: str, options: Sequence[object]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_per_mode(value: Any, name: str, n_modes: int) -> tuple[int, ...]:
    """Expand one positive integer, or check one for each mode."""
    values = [value] * n_modes if is_integer(value) else value
    if not (
        np.iterable(values)
        and len(values := list(values)) == n_modes
        and all(is_integer(item) and item >= 1 for item in values)
    ):
        raise ValueError(
            f"{name} must be a positive integer, or {n_modes} of them (one for each "
            f"mode); got {value!r}."
        )
    return tuple(map(int, values))


def check_seed(random_state: Seed) -> np.random.Generator:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(fix_seed(random_state))


def fix_seed(random_state: Seed) -> int:
    """Return an integer seed, which is drawn now if `random_state` is not one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(check_seed(random_state).integers(2**63))
    return check_integer(random_state, "random_state", low=0)


def check_amounts(values: Array, name: str) -> Array:
    """Return a flat copy of a map of amounts, in which NaN means not given."""
    values = np.array(values, dtype=np.float64).ravel()
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        raise ValueError(
            f"{name} must be finite and not negative; got {values[wrong[0]]:g} at "
            f"flat entry {wrong[0]}."
        )
    return values


def fill_unmeasurable(values: Array, needed: Array, name: str) -> Array:
    """Put zero for the NaN of a flat map, which it may have only where not `needed`."""
    if (wrong := np.flatnonzero(np.isnan(values) & needed)).size:
        raise ValueError(
            f"{name} is NaN at {wrong.size} entries that the training data have, the "
            f"first at flat entry {wrong[0]}. Give a number for each of them."
        )
    return np.nan_to_num(values)


def check_factors(factors: Factors, *, allow_complex: bool = False) -> list[Array]:
    """Return float64 or complex128 copies of one finite matrix for each mode."""
    if not np.iterable(factors) or len(factors) == 0:
        raise ValueError(
            f"factors must be a list with one matrix for each mode; got {factors!r}."
        )
    checked = []
    for mode, given in enumerate(factors):
        factor = np.asarray(given)
        if factor.ndim != 2 or factor.size == 0:
            raise ValueError(
                f"factors[{mode}] must be a matrix of shape (mode size, rank); got "
                f"shape {factor.shape}. Pass a single matrix U as [U]."
            )
        if factor.dtype.kind not in "biufc":
            raise ValueError(
                f"factors[{mode}] must hold numbers; got dtype {factor.dtype}."
            )
        is_complex = factor.dtype.kind == "c"
        if is_complex and not allow_complex:
            raise ValueError(
                f"factors[{mode}] must hold real numbers; got dtype {factor.dtype}. "
                "For complex factors, give the sampler allow_complex=True, or use the "
                "functions of sksampling.design."
            )
        if np.ma.is_masked(given) or not np.isfinite(factor).all():
            raise ValueError(
                f"factors[{mode}] contains NaN, infinity or masked entries. Set the "
                "rows that cannot be measured to zero."
            )
        checked.append(np.array(factor, complex if is_complex else float, order="C"))
    return checked


def check_positions(positions: Any, name: str, size: int) -> Array:
    """Return the sorted, distinct indices into an axis of length `size`."""
    array = np.atleast_1d(
        list(positions) if isinstance(positions, set | frozenset) else positions
    )
    if array.dtype == object:
        check_no_slice(array.tolist(), name, size)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(
            f"{name} must be a list of integer indices (np.flatnonzero turns a mask "
            f"into one); got {positions!r}."
        )
    outside = array[(array < 0) | (array >= size)]
    if outside.size:
        raise ValueError(
            f"{name} has index {outside[0]}, but the mode has size {size}: indices "
            f"must be between 0 and {size - 1}."
        )
    return np.unique(array).astype(np.intp)


def check_no_slice(places: Any, name: str, size: int | None = None) -> None:
    """Refuse a slice among `places`, and say what to write in its stead.

    It could be one of positions or of labels. `size` is that of its axis, if known.
    """
    if isinstance(places, list | tuple):
        for item in places:
            # The parts of a point lie along other axes than the points do.
            check_no_slice(item, name, size if isinstance(item, slice) else None)
    if not isinstance(places, slice):
        return
    ends = places.start, places.stop, places.step
    remedy = "List the labels, or pass a boolean mask of them."
    if all(end is None or is_integer(end) for end in ends) and places.step != 0:
        span = "a range" if size is None else range(size)[places]
        remedy = f"For those positions, write {span}. For labels, pass a boolean mask."
    raise ValueError(
        f"{name} must be a list of indices or labels, or a mask; got {places!r}. "
        + remedy
    )
