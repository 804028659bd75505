"""How a sampler is fitted and stored. A subclass adds the rule for its support."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone

from .._data import Layout
from .._inference import DECODERS, DecoderSettings
from .._statistics.passes import TrainingData
from .._utils.parameters import check_integer, check_option
from .._utils.progress import reporting
from .._utils.typing import Blocks
from .bounds import read_bounds
from .faults import check_on_fault, screen_tensors
from .fit import Fit
from .solve import Request, Rule, solve
from .transformer import SupportTransformer

Self = TypeVar("Self", bound="BaseSampler")


class BaseSampler(SupportTransformer, metaclass=ABCMeta):
    """Container -> layout and blocks -> moments -> model -> support -> decoder."""

    #: Whether a Dataset's variables may have different dimensions.
    _takes_ragged = False

    sample_dim: Hashable
    center: bool
    reconstruction: str
    history: int
    valid_range: tuple[Any, Any] | None
    allow_complex: bool
    bounds: tuple[Any, Any] | None

    def fit(self: Self, X: Any, y: Any = None) -> Self:
        """Learn from training tensors, choose where to measure and solve the decoder.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Training tensors. NaN or a mask marks a missing entry. Memory-mapped and
            Dask arrays are read a block at a time.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Class labels or targets, for a sampler whose `objective` uses them.
            Otherwise ignored.

        Returns
        -------
        self
            The fitted sampler. If fitting fails, the sampler stays as it was.
        """
        fit, request, data = self._absorb(X, y, None)
        with reporting(self.verbose):
            fit = replace(fit, outcome=solve(request, fit.settled, fit.targets, data))
            if self.on_fault == "drop":
                fit = replace(fit, faults=fit.fault_check.with_detector())
        fit.layout.warn_of_unfilled(np.isnan(fit.solution.decoder.mean))
        self._fit = fit
        return self

    def partial_fit(self: Self, X: Any, y: Any = None) -> Self:
        """Add a batch of training tensors to those seen so far.

        Only the moments are updated. The support and the decoder are computed when a
        method or a fitted attribute next needs them, with the parameters as they are
        now. They are chosen afresh from all batches, so **sensors may move**. To keep
        those that are installed, name them in `include` first, as in
        ``set_params(include=sampler.ranking_)`` on a `PointSampler`, or
        ``set_params(include=dict(enumerate(sampler.indices_)))`` on a grid.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            A batch of any size.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Class labels or targets, for a sampler whose `objective` uses them.
            Otherwise ignored.

        Returns
        -------
        self
            The updated sampler. If the batch is refused, the sampler stays as it was.
        """
        self._fit = self._absorb(X, y, vars(self).get("_fit"))[0]
        return self

    def compact(self: Self) -> Self:
        """Return a small copy for deployment, which holds no training tensors.

        It gives the same results and error bars. It cannot :meth:`partial_fit` or
        :meth:`draw`. The nonlinear decoder still holds some training readings.

        Returns
        -------
        sampler
            The fitted copy. This sampler is left as it is.
        """
        fit, twin = self._solved_fit.compact(self.on_fault == "drop"), clone(self)
        twin._fit = fit
        return twin

    @abstractmethod
    def _rule(self, layout: Layout) -> Rule:
        """Check and copy the subclass's own parameters, before any data are read."""

    def _targets(self, tensors: Blocks, y: Any, earlier: Fit | None) -> Any:
        """Return what the rule needs to know of y, merged with the earlier batches'."""
        return None

    def _absorb(
        self, X: Any, y: Any, earlier: Fit | None
    ) -> tuple[Fit, Request, TrainingData]:
        """Check the parameters and a batch, and add its moments to the earlier ones."""
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", low=0)
        layout = earlier.layout if earlier else self._learn_layout(X)
        tensors = layout.blocks(X, self.verbose)
        request = self._request(layout, earlier)
        if request.settings.history:
            layout = layout.extended(X, earlier.moments.n_samples if earlier else 0)
            settings = replace(request.settings, restarts=layout.training_restarts)
            request = replace(request, settings=settings)
        else:
            layout = layout.noting_times(X)
        targets = self._targets(tensors, y, earlier)
        stream = (
            (earlier.full_moments("partial_fit"), earlier.faults) if earlier else ()
        )
        plan = request.plan(layout.shape)
        screened = screen_tensors(
            tensors, plan, layout, self.on_fault, self.valid_range, *stream
        )
        if screened.has_dropped:
            targets = self._targets(screened.data.tensors, y, earlier)
        noise = request.settings.noise_variance
        fit = Fit(
            layout,
            screened.moments,
            targets,
            request,
            screened.faults,
            noise,
            request.rule.score_weights,
        )
        return fit, request, screened.data

    def _learn_layout(self, X: Any) -> Layout:
        return Layout.learn(
            X,
            sample_dim=self.sample_dim,
            shape=self._declared_shape(),
            ragged=self._takes_ragged,
            owner=type(self).__name__,
        )

    def _request(self, layout: Layout, earlier: Fit | None) -> Request:
        check_option(self.center, "center", (True, False))
        check_option(self.reconstruction, "reconstruction", tuple(DECODERS))
        check_on_fault(self.on_fault)
        settings = DecoderSettings(
            self.reconstruction,
            check_integer(self.history, "history", low=0),
            self._noise_variance(layout),
            read_bounds(layout, self.bounds),
            variables=layout.variables,
        )
        request = Request(self._rule(layout), settings, bool(self.center))
        if earlier and not (
            earlier.full_moments("partial_fit").plan.serves(request.plan(layout.shape))
            and self._declared_shape() in (None, layout.shape)
        ):
            raise ValueError(
                "reconstruction, history, factors or tensor_shape has changed since "
                "the first batch, and the batches so far cannot serve it. Call fit, "
                "or clone the sampler and start again."
            )
        return request

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        fit = vars(self).get("_fit")
        if fit and fit.noise_variance is None and fit.faults.detector is None:
            with suppress(ValueError):  # formats 1 and 2 have it as a parameter alone
                fit = replace(fit, noise_variance=self._noise_variance(fit.layout))
            self._fit = fit
        if fit and fit.outcome is None:
            self._resume(fit)

    def _resume(self, fit: Fit) -> None:
        """Give a stream of format 1, which kept no request, that of its parameters."""
        twin = type(self)(**copy.deepcopy(self.get_params(deep=False)))
        if getattr(twin, "random_state", 0) is None:
            twin.set_params(random_state=0)
        with suppress(ValueError):  # it opens all the same, and says so when it is used
            request = twin._request(fit.layout, fit)
            self._fit = replace(fit, outcome=self._as_in_format_1(request))

    def _as_in_format_1(self, request: Request) -> Request:
        """Undo the later changes that a stream of format 1 is to be spared."""
        return request
