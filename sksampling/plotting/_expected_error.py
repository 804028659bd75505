"""The error to expect of a network, against its size or its cost."""

from typing import Any

import numpy as np

from .._estimators.point import PointSampler
from .._utils.parameters import check_option
from .._utils.typing import Array
from .._utils.wrappers import unwrapped
from ._canvas import make_panels
from ._display import display_docs


@display_docs
class ExpectedErrorDisplay:
    """The error expected on new data as sensors are added in the order of their rank.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    errors : ndarray of shape (n_sites,)
        The error after each site, as a share of the mean predictor's.
    costs : ndarray of shape (n_sites,), default=None
        The price of each site. None draws the errors against the number of sites.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The panel.
    line_ : Line2D
        The curve.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import PointSampler
    >>> from sksampling.plotting import ExpectedErrorDisplay
    >>> sampler = PointSampler(12).fit(load_digits().images)
    >>> len(ExpectedErrorDisplay.from_estimator(sampler).line_.get_xdata())
    12
    """

    def __init__(self, *, errors: Array, costs: Array | None = None) -> None:
        self.errors = errors
        self.costs = costs

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, against: str = "number", ax: Any = None
    ) -> "ExpectedErrorDisplay":
        """Draw the ``expected_error_`` of a fitted :class:`.PointSampler`.

        Parameters
        ----------
        estimator : PointSampler
            A fitted sampler.
        against : {"number", "cost"}, default="number"
            What the horizontal axis adds up.
        {ax}

        {returns}
        """
        estimator = unwrapped(estimator)
        if not isinstance(estimator, PointSampler):
            raise TypeError(
                f"The estimator must be a PointSampler; got {estimator!r}. For other "
                "samplers, use ErrorCurveDisplay."
            )
        check_option(against, "against", ("number", "cost"))
        ranking = estimator._solution.report
        if against == "cost" and ranking.costs is None:
            raise ValueError("against='cost' needs a sampler fitted with costs.")
        costs = ranking.costs.copy() if against == "cost" else None
        return cls(errors=ranking.site_errors, costs=costs).plot(ax=ax)

    def plot(self, *, ax: Any = None) -> "ExpectedErrorDisplay":
        """Draw the curve.

        Parameters
        ----------
        {ax}

        {returns}
        """
        self.ax_ = ax = make_panels(ax, (1, 1), (5.5, 3.8)).item()
        self.figure_ = ax.figure
        steps = np.ones(len(self.errors)) if self.costs is None else self.costs
        (self.line_,) = ax.plot(np.cumsum(steps), self.errors, "o-", markersize=4)
        ax.set_xlabel("Sensors" if self.costs is None else "Total cost")
        ax.set_ylabel("Expected error (the mean has 1)")
        ax.xaxis.get_major_locator().set_params(integer=self.costs is None)
        ax.update_datalim([(0, 0)])
        self.line_.sticky_edges.x.append(0)
        self.line_.sticky_edges.y.append(0)
        ax.autoscale_view()
        ax.grid(alpha=0.3)
        return self
