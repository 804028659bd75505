"""Held-out error against the number of measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv, cross_validate

from .._data.splitting import check_can_split
from .._utils.extras import require
from .._utils.typing import Array
from ._canvas import make_panels
from ._display import display_docs
from ._subject import check_sampler


@display_docs
class ErrorCurveDisplay:
    """Each sampler's held-out error against the entries that it measures.

    A curve is the mean over the splits, and its band is one standard deviation. Use
    :meth:`from_estimator` to make one.

    Parameters
    ----------
    n_measurements, errors : dict of ndarray of shape (n_settings, n_splits)
        The size of the grid and the NMSE in each fit, by the sampler's name.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes.
    lines_ : list of Line2D
        The curves.
    bands_ : list of PolyCollection
        Their bands.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import GreedyFPSampler, MSEGreedySampler
    >>> from sksampling.plotting import ErrorCurveDisplay
    >>> samplers = [GreedyFPSampler(ranks=3), MSEGreedySampler(ranks=3)]
    >>> display = ErrorCurveDisplay.from_estimator(
    ...     samplers, load_digits().images, param_range=[8, 10, 12], cv=2
    ... )
    >>> display.errors["MSEGreedySampler"].shape
    (3, 2)
    """

    def __init__(
        self, *, n_measurements: Mapping[str, Array], errors: Mapping[str, Array]
    ) -> None:
        self.n_measurements = n_measurements
        self.errors = errors

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        param_range: Sequence[Any],
        param_name: str = "budget",
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        ax: Any = None,
    ) -> "ErrorCurveDisplay":
        """Cross-validate samplers over a range of sizes, and draw their errors.

        Parameters
        ----------
        estimator : sampler, or list or dict of samplers
            The samplers, which are cloned. The keys of a dict label the curves.
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            The tensors.
        param_range : sequence
            The values of the parameter.
        param_name : str, default="budget"
            The parameter to vary, such as "budget" or "max_measurements".
        cv : int, splitter or iterable, default=None
            The splits, as in ``cross_validate``. Every sampler gets the same ones.
        scoring : callable, default=None
            A scorer of minus the NMSE, such as a :class:`.NoisyScorer`.
            None uses the samplers' own ``score``.
        n_jobs : int, default=None
            The number of splits fitted at once.
        {ax}

        {returns}
        """
        require("matplotlib.pyplot", "plot")
        samplers = _name_samplers(estimator)
        if not np.iterable(param_range) or not (values := list(param_range)):
            raise ValueError(
                f"param_range must list values of {param_name}; got {param_range!r}."
            )
        for sampler in samplers.values():
            check_can_split(X, sampler.sample_dim)
        splits = list(check_cv(cv).split(X))
        n_measurements = {}
        errors = {}
        for name, sampler in samplers.items():
            counts = []
            scores = []
            for value in values:
                result = cross_validate(
                    clone(sampler).set_params(**{param_name: value}),
                    X,
                    cv=splits,
                    scoring=scoring,
                    n_jobs=n_jobs,
                    return_estimator=True,
                    error_score="raise",
                )
                counts.append([fit.n_measurements_ for fit in result["estimator"]])
                scores.append(result["test_score"])
            n_measurements[name] = np.array(counts)
            errors[name] = -np.array(scores)
        return cls(n_measurements=n_measurements, errors=errors).plot(ax=ax)

    def plot(self, *, ax: Any = None) -> "ErrorCurveDisplay":
        """Draw the curves.

        Parameters
        ----------
        {ax}

        {returns}
        """
        self.ax_ = ax = make_panels(ax, (1, 1), (6.4, 4.4)).item()
        self.figure_ = ax.figure
        self.lines_ = []
        self.bands_ = []
        for name, errors in self.errors.items():
            counts = self.n_measurements[name].mean(axis=1)
            order = counts.argsort(kind="stable")
            x = counts[order]
            y = errors[order].mean(axis=1)
            spread = errors[order].std(axis=1)
            (line,) = ax.plot(x, y, "o-", label=name)
            style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            self.lines_.append(line)
            self.bands_.append(ax.fill_between(x, y - spread, y + spread, **style))
        ax.set(xlabel="Measurements", ylabel="Held-out NMSE")
        ax.legend()
        return self


def _name_samplers(estimator: Any) -> dict[str, Any]:
    """Return the checked samplers by the labels of their curves."""
    if isinstance(estimator, Mapping):
        named = dict(estimator)
    else:
        samplers = estimator if isinstance(estimator, list | tuple) else [estimator]
        named = {type(sampler).__name__: sampler for sampler in samplers}
        if len(named) < len(samplers):
            named = {repr(sampler): sampler for sampler in samplers}
    for sampler in named.values():
        check_sampler(sampler)
    return named
