"""A decoder's held-out errors, as a source of new errors with the same correlations.

With the errors e_i scaled to unit norm at each entry, a new one is ``sum_i z_i e_i``
for standard normal z_i. A dead sensor adds the error

    (its reading, less what the live ones say of that) * (the decoder's response to it)

which is exact for a linear decoder. The same z_i mix the held-out readings to give it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._covariance.model import Model
from .._covariance.persistence import Persistence
from .._gaussian import Gaussian, infer_scores, patterns
from .._selection.residuals import Residuals
from .._statistics.moments import default_examples
from .._statistics.scatter import principal_rows, unit_columns
from .._utils.records import record
from .._utils.seeds import simulated_noise
from .._utils.typing import Array
from .._utils.warning import silenced
from .bayes import BayesDecoder, bayes_residuals
from .decoder import Decoder

# Gaps in the errors are filled from so many factors, which carry the broad patterns.
_GAP_RANK = 16


@record("error_sample")
@dataclass(frozen=True, eq=False)
class ErrorSample:
    """The errors on r held-out tensors.

    Attributes
    ----------
    readings : (r, m), what the decoder was given, centred
    errors : (r, P), with columns of unit norm, or of zeros where no error was seen
    persistence : of the errors from sample to sample
    """

    readings: Array
    errors: Array
    persistence: Persistence

    @classmethod
    def of(cls, residuals: Residuals, in_order: bool = False) -> "ErrorSample":
        """Keep the latest residuals, which must be at all entries.

        Only if the samples are `in_order` do the errors of draws persist.
        """
        latest = slice(-default_examples(residuals.entries.shape), None)
        errors = unit_columns(_completed(residuals.errors[latest]))[0]
        persistence = Persistence.none()
        if in_order:
            persistence = Persistence.learn(residuals.errors, residuals.rows)
        return cls(residuals.readings[latest], errors.astype(np.float32), persistence)

    @classmethod
    def anew(cls, decoder: Decoder, model: Model) -> "ErrorSample":
        """Find the errors of a decoder that was too large, or too old, to keep any."""
        statistics = model.statistics
        in_order = statistics.moments.plan.in_order
        if isinstance(decoder, BayesDecoder):
            residuals = bayes_residuals(model, decoder, np.arange(decoder.mean.size))
            if residuals:
                return cls.of(residuals, in_order)

        # Nothing can be held out, so the errors on training tensors have to do.
        centred = statistics.examples()[-default_examples(decoder.mean.shape) :]
        if not len(centred):
            centred = statistics.root() * np.sqrt(len(statistics.root()))
        readings = centred[:, decoder.entries]
        errors = centred - (_decode(decoder, readings)[0] - decoder.mean)
        persistence = Persistence.none()
        if in_order:
            persistence = Persistence.learn(errors, np.arange(len(errors)))
        return cls(readings, unit_columns(np.nan_to_num(errors))[0], persistence)

    def draw(
        self,
        decoder: Decoder,
        is_dead: Array,
        std: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return (count, n, P) errors of unit variance, for n consecutive samples.

        Parameters
        ----------
        is_dead : (n, m), which sensors have no reading
        std : (n, P), the decoder's error bars for these samples
        """
        errors = self._roots[0]
        n_rows = len(is_dead)
        unseen = np.flatnonzero(~errors.any(axis=0))
        white = rng.standard_normal((count, n_rows, len(errors) + len(unseen)))
        self.persistence.correlate(white, np.arange(n_rows))
        mixing = white[..., : len(errors)]
        draws = (mixing.reshape(-1, len(errors)) @ errors).reshape(count, n_rows, -1)
        draws[..., unseen] = white[..., len(errors) :]
        is_dead = is_dead & decoder.usable
        if is_dead.any():
            self._add_dead_sensors(draws, mixing, decoder, is_dead, std)
        return draws

    def _add_dead_sensors(
        self, draws: Array, mixing: Array, decoder: Decoder, is_dead: Array, std: Array
    ) -> None:
        """Add their errors to unit draws in place, and restore the unit variance."""
        errors, readings = self._roots
        sensors = np.flatnonzero(is_dead.any(axis=0))
        usual_std, all_responses = self._responses(decoder, sensors)
        usual_variance = usual_std**2
        # With the precision Q, the readings y_D less their regression on the rest are
        # inv(Q_DD) Q_D: y. So one product with the errors serves every pattern.
        precision = self._reading_precision[sensors]
        scores = readings @ precision.T  # (r, len(sensors))
        scores_with_errors = scores.T @ errors
        for is_lost, rows in patterns(is_dead[:, sensors]):
            if not is_lost.any():
                continue
            dead = sensors[is_lost]
            responses = all_responses[is_lost]  # (k, P)
            to_innovations = np.linalg.inv(precision[np.ix_(is_lost, dead)])
            # The examples understate what is lost, since the sensors' covariance was
            # learned from them. The bar at a dead sensor's entry gives its size.
            norms = unit_columns(scores[:, is_lost] @ to_innovations)[1]
            to_lost = to_innovations * (std[rows[0], decoder.entries[dead]] / norms)
            lost = scores[:, is_lost] @ to_lost  # (r, k)

            # The variance of (usual error + lost @ responses) at each entry.
            with_errors = to_lost.T @ scores_with_errors[is_lost]  # (k, P)
            with_sum = 2 * usual_std * with_errors + lost.T @ lost @ responses
            variance = usual_variance + np.einsum("kp,kp->p", with_sum, responses)
            has_error = variance > 0
            inverse_std = 1 / np.sqrt(np.where(has_error, variance, np.inf))
            responses *= inverse_std
            usual_share = np.where(has_error, usual_std * inverse_std, 1)
            for row in rows:
                draws[:, row] *= usual_share
                draws[:, row] += mixing[:, row] @ lost @ responses

    def _responses(self, decoder: Decoder, sensors: Array) -> tuple[Array, Array]:
        """Return the (P,) bars with all sensors live, and k sensors' (k, P) responses.

        A response is the change of the estimate for each unit of that reading.
        """
        readings = np.nan_to_num(self.readings[:, sensors])
        steps = np.sqrt(np.square(readings).mean(axis=0))
        steps[steps == 0] = 1
        probes = np.zeros((1 + len(sensors), len(decoder.entries)))
        probes[1 + np.arange(len(sensors)), sensors] = steps
        # A decoder with a memory would carry each probe over into the next.
        groups = np.split(probes, len(probes) if decoder.memory else 1)
        results = [_decode(decoder, group) for group in groups]
        estimates = np.vstack([estimate for estimate, _ in results])
        responses = (estimates[1:] - estimates[0]) / steps[:, None]
        return np.nan_to_num(results[0][1][0]), np.nan_to_num(responses)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The errors and the readings in unit columns, in no more rows than needed."""
        readings = unit_columns(_completed(self.readings))[0]
        both = np.hstack([self.errors.astype(np.float64), readings])
        if len(both) > both.shape[1]:
            both = np.asarray(np.linalg.qr(both, mode="r"))
        errors, readings = np.hsplit(both, [self.errors.shape[1]])
        return np.ascontiguousarray(errors), readings

    @cached_property
    def _reading_precision(self) -> Array:
        """The inverse correlation of the readings, with a ridge for few examples."""
        readings = self._roots[1]
        ridge = 0.01 * readings.shape[1] / len(self.readings)
        return Gaussian.of(readings.T @ readings, ridge).precision


def _decode(decoder: Decoder, centred: Array) -> tuple[Array, Array]:
    """Return the estimates and the error bars for rows of centred readings."""
    with silenced():  # these are not the user's readings
        mean, std = decoder.decode(centred + decoder.mean[decoder.entries], True)
    assert std is not None
    return mean, std


def _completed(values: Array) -> Array:
    """Fill the NaN of centred rows from a factor model, and rescale their columns.

    Zeros in the gaps would weaken the correlations.
    """
    gaps = np.isnan(values)
    filled = np.where(gaps, 0, values)
    counts = (~gaps).sum(axis=0)
    if np.isin(counts, [0, len(values)]).all():
        return filled
    filled = unit_columns(filled)[0] * np.sqrt(counts)
    standardised = np.where(gaps, np.nan, filled)
    rank = min(_GAP_RANK, len(filled) // 4 + 1)
    for _ in range(3):
        loadings = principal_rows(filled, rank).T / np.sqrt(len(filled))
        noise = (1 - np.square(loadings).sum(axis=1)).clip(0.05)
        estimates = infer_scores(loadings, noise, standardised).means @ loadings.T
        filled = np.where(gaps, estimates, standardised)
    return filled + gaps * simulated_noise(len(filled), noise * (counts > 0))
