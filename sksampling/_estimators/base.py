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
from .complex import check_complex_options, settings_of_parts
from .faults import check_on_fault, screen_tensors
from .fit import Fit
from .solve import Request, Rule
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
            fit = replace(fit, outcome=fit.solve(request, data))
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
        fit = self._solved_fit.compact(keep_fences=self.on_fault == "drop")
        twin = clone(self)
        twin._fit = fit
        return twin

    @abstractmethod
    def _rule(self, layout: Layout) -> Rule:
        """Check and copy the subclass's own parameters, before any data are read."""

    def _rule_in_parts(self, layout: Layout) -> Rule:
        """Return the rule for a complex layout's tensors, split into their parts."""
        return self._rule(layout.in_parts())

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
        real_layout = layout.in_parts() if layout.is_complex else layout
        tensors = real_layout.blocks(X, self.verbose)
        request = self._request(layout, earlier)
        if request.settings.history:
            layout = layout.extended(X, earlier.moments.n_samples if earlier else 0)
            settings = replace(request.settings, restarts=layout.training_restarts)
            request = replace(request, settings=settings)
        else:
            layout = layout.noting_times(X)
        targets = self._targets(tensors, y, earlier)

        screened = screen_tensors(
            tensors,
            request.plan(real_layout.shape),
            real_layout,
            self.on_fault,
            self.valid_range,
            earlier.full_moments("partial_fit") if earlier else None,
            earlier.faults if earlier else None,
        )
        if screened.has_dropped:
            targets = self._targets(screened.data.tensors, y, earlier)

        weights = request.rule.score_weights
        if layout.is_complex and weights is not None:
            weights = weights[..., 0::2]
        fit = Fit(
            layout=layout,
            moments=screened.moments,
            targets=targets,
            outcome=request,
            faults=screened.faults,
            noise_variance=self._noise_variance(layout),
            weights=weights,
        )
        return fit, request, screened.data

    def _learn_layout(self, X: Any) -> Layout:
        """Read the shape and the labels of the first batch."""
        check_option(self.allow_complex, "allow_complex", (True, False))
        return Layout.learn(
            X,
            sample_dim=self.sample_dim,
            shape=self._declared_shape(),
            ragged=self._takes_ragged,
            owner=type(self).__name__,
            allow_complex=bool(self.allow_complex),
        )

    def _request(self, layout: Layout, earlier: Fit | None) -> Request:
        """Check the parameters, and copy them in the form that a fit takes."""
        check_option(self.center, "center", (True, False))
        check_option(self.reconstruction, "reconstruction", tuple(DECODERS))
        check_on_fault(self.on_fault)
        if layout.is_complex:
            check_complex_options(self)
        settings = DecoderSettings(
            self.reconstruction,
            check_integer(self.history, "history", low=0),
            self._noise_variance(layout),
            read_bounds(layout, self.bounds),
            variables=layout.variables,
        )
        if layout.is_complex:
            rule = self._rule_in_parts(layout)
            request = Request(rule, settings_of_parts(settings), bool(self.center))
        else:
            request = Request(self._rule(layout), settings, bool(self.center))
        if earlier and not self._can_continue(earlier, request):
            raise ValueError(
                "reconstruction, history, factors or tensor_shape has changed since "
                "the first batch, and the batches so far cannot serve it. Call fit, "
                "or clone the sampler and start again."
            )
        return request

    def _can_continue(self, earlier: Fit, request: Request) -> bool:
        """Tell whether the earlier batches have left all that a request needs."""
        moments = earlier.full_moments("partial_fit")
        has_same_shape = self._declared_shape() in (None, earlier.layout.shape)
        return has_same_shape and moments.plan.serves(request.plan(moments.mean.shape))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a stored sampler, and derive what older formats lack from parameters."""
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
        """Return the request under which a stream of format 1 chooses as it did."""
        return request
