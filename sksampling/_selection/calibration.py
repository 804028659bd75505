"""From the variance that a model expects to the errors that it made on held-out data.

The variance v of entry p, in a row of surprise s and a gap of length l, becomes

    v * c_p * (1 - a + a * s / mean(s)) * f(v) * g(l).

The factor c_p is the entry's mean ratio of squared error to variance. The slope a is
fitted by likelihood, as under Student's t (Shah, Wilson and Ghahramani, "Student-t
Processes as Alternatives to Gaussian Processes", 2014). The curves f and g are one
unless they are asked for. They make the 95% intervals hold 95% of the errors, be the
intervals wide or narrow and the gaps short or long.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.records import record
from .._utils.typing import Array
from .gain import is_gain
from .residuals import Residuals

# The ratio over all entries counts as this many of an entry's own residuals.
_POOLED_COUNT = 8
# A curve has a knot for every so many errors, up to a limit.
_ERRORS_PER_KNOT = 300
_MAX_KNOTS = 8
# Where curves set the level, no error counts for more than five deviations in a mean.
_MAX_RATIO = 25


@record("calibration")
@dataclass(frozen=True, eq=False)
class Calibration:
    """The factors on a model's variances, for P entries.

    Attributes
    ----------
    factor : (P,), the c_p; or (), one for all entries
    usual_std : (P,) or None. `factor` applies to the variance up to its square. What
        dead sensors add to that was not seen in the residuals, and is left as it is.
    slope, usual_surprise, power : a row's factor is
        ``(1 - slope + slope * surprise / usual_surprise) ** power``
    variance_curve, length_curve : (2, n_knots) or None, the logarithms of some
        variances or lengths, and those of their factors
    """

    factor: Array
    usual_std: Array | None = None
    slope: float = 0.0
    usual_surprise: float = 1.0
    power: float = 1.0
    variance_curve: Array | None = None
    length_curve: Array | None = None

    @classmethod
    def none(cls, n_entries: int) -> "Calibration":
        """Return the calibration that changes nothing."""
        return cls(np.ones(n_entries))

    def apply(
        self,
        variance: Array,
        surprise: Array | None = None,
        lengths: Array | None = None,
        entries: Array | slice = slice(None),
    ) -> Array:
        """Return variances calibrated. See `multiplier` for the arguments."""
        return variance * self.multiplier(np.sqrt(variance), surprise, lengths, entries)

    def multiplier(
        self,
        std: Array,
        surprise: Array | None = None,
        lengths: Array | None = None,
        entries: Array | slice = slice(None),
    ) -> Array:
        """Return the factors on the squares of `std`, which keeps float32 in its range.

        Parameters
        ----------
        std : (n, P), the model's bars; or (n,) in long form, with their (n,) `entries`
        surprise : (n,), or of the shape of `std`
        lengths : of the shape of `std`, the length of each value's gap
        """
        tiny = np.finfo(std.dtype).tiny
        factor = _at(self.factor, entries)
        if self.usual_std is None:
            result = np.broadcast_to(factor, std.shape).copy()
        else:
            usual_std = _at(self.usual_std, entries)
            result = np.minimum(usual_std / std.clip(tiny), 1) ** 2
            result *= factor - 1
            result += 1
        if self.slope and surprise is not None:
            growth = 1 + self.slope * (surprise / self.usual_surprise - 1)
            growth **= self.power
            result *= growth if growth.ndim == std.ndim else growth[:, None]
        if self.variance_curve is not None:
            result *= _on_curve(self.variance_curve, 2 * np.log(std.clip(tiny)))
        if self.length_curve is not None and lengths is not None:
            result *= _on_curve(self.length_curve, np.log(np.maximum(lengths, 1e-300)))
        return result


def calibrate(
    held_out: Residuals,
    n_entries: int,
    surprise: Array | None = None,
    *,
    by_variance: bool = False,
    for_later_rows: bool = False,
) -> Calibration:
    """Return the calibration under which a model's variances match its errors.

    Parameters
    ----------
    held_out : errors on n rows. The curve g is fitted if they have `lengths`.
    n_entries : P, of which `held_out` may have a sample
    surprise : (n,), how unusual each row's readings are, if that is known
    by_variance : whether to fit the curve f, for which all entries must share a unit
    for_later_rows : whether the rows were held out in blocks, and later rows are to be
        covered, which lie beyond the first and last blocks
    """
    variance = np.broadcast_to(held_out.variance, held_out.errors.shape)
    counted = ~np.isnan(held_out.errors) & (variance > 0)
    if not counted.any():
        return Calibration.none(n_entries)
    # From here on, arrays have one item for each counted error.
    if counted.ndim == 1:
        row = np.flatnonzero(counted)
        entry = held_out.entries[row]
    else:
        row, column = counted.nonzero()
        entry = held_out.entries[column]
    ratios = np.square(held_out.errors[counted]) / variance[counted]
    log_variance = np.log(variance[counted]) if by_variance else None
    log_length = None
    if held_out.lengths is not None:
        log_length = np.log(held_out.lengths[counted])

    levelled = ratios
    if log_variance is not None or log_length is not None:
        levelled = _fit_curves(ratios, log_variance, log_length)[2].clip(max=_MAX_RATIO)

    # The size of each row's errors, net of its entries' factors, gives the slope.
    first_factors = _entry_factors(levelled, entry, n_entries).clip(1e-30)
    rows, row = np.unique(row, return_inverse=True)
    sizes = np.bincount(row, levelled / first_factors[entry]) / np.bincount(row)
    slope = 0.0
    usual_surprise = 1.0
    growth = np.ones(len(rows))
    if surprise is not None and surprise[rows].mean() > 0:
        usual_surprise = float(surprise[rows].mean())
        relative = surprise[rows] / usual_surprise
        slope = _likeliest_slope(sizes, relative)
        growth = 1 + slope * (relative - 1)

    levelled = levelled / growth[row]
    factors = _entry_factors(levelled, entry, n_entries)

    # The curves are fitted again to what is left. Each error is set against the factor
    # that its entry would have without it, as a later error will be.
    weight = np.bincount(entry)[entry] + _POOLED_COUNT
    without_itself = (weight * factors[entry] - levelled) / (weight - 1)
    remaining = ratios / growth[row] / without_itself.clip(1e-30)
    variance_curve, length_curve, _ = _fit_curves(remaining, log_variance, log_length)

    if for_later_rows:
        factors *= _extrapolation(sizes / growth)
    return Calibration(
        factor=factors,
        slope=slope,
        usual_surprise=usual_surprise,
        variance_curve=variance_curve,
        length_curve=length_curve,
    )


def _at(values: Array, entries: Array | slice) -> Array:
    """Return some entries' values, or the one value that all entries share."""
    return values[entries] if values.ndim else values


