"""Warnings that sksampling gives."""

__all__ = ["RankDeficiencyWarning"]


class RankDeficiencyWarning(UserWarning):
    """The data or the measurements hold less than the model needs.

    It is given when a sampled factor has lost rank, when dead sensors leave too few
    measurements, and when the training data have fewer directions than ``ranks``.
    The message says what was done instead and how to avoid it.
    """
