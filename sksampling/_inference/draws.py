"""Whole fields that vary about a decoder's estimate as its errors do.

A draw adds to the estimate a Gaussian mix of held-out residuals, which have the errors'
real correlations, scaled at each entry to its error bar.
"""

from dataclasses import dataclass

import numpy as np

from .._covariance.model import Model
from .._gaussian import infer_scores, patterns
from .._selection.residuals import Residuals
from .._statistics.moments import default_examples
from .._statistics.scatter import principal_rows, unit_columns
from .._utils.limits import check_size
from .._utils.records import record
from .._utils.seeds import simulated_noise
from .._utils.typing import Array
from .._utils.warning import silenced
from .bayes import BayesDecoder, bayes_residuals
from .decoder import Decoder


@record("error_sample")
@dataclass(frozen=True, eq=False)
class ErrorSample:
    """Some centred `readings`, and the `errors` made from them, in unit columns."""

    readings: Array
    errors: Array

    @classmethod
    def of(cls, residuals: Residuals) -> "ErrorSample":
        """Keep the latest residuals, which must be at all entries."""
        rows = slice(-default_examples(residuals.entries.shape), None)
        errors = unit_columns(_completed(residuals.errors[rows]))[0]
        return cls(residuals.readings[rows], errors.astype(np.float32))

    @classmethod
    def anew(cls, decoder: Decoder, model: Model) -> "ErrorSample":
        """Find the errors of a decoder that was too large, or too old, to keep any."""
        statistics = model.statistics
        if isinstance(decoder, BayesDecoder):
            entries = np.arange(decoder.mean.size)
            if residuals := bayes_residuals(model, decoder, entries):
                return cls.of(residuals)
        # Nothing can be held out, so the errors on training tensors have to do.
        centred = statistics.examples()[-default_examples(decoder.mean.shape) :]
        if not len(centred):
            centred = statistics.root() * np.sqrt(len(statistics.root()))
        readings = centred[:, decoder.entries]
        estimates = _decode(decoder, readings)[0] - decoder.mean
        return cls(readings, unit_columns(np.nan_to_num(centred - estimates))[0])

    def without(self, decoder: Decoder, live: Array) -> Array:
        """Return the errors that would have been made from the `live` readings."""
        if live[decoder.usable].all():
            return self.errors
        intact, std = _decode(decoder, self.readings)
        reduced = _decode(decoder, np.where(live, self.readings, np.nan))[0]
        errors = self.errors * np.linalg.norm(std, axis=0) + (intact - reduced)
        return unit_columns(np.nan_to_num(errors))[0]


def draw_fields(
    decoder: Decoder,
    sample: ErrorSample,
    readings: Array,
    n_past: int,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """Return flat draws of shape (n_draws, n, P) for the rows after the past."""
    check_size(
        (2 * n_draws, len(readings) - n_past, decoder.mean.size),
        f"{n_draws:,} draws of {len(readings) - n_past:,} samples",
        "Lower n_draws, or draw a few samples at a time.",
    )
    mean, std = decoder.decode(readings, return_std=True, n_past=n_past)
    assert std is not None
    draws = np.empty((n_draws, *mean.shape))
    for live, rows in patterns(~np.isnan(readings[n_past:])):
        errors = sample.without(decoder, live).astype(np.float64)
        if len(errors) > errors.shape[1]:
            errors = np.asarray(np.linalg.qr(errors, mode="r"))
        unseen = np.flatnonzero(~errors.any(axis=0))
        for row in rows:
            own = rng.normal(size=(n_draws, len(errors))) @ errors
            own[:, unseen] = rng.normal(size=(n_draws, len(unseen)))
            draws[:, row] = mean[row] + std[row] * own
    return draws


def _decode(decoder: Decoder, centred: Array) -> tuple[Array, Array]:
    with silenced():  # these are not the user's readings
        mean, std = decoder.decode(centred + decoder.mean[decoder.entries], True)
    assert std is not None
    return mean, std


def _completed(errors: Array, rank: int = 16) -> Array:
    """Fill gaps from a factor model. Zeros there would weaken the correlations."""
    gaps = np.isnan(errors)
    filled, counts = np.where(gaps, 0, errors), (~gaps).sum(axis=0)
    if np.isin(counts, [0, len(errors)]).all():
        return filled
    filled = unit_columns(filled)[0] * np.sqrt(counts)
    values = np.where(gaps, np.nan, filled)
    for _ in range(3):
        loadings = principal_rows(filled, min(rank, len(filled) // 4 + 1)).T
        loadings /= np.sqrt(len(filled))
        noise = (1 - np.square(loadings).sum(axis=1)).clip(0.05)
        estimates = infer_scores(loadings, noise, values).means @ loadings.T
        filled = np.where(gaps, estimates, values)
    return filled + gaps * simulated_noise(len(filled), noise * (counts > 0))
