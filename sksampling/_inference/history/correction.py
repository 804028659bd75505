"""Learn the correction that earlier readings make to a decoder's estimate.

The base decoder's standardised errors E (n, P) are reduced to the scores
``E @ modes.T`` (n, q) of their leading singular vectors. Those are regressed on the
present and the earlier readings. The correction is kept only if its held-out error is
clearly below that of a regression on the present readings alone.
"""

import numpy as np
from scipy.linalg import qr
from sklearn.utils.extmath import randomized_svd

from ..._selection.gain import is_gain
from ..._statistics.moments import spread_rows
from ..._utils.typing import Array
from ..decoder import Decoder
from ..nonlinear.error_bars import ErrorBars, fit_error_bars
from ..nonlinear.rows import well_observed
from .decoder import HistoryDecoder, responses
from .kernels import WindowKernel, add_kernels
from .lags import fit_lags
from .run import TrainingSeries
from .window import Window, read_taps

#: The longest lag, and the number of sensors followed, are at most the rows over this.
ROWS_PER_LAG = 4
# The most sensors that are followed, and directions of the error that are corrected.
_MAX_RANK = 128
# The regression is validated on ten blocks of time, which need a row each.
_LEAST_ROWS = 10


class Correction:
    """Regresses what `base` errors in a run on the present and the earlier readings.

    The targets are the scores of the leading directions of its errors. Entries count
    in standard deviations, so that their units do not matter.

    Parameters
    ----------
    sensors : the positions of the readings that are followed through time
    rows : the n rows of the run to learn from
    reach : the longest lag

    Attributes
    ----------
    residuals : of shape (n, P): the standardised errors of `base`; NaN in gaps
    modes : of shape (q, P): their leading directions
    values : of shape (n, n_taps): the standardised readings at the window's taps
    linear, fit : the regression on the lags, and the same with any `kernels`
    """

    def __init__(
        self,
        run: TrainingSeries,
        base: Decoder,
        sensors: Array,
        rows: Array,
        reach: int,
    ) -> None:
        self.run = run
        self.base = base
        readings = run.readings[:, sensors]
        centre = readings.mean(axis=0)
        scale = readings.std(axis=0)
        readings = (readings - centre) / scale
        estimates = base.decode(run.readings[rows])[0]
        self.residuals = run.standardise(run.tensors[rows] - estimates)
        self.modes = _leading_modes(self.residuals)
        self.linear = fit_lags(readings, self.residuals @ self.modes.T, rows, reach)
        self.residuals[~run.observed[rows]] = np.nan
        self.values = read_taps(readings, self.linear.taps, rows)
        self.window = Window.of(sensors, centre, scale, self.linear.taps, self.values)
        self.kernels: tuple[WindowKernel, ...] = ()
        self.fit = self.linear

    @classmethod
    def learn(
        cls, run: TrainingSeries, base: Decoder, history: int, is_nonlinear: bool
    ) -> "Correction | None":
        """Return the correction, or None if too few rows have sensors and a past."""
        longest = int(run.age.max()) + 1
        reach = min(history, len(run.age) // ROWS_PER_LAG, longest // 2)
        sensors = _sensors_to_follow(run, base.entries)
        rows = well_observed(run.observed[:, base.entries[sensors]])
        rows = rows[run.age[rows] >= reach]
        if not reach or len(rows) < _LEAST_ROWS:
            return None
        correction = cls(run, base, sensors, rows, reach)
        if is_nonlinear:
            correction._add_kernels()
        return correction

    def error_ratio(self) -> float:
        """Return the held-out squared error over that without the past.

        It is infinite if the past does not help, or could have helped by chance.
        """
        importance = self.fit.problem.importance
        spread = self.run.spread
        # Each entry counts alike in the test, and in the data's units in the result.
        weights = np.column_stack([np.ones_like(spread), (spread / spread.max()) ** 2])
        after = importance * (self._squares(self.fit.held_out) @ weights).T  # (2, n)
        before = importance * (self._squares(self.fit.timeless) @ weights).T
        is_real = before[0].mean() > 1e-18 and is_gain(after[0], before[0])
        return after[1].sum() / before[1].sum() if is_real else np.inf

    def is_persistent(self) -> bool:
        """Tell whether some reading resembles the one before it beyond chance."""
        readings = self.fit.problem.present[:, 1:]
        correlation = (readings[1:] * readings[:-1]).mean(axis=0)
        standard_error = 1 / np.sqrt(len(readings))
        return bool(np.abs(correlation).max() > 5 * standard_error)

    def decoder(self) -> HistoryDecoder:
        """Return the decoder that adds this correction to `base`."""
        fit = self.fit

        def error_of(scores: Array) -> Array:
            """Return each entry's summed squared error (P,), which is never zero."""
            return fit.problem.importance @ self._squares(scores) + 1e-18

        base_error = error_of(np.zeros_like(fit.held_out))
        errors = np.array([error_of(fit.held_out), error_of(self.linear.held_out)])
        return HistoryDecoder(
            mean=self.base.mean,
            entries=self.base.entries,
            base=self.base,
            window=self.window,
            weights=fit.weights[1:],
            intercept=fit.weights[0],
            kernels=self.kernels,
            modes=self.modes * self.run.spread,
            error_left=errors / base_error,
            volatility=self._volatility(),
        )

    def _add_kernels(self) -> None:
        """Add the kernel regressions that lessen the linear fit's held-out error."""
        steps = responses(self.base, self.window.sensors, self.window.scale)
        effects = np.vstack([self.run.standardise(steps), self.modes])
        # This small factor gives the same distances as the effects on all P entries.
        metric = np.asarray(np.linalg.qr(effects.T, "r")).T
        self.kernels, self.fit = add_kernels(self.linear, self.values, metric)

    def _squares(self, scores: Array) -> Array:
        """Return the squared errors (n, P) that scores (n, q) leave; zero in gaps."""
        errors = scores @ self.modes
        errors -= self.residuals
        return np.nan_to_num(np.square(errors, out=errors), copy=False)

    def _volatility(self) -> ErrorBars | None:
        """Learn a factor on a row's variances, from the first kernel's inputs."""
        if not self.kernels or len(self.values) < 2 * ErrorBars.n_neighbours:
            return None
        problem = self.fit.problem
        squares = self._squares(self.fit.held_out)
        usual = np.average(squares, axis=0, weights=problem.importance)
        varies = usual > 1e-12 * usual.max()
        sizes = squares[:, varies] @ (1 / usual[varies]) / max(varies.sum(), 1)
        inputs = self.kernels[0].inputs(self.values)
        return fit_error_bars(inputs, sizes[:, None], problem.folds, np.ones(1))[0]


def _sensors_to_follow(run: TrainingSeries, entries: Array) -> Array:
    """Return the positions of the sensors that vary.

    Of too many, pivoted QR picks those that differ most from each other.
    """
    is_live = (run.spread[entries] > 0) & (np.ptp(run.readings, axis=0) > 0)
    sensors = np.flatnonzero(is_live)
    most = min(_MAX_RANK, len(run.readings) // ROWS_PER_LAG)
    if len(sensors) <= most:
        return sensors
    readings = run.readings[spread_rows(len(run.readings), 4 * most)][:, sensors]
    readings = (readings - readings.mean(axis=0)) / run.spread[entries[sensors]]
    _, pivots = qr(readings, mode="r", pivoting=True)
    return np.sort(sensors[pivots[:most]])


def _leading_modes(residuals: Array) -> Array:
    """Return the leading right singular vectors (q, P) of residuals (n, P)."""
    rank = min(_MAX_RANK, *residuals.shape)
    _, singular, modes = randomized_svd(residuals, rank, n_iter=1, random_state=0)
    return modes[singular >= 1e-6 * singular[0]]
