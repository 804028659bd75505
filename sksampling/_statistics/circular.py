"""The moments of complex tensors whose phase carries no information.

A centred complex vector z has a covariance C = E[z z^H] and a pseudo-covariance
Q = E[z z^T]. The covariance of its real and imaginary parts holds both. If z is
*circular*, as a radio channel is, then z and i z are equally likely and Q = 0. Learning
Q then only adds noise, which costs half of the samples.

So each training tensor z is joined by its quarter turn, i z. The real covariance of the
two has the same C and has Q = 0, and the posterior mean under it is the complex linear
estimate C[:, S] C[S, S]^-1 z[S]. See Schreier and Scharf, "Statistical Signal
Processing of Complex-Valued Data", 2010.

All moments here are real, and their last mode holds the two parts.
"""

from dataclasses import replace

import numpy as np

from .._utils.parts import join_parts
from .._utils.typing import Array
from .moments import Moments, default_examples
from .passes import TrainingData
from .scatter import sketch_of
from .statistics import Statistics


class CircularStatistics(Statistics):
    """The statistics of tensors and their quarter turns: two rows for each tensor."""


def independent_dof(statistics: Statistics) -> int:
    """Return the degrees of freedom of the complex tensors, without their turns."""
    if isinstance(statistics, CircularStatistics):
        return statistics.n_samples // 2 - int(statistics.center)
    return statistics.dof


def statistics_of_parts(
    moments: Moments, center: bool, data: TrainingData | None, has_one_unit: bool
) -> Statistics:
    """Return the statistics that a complex fit learns from.

    They are circular unless the data clearly are not, as the Fourier transforms of real
    images are not. `has_one_unit` tells whether all entries are of one variable.
    """
    plain = Statistics(moments, center, data)
    if plain.dof == 0 or not is_circular(moments):
        return plain
    turned = with_quarter_turns(plain.moments)
    statistics = CircularStatistics(turned, center, None, has_one_unit)
    statistics.spread = (plain.spread + plain.spread[..., ::-1]) / 2
    return statistics


def impropriety(moments: Moments) -> float:
    """Estimate ``|Q|^2 / |C|^2`` in the Frobenius norm, from the examples.

    It is 0 for circular data, and 1 for real data or their Fourier transform. For two
    independent samples, E[(z_1^H z_2)^2] = |Q|^2 and E[|z_1^H z_2|^2] = |C|^2.
    """
    examples = moments.examples[: default_examples(moments.mean.shape)]
    centred = np.nan_to_num(examples - moments.mean)
    rows = join_parts(centred.reshape(len(centred), -1))  # (n, P)
    norms = np.linalg.norm(rows, axis=0)
    rows = rows / np.where(norms > 0, norms, 1)
    products = rows @ rows.conj().T
    np.fill_diagonal(products, 0)
    total = np.square(np.abs(products)).sum()
    return float(np.square(products).real.sum() / total) if total else 0.0


def is_circular(moments: Moments) -> bool:
    """Tell whether the data are nearer to circular than to a transform of real data."""
    # Centred, a few samples are dependent, and any two of them look real.
    return len(moments.examples) < 4 or impropriety(moments) < 0.5


def with_quarter_turns(moments: Moments) -> Moments:
    """Return the moments of the tensors together with their turns about the mean.

    Each example is followed by its turn, so that blocked folds keep the two together.
    The modes' scatters are dropped.
    """
    assert moments.sketch is not None
    turned = moments.mean + _quarter_turn(moments.examples - moments.mean)
    return replace(
        moments,
        plan=replace(moments.plan, modes=False, examples=2 * moments.plan.examples),
        n_samples=2 * moments.n_samples,
        observed=2 * moments.observed,
        weight=2 * moments.weight,
        squares=moments.squares + moments.squares[..., ::-1],
        hidden=moments.hidden + moments.hidden[..., ::-1],
        positions=_interleave(2 * moments.positions, 2 * moments.positions + 1),
        examples=_interleave(moments.examples, turned),
        gaps=_interleave(moments.gaps, moments.gaps),
        modes=(),
        sketch=sketch_of(moments.sketch, _quarter_turn(moments.sketch)),
    )


def _quarter_turn(parts: Array) -> Array:
    """Multiply by i the values whose parts alternate along the last axis."""
    turned = np.empty_like(parts)
    turned[..., 0::2] = -parts[..., 1::2]
    turned[..., 1::2] = parts[..., 0::2]
    return turned


def _interleave(first: Array, second: Array) -> Array:
    """Return first[0], second[0], first[1], second[1] and so on."""
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
