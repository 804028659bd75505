"""The error that each start of a ranking makes on new tensors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._learning.model import Model
from .._utils.typing import Array

_N_FOLDS = 5
# Under gaps each held-out tensor needs its own solve. A fold gets about this many
# multiplications, but at least this many solves.
_EFFORT = 2e8
_MIN_SOLVES = 8


class Readings(NamedTuple):
    """For each flat entry: its error's weight, its noise, and the decoder's ridge."""

    weights: Array
    noise: Array
    ridge: Array


def forecast(
    model: Model,
    folds: list[tuple[Model, Array]],
    ranking: Array,
    readings: Readings,
    rerun: Callable[[Model], Array] | None,
) -> Array:
    """Return the Bayes decoder's error after each entry, over the mean predictor's.

    The error on held-out examples is still too low, because they had a say in the
    ranking. `rerun` makes a like ranking from any model. How much worse it does when
    it has not seen the examples measures that optimism.
    """
    if not folds:
        return in_sample_errors(model, ranking, readings)
    informed = ranking if rerun is None else rerun(model)
    sums = np.zeros((3, len(ranking) + 1))
    for fold, held_out in folds:
        rankings = [ranking] if rerun is None else [ranking, informed, rerun(fold)]
        for total, entries in zip(sums, rankings):
            errors = held_out_errors(fold, held_out, entries, readings)
            total += np.interp(
                np.linspace(0, len(entries), len(total)), np.arange(len(errors)), errors
            )
    errors, seen, unseen = sums
    if not errors[0]:
        return in_sample_errors(model, ranking, readings)
    # Neighbouring sizes share their optimism, and pooling them steadies it.
    window = np.ones(len(errors) // 4 * 2 + 1)
    logs = np.log((unseen + 1e-9 * errors[0]) / (seen + 1e-9 * errors[0]))
    logs = np.convolve(logs, window, "same") / np.convolve(
        np.ones(len(logs)), window, "same"
    )
    curve = errors[1:] * np.exp(logs[1:].clip(0)) / errors[0]
    return np.maximum.accumulate(curve[::-1])[::-1]


def held_out_errors(
    model: Model, held_out: Array, ranking: Array, readings: Readings
) -> Array:
    """Sum the squared errors on centred tensors, from the first 0, 1, ... entries."""
    columns, missing = _columns(model, ranking, readings), np.isnan(held_out)
    groups: dict[bytes, list[int]] = {}
    for sample, pattern in enumerate(np.packbits(missing, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(sample)
    step = max(
        len(groups) // max(int(_EFFORT / columns.size / len(ranking)), _MIN_SOLVES), 1
    )
    errors = np.zeros(len(ranking) + 1)
    for samples in list(groups.values())[::step]:
        present = ~missing[samples[0]]
        live, tensors = present[ranking], np.where(present, held_out[samples], 0)
        own = readings._replace(weights=readings.weights * present)
        curve = _errors(columns[live], tensors, ranking[live], own)
        errors += curve[np.r_[0, live.cumsum()]]
    return errors


def in_sample_errors(model: Model, ranking: Array, readings: Readings) -> Array:
    """Return the errors that the model itself expects, for lack of examples."""
    gains = _innovations(_columns(model, ranking, readings), ranking, readings)[1]
    total = readings.weights @ (model.covariance.variance.ravel() + readings.ridge)
    return (1 - (gains**2 @ readings.weights).cumsum() / total).clip(0)


def _columns(model: Model, ranking: Array, readings: Readings) -> Array:
    """Return the ranked entries' covariance with all, in which the ridge is signal."""
    order = ranking.argsort()
    columns = model.columns(ranking[order])[order.argsort()]
    own = np.arange(len(ranking)), ranking
    variance = model.covariance.variance.ravel()[ranking]
    columns[own] = np.maximum(columns[own], variance) + readings.ridge[ranking]
    return columns


def _innovations(
    columns: Array, ranking: Array, readings: Readings
) -> tuple[Array, Array]:
    """Return the map from readings to what is new in each, and from that to tensors."""
    gram = columns[:, ranking] + np.diag(readings.noise[ranking])
    factor = cholesky(gram, lower=True, check_finite=False)
    whiten = solve_triangular(factor, np.eye(len(gram)), lower=True, check_finite=False)
    return whiten, whiten @ columns


def _errors(
    columns: Array, tensors: Array, ranking: Array, readings: Readings
) -> Array:
    weighted = tensors * readings.weights
    total = np.einsum("ij,ij", weighted, tensors)
    if not len(ranking):
        return np.array([total])
    whiten, gains = _innovations(columns, ranking, readings)
    news = whiten @ tensors[:, ranking].T
    scatter = (
        news @ news.T + len(tensors) * (whiten * readings.noise[ranking]) @ whiten.T
    )
    overlaps = scatter * ((gains * readings.weights) @ gains.T)
    steps = 2 * np.tril(overlaps).sum(axis=1) - overlaps.diagonal()
    steps -= 2 * np.einsum("kn,kn->k", news, gains @ weighted.T)
    return np.r_[total, total + steps.cumsum()].clip(0)
