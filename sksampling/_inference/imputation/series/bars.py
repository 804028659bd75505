"""The variance of the stack's errors."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...._utils.records import record
from ...._utils.typing import Array
from ..calibration import GapCalibration
from .stack import independence
from .table import GapTable


def _features(table, weights, roughness):
    dissent = np.einsum("nk,nk->n", weights, np.square(np.nan_to_num(table.means - table.combine(weights)[:, None])))
    logs = np.log(table.variances + 1e-12)
    typical = logs.mean(axis=1)
    return typical, np.column_stack([logs - typical[:, None], typical, np.log1p(dissent / np.exp(typical)), roughness, np.log(table.length), np.log(table.distance), table.row_share == 0])


@record("series_bars")
@dataclass(frozen=True, eq=False)
class Bars:
    limits: Array
    slopes: Array
    calibration: GapCalibration
    knots: Array
    factors: Array

    @classmethod
    def learn(cls, table, weights, roughness, errors, n_entries):
        offset, features = _features(table, weights, roughness)
        limits = np.quantile(features, [0.002, 0.998], axis=0)
        design = np.column_stack([np.ones(len(offset)), features.clip(*limits) - limits.mean(axis=0)])
        importance = independence(table)
        ridge = np.append(0, np.full(features.shape[1], 10.0))
        sizes = np.abs(errors) * np.exp(-offset / 2)
        slopes = np.zeros(design.shape[1])
        hessian = design.T * importance @ design / 4 + np.diag(ridge)
        for _ in range(15):
            ratio = (sizes * np.exp(-design @ slopes / 2)).clip(max=8)
            slopes += np.linalg.solve(hessian, design.T @ (importance * (ratio - 1)) / 2 - ridge * slopes)
        variance = np.exp(offset + design @ slopes)
        calibration = GapCalibration.learn(errors, variance, np.ones(len(errors)), table.entry, n_entries)
        ratios = errors**2 / calibration.apply(variance, 1.0, table.entry)
        logs = np.log(table.length)
        bins = np.array_split(logs.argsort(), int(np.clip(len(logs) // 400, 1, 8)))
        knots = np.array([logs[b].mean() for b in bins])
        factors = np.array([np.quantile(ratios[b], 0.95) / 1.96**2 + 1e-12 for b in bins])
        return cls(limits, slopes, calibration, knots, factors)

    def variance(self, table, weights, roughness):
        offset, features = _features(table, weights, roughness)
        variance = np.exp(offset + self.slopes[0] + (features.clip(*self.limits) - self.limits.mean(axis=0)) @ self.slopes[1:])
        return self.calibration.apply(variance, 1.0, table.entry) * np.interp(np.log(table.length), self.knots, self.factors)
