"""A prior over a whole series of rows: the dynamic factor model.

    x_t = mean + loadings @ f_t + u_t + w_t,    u_t = persistence * u_{t-1} + e_t

The factors f follow a vector autoregression. The idiosyncratic part u is a separate
autoregression at each entry, and w is white noise. f and u are inferred one after the
other (Doz, Giannone and Reichlin, "A two-step estimator for large approximate dynamic
factor models based on Kalman filtering", 2011), which is exact if u is white too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from .._gaussian import Gaussian, infer_scores
from .._utils.arrays import pieces
from .._utils.records import record
from .._utils.typing import Array
from .autoregression import Autoregression, Observe
from .factor import DEGREES, FactorPrior
from .gappy import Estimate, column_means
from .prior import Prior

# A step counts this much less with each row between, so about five on a side tell.
_DISCOUNT = 0.8
# An entry with few pairs of readings borrows so many from the other entries.
_BORROWED_PAIRS = 10


@record("temporal_prior")
@dataclass(frozen=True, eq=False)
class TemporalPrior(Prior):
    """The model of P entries with r factors. Its rows are at even steps, and in order.

    `block`, `diagonal` and `nugget` describe one row by itself.

    Attributes
    ----------
    mean, loadings : (P,) and (P, r)
    dynamics : those of the factors
    slow, white : (P,), the variances of u and of w
    persistence : (P,), the coefficient of u's autoregression
    causal : whether a row is conditioned on no later ones
    """

    mean: Array
    loadings: Array
    dynamics: Autoregression
    slow: Array
    white: Array
    persistence: Array
    causal: bool

    @classmethod
    def learn(
        cls, static: FactorPrior, rows: Array, filled: Array, n_lags: int, causal: bool
    ) -> "TemporalPrior":
        """Return a factor model with dynamics of up to `n_lags` lags.

        `rows` are (n, P) with gaps, and `filled` is the same with NaN only in outages.
        """
        present = ~np.isnan(filled[:, 0])
        mean = filled[present].mean(axis=0)
        scores = np.full((len(rows), static.loadings.shape[1]), np.nan)
        for part in pieces(len(rows), scores.shape[1] ** 2 // 16 + 1):
            centred = np.nan_to_num(filled[part] - mean)
            scores[part] = infer_scores(static.loadings, static.nugget, centred).means
        scores[~present] = np.nan
        residuals = rows - mean - scores @ static.loadings.T
        persistence, slow_share = _fit_idiosyncratic(residuals)
        # The autoregression's ridge needs to know how strong each factor is.
        strengths = np.linalg.norm(static.loadings, axis=0) + 1e-9
        return cls(
            mean=mean,
            loadings=static.loadings / strengths,
            dynamics=Autoregression.learn(scores * strengths, n_lags),
            slow=slow_share * static.nugget,
            white=(1 - slow_share) * static.nugget,
            persistence=persistence,
            causal=causal,
        )

    @cached_property
    def nugget(self) -> Array:  # type: ignore[override]
        """(P,), the variance that the factors leave."""
        return self.slow + self.white

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        """(P,), the variance that the factors explain."""
        return np.einsum("pr,pr->p", self._factor_covariances, self.loadings)

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the covariance of two sets of entries at one time, without nugget."""
        return self._factor_covariances[rows] @ self.loadings[columns].T

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n, P) posterior of a series, with readings of (P,) `noise`."""
        centred = (rows - self.mean)[:, None]
        mean, variance = self._infer(centred, noise, with_variance=True)
        return Estimate(self.mean + mean[:, 0], variance)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (count, n, P) draws of the errors of `condition`.

        Each is a simulated series, less what its readings tell of it.
        """
        series = self._simulate_series(len(rows), count, rng)
        readings = np.where(np.isnan(rows)[:, None], np.nan, series)
        readings += np.sqrt(noise) * rng.standard_normal(series.shape)
        estimate, _ = self._infer(readings, noise, with_variance=False)
        return (series - estimate).swapaxes(0, 1)

    def complete(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return one (n, P) draw of the gaps, in a single pass of the smoother."""
        series = self.mean + self._simulate_series(len(rows), 1, rng)
        no_noise = np.zeros(len(self.mean))
        shift, _ = self._infer(rows[:, None] - series, no_noise, with_variance=False)
        return (series + shift)[:, 0]

    def surprise(self, rows: Array, noise: Array) -> Array:
        """Return (n, 1): how large the innovations near each row are; one if as usual.

        It is the posterior mean of a factor on the variances that drifts (West and
        Harrison, "Bayesian Forecasting and Dynamic Models", 1997). Only the bars of
        imputers stored in format 3 use it.
        """
        observe = self._observer((rows - self.mean)[:, None], noise)
        steps = self.dynamics.innovations(observe, len(rows))
        by_row = np.array([(np.square(step).sum(), step.size) for step in steps])
        squares, counts = discounted_sums(by_row, self.causal).T
        return ((squares + DEGREES) / (counts + DEGREES))[:, None]

    def forecasts(self, rows: Array, entries: Array) -> Iterator[Array]:
        """Yield (n, len(entries)) means 0, 1, 2, ... steps after each of (n, P) rows.

        They use no later row. Those at zero steps lack the idiosyncratic part.
        """
        series = (rows - self.mean)[:, None]
        no_noise = np.zeros(len(self.mean))
        factors = self.dynamics.forecasts(self._observer(series, no_noise), len(rows))
        common = next(factors) @ self.loadings.T
        yield (self.mean + common)[:, entries]
        # An added row receives the prediction from the last one.
        residuals = np.pad(series - common[:, None], [(0, 1), (0, 0), (0, 0)])
        predicted = self._predict_idiosyncratic(residuals, no_noise)
        idiosyncratic = predicted.mean[1:, 0, entries]
        for later in factors:
            yield self.mean[entries] + later @ self.loadings[entries].T + idiosyncratic
            idiosyncratic = idiosyncratic * self.persistence[entries]

    @cached_property
    def _factor_covariances(self) -> Array:
        """(P, r), the covariance of each entry with each factor at the same time."""
        rank = self.loadings.shape[1]
        return self.loadings @ self.dynamics.stationary[:rank, :rank]

    def _simulate_series(
        self, n_rows: int, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (n_rows, count, P) centred draws from the prior."""
        series = self.dynamics.simulate(n_rows, count, rng) @ self.loadings.T
        shape = series.shape[1:]
        idiosyncratic = np.sqrt(self.slow) * rng.standard_normal(shape)
        innovation_std = np.sqrt(self.slow * (1 - self.persistence**2))
        for row in series:
            innovation = innovation_std * rng.standard_normal(shape)
            idiosyncratic = self.persistence * idiosyncratic + innovation
            row += idiosyncratic + np.sqrt(self.white) * rng.standard_normal(shape)
        return series

    def _infer(self, series: Array, noise: Array, with_variance: bool) -> Estimate:
        """Condition (n, count, P) centred series that share their gaps.

        The mean has their shape. The variance is (n, P), and valid only if asked for.
        """
        n_rows, _, size = series.shape
        observe = self._observer(series, noise)
        if self.causal:
            steps = self.dynamics.filter(observe, n_rows)
        else:
            steps = self.dynamics.smooth(observe, n_rows, with_variance)
        common = np.empty(series.shape)
        common_variance = np.zeros((n_rows, size))
        for row, factors, covariance in steps:
            common[row] = factors @ self.loadings.T
            if with_variance:
                cross = self.loadings @ covariance
                common_variance[row] = np.einsum("pr,pr->p", cross, self.loadings)

        residuals = series - common
        mean, variance = self._predict_idiosyncratic(residuals, noise)
        if not self.causal:
            # The process is reversible, so the same filter runs backward. The two
            # directions combine by their precisions, less the prior that both count.
            backward = self._predict_idiosyncratic(residuals[::-1], noise)
            mean = mean / variance + backward.mean[::-1] / backward.variance[::-1]
            variance = 1 / (1 / variance + 1 / backward.variance[::-1] - 1 / self.slow)
            mean *= variance
        total_variance = common_variance.clip(0) + variance[:, 0] + self.white
        return Estimate(common + mean, total_variance)

    def _observer(self, series: Array, noise: Array) -> Observe:
        """Whiten each row's readings, and reduce them to no more than the factors."""
        inverse_std = 1 / np.sqrt(self.nugget + noise)
        loadings = self.loadings * inverse_std[:, None]
        seen = ~np.isnan(series[:, 0])
        # Successive rows often have the same gaps, so the latest reduction is kept.
        latest: dict[bytes, tuple[Array, Gaussian]] = {}

        def observe(row: int) -> tuple[Array, Array]:
            readings = series[row][:, seen[row]] * inverse_std[seen[row]]
            if readings.shape[1] <= loadings.shape[1]:
                return loadings[seen[row]], readings
            pattern = seen[row].tobytes()
            if pattern not in latest:
                latest.clear()
                design = loadings[seen[row]]
                gram = design.T @ design
                latest[pattern] = design, Gaussian.of(gram, 1e-12 * (1 + gram.trace()))
            design, gaussian = latest[pattern]
            return gaussian.root.T, gaussian.innovations(readings @ design)

        return observe

    def _predict_idiosyncratic(self, residuals: Array, noise: Array) -> Estimate:
        """Run a scalar Kalman filter on each entry of (n, count, P) residuals.

        Returns what the rows before each tell of its u. The variance is (n, 1, P).
        """
        seen = ~np.isnan(residuals[:, :1])
        means = np.empty(residuals.shape)
        variances = np.empty(seen.shape)
        reading_variance = self.white + noise
        decay = self.persistence**2
        mean = 0.0
        variance = self.slow
        for row, values in enumerate(np.nan_to_num(residuals)):
            means[row] = mean
            variances[row] = variance
            gain = seen[row] * variance / (variance + reading_variance)
            mean = self.persistence * (mean + gain * (values - mean))
            variance = self.slow + decay * (variance * (1 - gain) - self.slow)
        return Estimate(means, variances)


def discounted_sums(rows: Array, causal: bool) -> Array:
    """Return (n, k) geometrically weighted sums of the (n, k) rows around each row.

    If `causal`, they are of the rows up to it.
    """
    total = lfilter([1], [1, -_DISCOUNT], rows, axis=0)
    if not causal:
        total += lfilter([1], [1, -_DISCOUNT], rows[::-1], axis=0)[::-1] - rows
    return np.asarray(total)


def _fit_idiosyncratic(residuals: Array) -> tuple[Array, Array]:
    """Return each column's coefficient, and the share of its variance that persists.

    The autocorrelation at lag k is ``share * coefficient**k``. The first four lags of
    the (n, P) residuals estimate both.
    """
    variance = column_means(residuals**2) + 1e-300
    correlations = []
    for lag in range(1, 5):
        semivariances = np.square(residuals[lag:] - residuals[:-lag]) / (2 * variance)
        counts = (~np.isnan(semivariances)).sum(axis=0)
        sums = counts - np.nansum(semivariances, axis=0)
        borrowed = _BORROWED_PAIRS * sums.sum() / max(counts.sum(), 1)
        correlations.append((sums + borrowed) / (counts + _BORROWED_PAIRS))
    lag_one = correlations[0].clip(1e-6, 0.999)
    decay = sum(correlations[1:]) / np.maximum(sum(correlations[:-1]), 1e-9)
    persistence = decay.clip(lag_one, 0.999)
    return persistence, (lag_one / persistence).clip(1e-3, 0.999)
