"""Choose which points, rows or bands of a tensor to measure, and rebuild the rest."""

from . import datasets, design, exceptions, metrics, plotting
from ._estimators.bayes_risk import BayesRiskSampler
from ._estimators.frame_potential import FFWSampler, GreedyFPSampler, TensorFPSampler
from ._estimators.point import PointSampler
from ._estimators.references import MSEGreedySampler, RandomSampler
from ._estimators.selector import SensorSelector
from .exceptions import RankDeficiencyWarning

__version__ = "0.1.0"

__all__ = [
    "BayesRiskSampler",
    "FFWSampler",
    "GreedyFPSampler",
    "MSEGreedySampler",
    "PointSampler",
    "RandomSampler",
    "RankDeficiencyWarning",
    "SensorSelector",
    "TensorFPSampler",
    "datasets",
    "design",
    "exceptions",
    "metrics",
    "plotting",
]

# Pickles name a class by its module, so give them the one that will never move.
for _estimator in (
    BayesRiskSampler,
    FFWSampler,
    GreedyFPSampler,
    MSEGreedySampler,
    PointSampler,
    RandomSampler,
    SensorSelector,
    TensorFPSampler,
):
    _estimator.__module__ = __name__