def _entry_factors(ratios: Array, entry: Array, n_entries: int) -> Array:
    """Return each entry's mean ratio, shrunk toward the median of those means."""
    sums = np.bincount(entry, ratios, n_entries)
    counts = np.bincount(entry, minlength=n_entries)
    pooled = float(np.median(sums[counts > 0] / counts[counts > 0]))
    return (sums + _POOLED_COUNT * pooled) / (counts + _POOLED_COUNT)


def _likeliest_slope(sizes: Array, surprise: Array) -> float:
    """Return the slope of rows' mean squared errors on a surprise of mean one.

    It is zero unless it clearly raises the Gaussian likelihood.
    """
    if not sizes.any():
        return 0.0
    slopes = np.linspace(0, 0.95, 20)
    growth = 1 + slopes[:, None] * (surprise - 1)
    # Each slope is judged with the variances at their best overall level.
    variance = growth * (sizes / growth).mean(axis=1, keepdims=True)
    deviance = np.log(variance) + sizes / variance
    best = deviance.sum(axis=1).argmin()
    return float(slopes[best]) if is_gain(deviance[best], deviance[0]) else 0.0


def _extrapolation(sizes: Array) -> float:
    """Return by how much the errors of the first and last rows clearly exceed the mean.

    Under drift only those two blocks were extrapolated to, as later data will be.
    """
    count = len(sizes) // 5
    ends = np.append(sizes[:count], sizes[len(sizes) - count :])
    if count < 10 or not is_gain(np.full(len(ends), sizes.mean()), ends):
        return 1.0
    return float(ends.mean() / sizes.mean())


def _fit_curves(
    ratios: Array, log_variance: Array | None, log_length: Array | None
) -> tuple[Array | None, Array | None, Array]:
    """Fit f, and then g to what f leaves. Return both, and the ratios that remain."""
    curves: list[Array | None] = []
    for logs in log_variance, log_length:
        if logs is None:
            curves.append(None)
            continue
        curve = _quantile_curve(ratios, logs)
        curves.append(curve)
        ratios = ratios / _on_curve(curve, logs)
    return curves[0], curves[1], ratios


def _quantile_curve(ratios: Array, logs: Array) -> Array:
    """Return the curve in `logs` whose 95% intervals hold 95% of each bin's errors.

    The bins are about equally full, and equal values share one.
    """
    n_bins = int(np.clip(len(logs) // _ERRORS_PER_KNOT, 1, _MAX_KNOTS))
    edges = np.quantile(logs, np.arange(1, n_bins) / n_bins, method="lower")
    bin_of = np.searchsorted(np.unique(edges), logs)
    knots = []
    for number in np.unique(bin_of):
        in_bin = bin_of == number
        factor = np.quantile(ratios[in_bin], 0.95) / 1.96**2
        knots.append((logs[in_bin].mean(), np.log(factor + 1e-12)))
    return np.transpose(knots)


def _on_curve(curve: Array, logs: Array) -> Array:
    """Return a curve's factors at some logarithms. It is level beyond its knots."""
    return np.exp(np.interp(logs, curve[0], curve[1]))
