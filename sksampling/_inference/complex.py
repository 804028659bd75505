"""Decoders between complex tensors and the real arrays of their two parts.

The priors, the error bars and the draws all work on real numbers. A complex fit hands
them each entry's real and imaginary part as two entries.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._statistics.basis import Basis
from .._statistics.circular import independent_dof
from .._statistics.moments import default_examples
from .._statistics.statistics import Statistics
from .._utils.parts import join_parts, split_parts, sum_parts
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array
from .decoder import Decoded, Decoder, DecoderSettings, UserDecoder
from .least_squares.basis import optimism
from .least_squares.damping import Damping
from .least_squares.decoder import LeastSquaresDecoder


@record("complex_decoder")
@dataclass(frozen=True, eq=False)
class ComplexDecoder(UserDecoder):
    """Takes complex readings and gives complex tensors, by a decoder of their parts.

    An error bar is real: the root of the expected squared modulus of the error.

    Attributes
    ----------
    parts : the decoder of the 2 m real readings
    """

    parts: UserDecoder

    @classmethod
    def of(cls, parts: UserDecoder) -> "ComplexDecoder":
        """Wrap a decoder that reads both parts of each entry that it reads."""
        entries = parts.entries[0::2] // 2
        return cls(join_parts(parts.mean), entries, parts)

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.complex128,
        n_past: int = 0,
    ) -> Decoded:
        """Return complex tensors of shape (n, P), as `Decoder.decode` does."""
        real_dtype = np.finfo(dtype).dtype
        result, std = self.parts.decode(
            split_parts(readings), return_std, real_dtype, n_past
        )
        if std is not None:
            std = np.hypot(std[:, 0::2], std[:, 1::2])
        return join_parts(result), std

    def for_draws(self, model: Model) -> "ComplexDecoder":
        """Return one that can draw. `model` is that of the parts."""
        return replace(self, parts=self.parts.for_draws(model))

    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.complex128,
    ) -> Array:
        """Return complex draws of shape (n_draws, n, P)."""
        real_dtype = np.finfo(dtype).dtype
        draws = self.parts.draw(split_parts(readings), n_past, n_draws, rng, real_dtype)
        return join_parts(draws)

    def compact(self) -> "ComplexDecoder":
        """Return one that decodes the same, without what only draws need."""
        return replace(self, parts=self.parts.compact())


@record("parts_decoder")
@dataclass(frozen=True, eq=False)
class PartsDecoder(Decoder):
    """Takes and gives real parts, by a decoder that computes with complex numbers.

    Each part gets half of the squared error of its entry.
    """

    whole: Decoder

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return real tensors of shape (n, 2 P), as `Decoder.decode` does."""
        complex_dtype = np.result_type(dtype, np.complex64)
        result, std = self.whole.decode(
            join_parts(readings), return_std, complex_dtype, n_past
        )
        if std is not None:
            std = np.repeat(std.real / np.sqrt(2), 2, axis=1).astype(dtype)
        return split_parts(result).astype(dtype, copy=False), std

    def compact(self) -> "PartsDecoder":
        """Return one that decodes the same, but holds no training tensor."""
        return replace(self, whole=self.whole.compact())


def fit_complex_least_squares(
    statistics: Statistics, support: Support, settings: DecoderSettings, basis: Basis
) -> PartsDecoder:
    """Return least squares for a complex core, on a grid that reads both parts.

    All arguments are in parts, but for `basis`, which has a complex factor for each of
    the other modes. In parts, such factors would no longer be a Kronecker product.
    """
    assert support.indices is not None
    entries = support.entries[0::2] // 2
    mean = join_parts(statistics.mean.ravel())
    scale = np.ones(len(mean)) if basis.scale is None else basis.scale
    examples = join_parts(statistics.examples(default_examples(support.shape), True))
    noise = sum_parts(settings.noise_at(support.entries)) / scale[entries] ** 2

    inflation = None
    ratio = (
        optimism(basis.factors, independent_dof(statistics))
        if basis.is_learned
        else 1.0
    )
    if ratio is not None:
        inflation = ratio * statistics.gap_inflation[..., 0].ravel()

    whole = LeastSquaresDecoder(
        mean=mean,
        entries=entries,
        factors=basis.factors,
        indices=support.indices[:-1],
        examples=examples / scale,
        n_examples=len(examples),
        is_rotated=False,
        inflation=inflation,
        noise_variance=noise,
        damping=Damping(noise),
        scale=basis.scale,
    )
    whole.warn_if_deficient()
    return PartsDecoder(statistics.mean.ravel(), support.entries, whole.compact())
