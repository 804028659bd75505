"""What a sampler's `objective` asks of y."""

from typing import Any

from sklearn.utils import Tags

from .._statistics.classes import ClassSums
from .._statistics.targets import Targets, TargetSums
from .._utils.parameters import check_option
from .._utils.typing import Blocks
from .base import BaseSampler
from .fit import Fit

_SUMS: dict[str, Any] = {"classification": ClassSums, "regression": TargetSums}


class ObjectiveMixin(BaseSampler):
    """A sampler that can choose what tells most about y, in place of the tensor."""

    objective: str

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn whether y is needed, and whether it may have columns."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.objective in tuple(_SUMS)
        tags.target_tags.multi_output = self.objective == "regression"
        return tags

    def _targets(self, tensors: Blocks, y: Any, earlier: Fit | None) -> Targets | None:
        """Return the sums of this batch and the earlier ones; None if y is not used."""
        check_option(self.objective, "objective", ("reconstruction", *_SUMS))
        if self.objective == "reconstruction":
            return None
        kind = _SUMS[self.objective]
        if earlier and not isinstance(earlier.targets, kind):
            raise ValueError(
                f"objective has changed to {self.objective!r} since the first batch, "
                "and what it needs of the earlier y was not kept. Call fit, or clone "
                "the sampler."
            )
        sums = kind.gather(tensors, y)
        return earlier.targets.merge(sums) if earlier else sums
