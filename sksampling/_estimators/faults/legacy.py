"""What a fit knows of faults, and what a call does about them."""

import numpy as np

from ..._covariance.model import Model
from ..._inference import Decoder
from ..._inference.extended import ExtendedDecoder
from ..._inference.faults import FaultDetector, fit_detector
from ..._statistics.moments import Moments, default_examples
from ..._statistics.screening import Fences, learn_fences
from ..._statistics.screening.survey import sample_size
from ..._statistics.screening.training import remembered_rows, spread
from ..._statistics.statistics import Statistics
from ..._utils.progress import announce
from ..._utils.typing import Array


def fences_of(moments: Moments) -> Fences:
    """Set the fences of a fit whose training data were not screened."""
    rows = remembered_rows(moments, sample_size(moments.mean.shape))
    return learn_fences(rows if len(rows) else _simulated(moments, slice(None)))


def fences_at_sensors(moments: Moments, decoder: Decoder, fences: Fences) -> Fences:
    """Pick the fences of the readings. New places get those of simulated ones."""
    fences = fences.at(decoder.entries)
    if (is_new := _is_new(moments, decoder)).any():
        return fences.where(~is_new, learn_fences(_examples(moments, decoder)[0]))
    return fences


def detector_of(
    moments: Moments, fitted: Model, decoder: Decoder, fences: Fences
) -> FaultDetector:
    """Learn to judge a decoder's readings, under the prior of its fit."""
    announce("Learning to detect faults")
    entries, noise, prior = decoder.entries, fitted.noise, None
    has_covariance = moments.sketch is not None and moments.n_samples > 1
    if has_covariance and not _is_new(moments, decoder).any():
        if not fitted.statistics.center:  # readings are judged about their own mean
            fitted = Model(Statistics(moments, True, None), fitted.sensors, noise)
        model = fitted.prior

        def covariance(group: Array) -> Array:
            block = model.block(entries[group], entries[group])
            own = model.diagonal[entries[group]] - block.diagonal()
            return block + np.diag(own.clip(0))

        prior = model.mean[entries], covariance
    return fit_detector(*_examples(moments, decoder), fences, noise[entries], prior)


def _is_new(moments: Moments, decoder: Decoder) -> Array:
    """Tell which sensors are in use at places without a record."""
    return decoder.usable & (moments.observed.ravel()[decoder.entries] == 0)


def _examples(moments: Moments, decoder: Decoder) -> tuple[Array, Array]:
    """Return readings of the training tensors with their gaps filled, and the gaps."""
    entries, size = decoder.entries, decoder.mean.size
    rows = spread(len(moments.examples), default_examples(entries.shape))
    if not len(rows):
        examples = _simulated(moments, entries)
        return examples, np.isnan(examples)
    examples, at = moments.examples.reshape(-1, size), np.ix_(rows, entries)
    gaps = moments.gaps.reshape(-1, size)[at] & ~_is_new(moments, decoder)
    if isinstance(decoder, ExtendedDecoder) and decoder.update:
        return decoder.stand_ins(examples[rows]), gaps
    return examples[at], gaps


def _simulated(moments: Moments, entries: Array | slice) -> Array:
    """Draw stand-ins for the examples, which the oldest stored samplers lack."""
    statistics = Statistics(moments, True, None)
    root = statistics.root()[:, entries]
    own = (statistics.variance.ravel()[entries] - np.square(root).sum(axis=0)).clip(0)
    rng, count = np.random.default_rng(0), sample_size(root.shape[1:])
    rows = rng.normal(size=(count, len(root))) @ root
    rows += np.sqrt(own) * rng.normal(size=rows.shape)
    return statistics.mean.ravel()[entries] + rows
