"""What the displays ask of an estimator."""

from typing import Any

from .._estimators.base import BaseSampler


def check_sampler(estimator: Any) -> None:
    if not isinstance(estimator, BaseSampler):
        raise TypeError(
            f"The estimator must be a sampler; got {estimator!r}. Take it out of a "
            "Pipeline by its step's name, or out of a search by best_estimator_."
        )
