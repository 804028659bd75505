"""The lines with which an imputer's fit ends under `verbose`."""

import sys

import numpy as np

from .._covariance.dense import DensePrior
from .._covariance.factor import FactorPrior
from .._covariance.prior import Prior
from .._covariance.separable import SeparablePrior
from .._inference.imputation.blend import Blend
from .._inference.imputation.held_out_errors import HeldOutErrors
from .._inference.imputation.neighbours import Neighbours
from .imputer_fit import ImputerFit


def print_summary(
    fit: ImputerFit, periods: list[float], reports: list[HeldOutErrors]
) -> None:
    """Say on standard error what a fit chose, and what it gained on plain methods.

    `periods` are those of its cycles in rows. The last of the `reports` is of the whole
    model.
    """
    prior = fit.imputation.model.prior
    lines = [f"Within a sample: {_describe(prior) if prior else 'no entry varies'}."]
    if fit.in_order:
        lines.append(f"In time: {_describe_time(fit, periods)}.")
    if fit.imputation.extension:
        n_kriged = np.count_nonzero(fit.imputation.extension.is_new)
        lines.append(f"Kriged: {n_kriged:,} places with a short record or none.")
    if reports:
        count, rmse, plain_rmse = reports[-1]
        plain = " and ".join(f"{e:.3g} for {name}" for name, e in plain_rmse.items())
        lines.append(f"RMSE at {count:,} hidden values: {rmse:.3g}, against {plain}.")
        lines.append("gap_table(X) has the errors in gaps like those of X.")
    else:
        lines.append("The data are too few to measure an error on.")
    print("\n".join(lines), file=sys.stderr, flush=True)


def _describe(prior: Prior) -> str:
    """Name a prior in a few words."""
    if isinstance(prior, Blend):
        return f"{_describe(prior.first)}, blended with {_describe(prior.second)}"
    if isinstance(prior, Neighbours):
        return f"{_describe(prior.base)}, corrected by similar samples"
    if isinstance(prior, DensePrior):
        return "the full covariance"
    if isinstance(prior, FactorPrior):
        return f"a factor model of rank {prior.loadings.shape[1]}"
    if isinstance(prior, SeparablePrior):
        return "a covariance along each mode"
    return "a structured covariance"


def _describe_time(fit: ImputerFit, periods: list[float]) -> str:
    """Say what a fit takes from the other rows."""
    if fit.series is None:
        return "nothing, since the other samples did not help"
    cycles = ", ".join(f"{period:g}" for period in periods)
    mean = f"cycles of {cycles} rows" if periods else "no cycle"
    side = "before" if fit.imputation.causal else "around"
    return f"{mean}, and the samples {side} a gap"
