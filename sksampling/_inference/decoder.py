"""The interface of the decoders.

A decoder maps n rows of m readings to n flat tensors of P entries, and to the root mean
squared error that it expects at each entry.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._selection.residuals import Residuals
from .._utils.records import record
from .._utils.typing import Array
from .._utils.warning import warn
from ..exceptions import RankDeficiencyWarning

#: Flat tensors, and their standard deviations if those were asked for.
Decoded = tuple[Array, Array | None]


@record("decoder_settings")
@dataclass(frozen=True, eq=False)
class DecoderSettings:
    """What the user asks of the decoder.

    Attributes
    ----------
    reconstruction : its name in the table of decoders
    history : how many earlier samples' readings it may use
    noise_variance : that of a future measurement of each flat entry, or of all (0-d)
    bounds : the least and the greatest result, which broadcast to (2, P); or None
    restarts : the training samples at which time starts again
    variables : the number of each flat entry's variable in a Dataset, or None
    is_calibrated, is_damped : whether residuals correct the error bars, and whether
        least squares is damped around dead sensors. Only older streams do without.
    """

    reconstruction: str
    history: int
    noise_variance: Array
    bounds: Array | None = None
    restarts: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    variables: Array | None = None
    is_calibrated: bool = True
    is_damped: bool = True

    def noise_at(self, entries: Array) -> Array:
        """Return the variance of a reading at each of some flat entries."""
        if self.noise_variance.ndim:
            return self.noise_variance[entries]
        return np.full(len(entries), float(self.noise_variance))


@dataclass(frozen=True, eq=False)
class Decoder(ABC):
    """Rebuilds flat tensors from the readings on a support.

    A decoder is solved once and never changes, so threads may share it.

    Attributes
    ----------
    mean : the flat tensor that the model is centred on; NaN where always missing
    entries : the flat position of each reading
    """

    mean: Array
    entries: Array

    @cached_property
    def usable(self) -> Array:
        """Which readings are of entries that some training tensor had."""
        return ~np.isnan(self.mean[self.entries])

    @property
    def memory(self) -> int:
        """How many earlier rows of readings a row's result depends on."""
        return 0

    def compact(self) -> "Decoder":
        """Return one that decodes the same, and holds as little data as it can."""
        return self

    @abstractmethod
    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Rebuild a tensor from each row of `readings` after the first `n_past`.

        `readings` is float64 of shape (n, m), finite but for NaN where a sensor is
        dead, and is not written to. Returns the tensors, of shape (n - n_past, P), and
        their error bars in that shape if `return_std` is true, or else None.
        """


class UserDecoder(Decoder):
    """A decoder as a fitted sampler holds it: calibrated, and within its bounds."""

    @abstractmethod
    def for_draws(self, model: Model) -> "UserDecoder":
        """Return one that can draw, from the fit's `model` if it kept no residuals."""

    @abstractmethod
    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.float64,
    ) -> Array:
        """Return flat draws of shape (n_draws, n, P) for the rows after the past."""

    @abstractmethod
    def compact(self) -> "UserDecoder":
        """Return one that decodes the same, without what only draws need."""


#: A decoder, and its errors on examples that it has not learned from, if any.
Fitted = tuple[Decoder, Residuals | None]


def warn_if_starved(n_starved: int, n_samples: int, fallback: str) -> None:
    """Say what was done for the samples that had too few live sensors."""
    if n_starved:
        warn(
            f"Too few measurements are left in {n_starved} of {n_samples} samples "
            f"once their NaN are dropped; {fallback}",
            RankDeficiencyWarning,
        )
