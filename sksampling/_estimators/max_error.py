"""`max_error`: the fewest sites whose expected error is at most a share of the mean's.

The size doubles until a network meets the limit. Its error curve then tells about how
many sites are enough, and a few more fits close in on that number.
"""

from .._inference import DecoderSettings
from .._placement.points.network import GivenNetwork, NetworkSearch
from .._placement.points.planner import Planner
from .solve import Choice, fit_design


def fewest_sites(
    planner: Planner, settings: DecoderSettings, max_error: float
) -> Choice:
    """Return the fit of the fewest sites that meet `max_error`, or else of the most."""
    most = planner.limits.most_sites()
    count = min(planner.usual_count, most)
    too_few = planner.least_count - 1
    while True:
        choice = fit_design(NetworkSearch.of_size(planner, count), settings)
        errors = choice.report.site_errors
        if errors[-1] <= max_error:
            return _close_in(planner, settings, max_error, choice, too_few)
        if count == most or len(errors) < count:
            return choice
        too_few = count
        count = min(2 * count, most)


def _close_in(
    planner: Planner,
    settings: DecoderSettings,
    max_error: float,
    best: Choice,
    too_few: int,
) -> Choice:
    """Shrink a network that meets `max_error`, given a size that is known not to."""
    while True:
        errors = best.report.site_errors
        enough = int((errors > max_error).sum()) + 1
        first_sites = best.placement.details[:enough]
        if enough < len(errors) and planner.limits.permits(first_sites):
            given = GivenNetwork(planner, planner.limits, best.model, first_sites)
            trial = fit_design(given, settings)
            if trial.report.errors[-1] <= max_error:
                best = trial
                continue

        gap = len(errors) - too_few
        if gap <= 1:
            return best
        # A network planned for its size is little better than the first sites of a
        # larger one, so the step is far less than half of the gap.
        count = len(errors) - max(gap // 8, 1)
        trial = fit_design(NetworkSearch.of_size(planner, count), settings)
        if trial.report.errors[-1] <= max_error:
            best = trial
        else:
            too_few = count
