"""What a fitted sampler does: measure, rebuild and score."""

from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config

from .._utils.parameters import check_integer, check_seed
from .._utils.typing import Array, Seed
from .attributes import FittedAttributes
from .complex import check_complex_options, watch_parts
from .faults import Guard, SamplerFaultsMixin
from .scoring import held_out_error


class SupportTransformer(
    SamplerFaultsMixin, FittedAttributes, auto_wrap_output_keys=None
):  # type: ignore[call-arg]
    """The methods that use a fitted support and decoder."""

    on_fault: str

    def sample(self, X: Any) -> Any:
        """Read the entries that are measured.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors. The other entries are not read.

        Returns
        -------
        array of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements on a grid, or at free points in the order of
            :meth:`get_support`, with NaN where X is masked. xarray objects keep their
            labels, tables follow :meth:`set_output`, and a Dask array stays lazy.
        """
        fit = self._solved_fit
        support = fit.solution.support
        in_order = fit.solution.decoder.memory > 0
        return fit.layout.sample(X, support, self._frame(), in_order)

    def reconstruct(self, Y: Any, return_std: bool = False, *, past: Any = None) -> Any:
        """Rebuild whole tensors from measurements.

        Parameters
        ----------
        Y : array-like of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements, as :meth:`sample` gives them or flat. Flat ones may omit
            the grid points that are always missing, as ``X[:, get_support()]`` does.
            NaN marks a dead sensor, which is left out for that sample.
        return_std : bool, default=False
            Whether to return error bars too.
        past : array-like like Y, default=None
            The measurements that came just before Y, in time order. The last `history`
            of them inform the result, and none of them is rebuilt. For live use, pass
            the newest reading as Y and the log so far as `past`. Under
            ``on_fault="drop"`` they also tell whether a sensor is stuck.

        Returns
        -------
        X : array of shape (n_samples, N_1, ..., N_R)
            The tensors, with NaN at the entries that no training tensor had.
        std : array of the same shape
            The estimated root mean squared error of each entry, from the noise and
            from what the model leaves out. Only if `return_std` is true.
        """
        guard = self._guard("Y")
        return guard.layout.reconstruct(
            Y,
            self._solution.support,
            guard.decoder.usable,
            guard.decode,
            return_std=return_std,
            memory=guard.memory,
            past=self._lead_in(past, Y, guard.memory),
            frame=self._frame(),
            watch=guard.watch,
        )

    def draw(
        self, Y: Any, n_draws: int = 100, *, past: Any = None, random_state: Seed = None
    ) -> Any:
        """Draw whole tensors that could have given the measurements.

        The draws vary about the result of :meth:`reconstruct` by its error bars, and
        their entries are correlated as the errors are. So they give the uncertainty of
        an area's mean, of a total, or of passing a threshold. Each sample is drawn on
        its own, unless `history` is set: errors then persist from sample to sample as
        the held-out ones did. A draw is moved into any `bounds` so that it keeps its
        sum over the entries, as far as the bounds allow.

        Parameters
        ----------
        Y : array-like of shape (n_samples, l_1, ..., l_R) or (n_samples, n_points)
            The measurements, as for :meth:`reconstruct`.
        n_draws : int, default=100
            How many tensors to draw for each sample.
        past : array-like like Y, default=None
            The measurements that came just before Y, as for :meth:`reconstruct`.
        random_state : int, Generator, RandomState or None, default=None
            Seeds the draws.

        Returns
        -------
        array of shape (n_draws, n_samples, N_1, ..., N_R)
            The draws, in memory. An xarray object gets the dimension ``"draw"``.
        """
        n_draws = check_integer(n_draws, "n_draws")
        rng = check_seed(random_state)
        decoder = self._solved_fit.drawing_decoder
        guard = self._guard("Y")

        def draw(readings: Array, n_past: int, dtype: Any) -> Array:
            """Draw for one run of plain readings, less those that are dropped."""
            readings, n_past = guard.prepare(readings, n_past)
            return decoder.draw(readings, n_past, n_draws, rng, dtype)

        return guard.layout.draw_from_readings(
            Y,
            self._solution.support,
            decoder.usable,
            draw,
            memory=guard.memory,
            past=self._lead_in(past, Y, guard.memory),
            watch=guard.watch,
        )

    def transform(self, X: Any) -> Any:
        """Measure tensors, and rebuild them from those entries alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors. Entries that are not measured are not read, and may be NaN.

        Returns
        -------
        array of the same shape
            The reconstructions. xarray objects keep their labels, tables follow
            :meth:`set_output`, and a Dask array stays lazy.
        """
        return self._transform(X, self._guard("X"))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and then rebuild the training tensors from their measured entries.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors.
        y : array-like of shape (n_samples,), default=None
            As in :meth:`fit`.

        Returns
        -------
        array of the same shape
            What :meth:`transform` gives.
        """
        # The fit has warned of any fault already.
        return self.fit(X, y)._transform(X, self._guard("X", may_warn=False))

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the mean NMSE of the reconstructions, so higher is better.

        Answering with the training mean would score -1. See :func:`.nmse`. The squared
        errors count by the sampler's `weights`, if it has any. Otherwise each variable
        of a Dataset counts by its own variance.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Held-out tensors. Missing entries do not count, and blatant faults are
            handled as `on_fault` says.
        y : None
            Ignored.

        Returns
        -------
        float
            The score.
        """
        return self._score_with_noise(X, 0.0, 0)

    def get_support(self, indices: bool = False) -> Array:
        """Tell which flat features are measured.

        Parameters
        ----------
        indices : bool, default=False
            Whether to return their positions in place of a mask.

        Returns
        -------
        ndarray of shape (n_features,) or (n_measurements,)
            The mask or the positions. Entries that are always missing are not in it.
        """
        decoder = self._solution.decoder
        mask = np.zeros(decoder.mean.size, dtype=bool)
        mask[decoder.entries[decoder.usable]] = True
        return np.flatnonzero(mask) if indices else mask

    def _guard(self, name: str, may_warn: bool = True) -> Guard:
        """Prepare the decoder for one call, whose argument is called `name`."""
        fit = self._solved_fit
        watched = name if may_warn else None
        if not fit.layout.is_complex:
            return Guard.of(fit.fault_check, fit.layout, self.on_fault, watched)
        check_complex_options(self)
        parts = Guard.of(fit.fault_check, fit.in_parts.layout, self.on_fault, watched)
        watch: Any = partial(watch_parts, parts.watch)
        return Guard(fit.solution.decoder, fit.layout, watch)

    def _lead_in(self, past: Any, Y: Any, count: int) -> Array | None:
        """Return up to `count` plain readings from the end of `past`."""
        if not count:
            return None
        support = self._solution.support
        decoder = self._solution.decoder
        return self._fitted.layout.lead_in(
            past, Y, support, decoder.usable, count, ordered=decoder.memory > 0
        )

    def _transform(self, X: Any, guard: Guard) -> Any:
        """Do `transform` with this handling of faults."""
        if guard.decoder.memory:
            guard.layout.restarts(X)  # checks the times
        return guard.layout.transform(
            X,
            self._solution.support,
            guard.decode,
            memory=guard.memory,
            frame=self._frame(get_config()["transform_output"]),
            watch=guard.watch,
        )

    def _readings(self, X: Any, may_warn: bool = True) -> Array:
        """Return the usable flat readings of tensors, with NaN for dropped ones."""
        guard = self._guard("X", may_warn)
        readings = guard.layout.blocks(X).gather(guard.decoder.entries, "X")  # type: ignore[attr-defined]
        readings = np.asarray(readings)
        guard.watch(readings)
        return guard.prepare(readings)[0][:, guard.decoder.usable]

    def _score_with_noise(self, X: Any, noise_share: float, seed: int) -> float:
        """Score with noise whose variance is a share of the training variance."""
        fit = self._solved_fit
        fences = None
        if self.on_fault != "ignore" and not fit.layout.is_complex:
            fences = fit.fault_check.entry_fences
        guard = self._guard("X", may_warn=fences is None)
        return -held_out_error(fit, guard, fences, X, noise_share, seed)
