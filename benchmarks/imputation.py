"""TensorImputer beside scikit-learn's imputers, and its cost at ten times the size.

The error is the squared error at the hidden values, over that of the training mean.
Name some of the parts accuracy, forecasts and scaling to run those alone.
`long_gaps.py` has the comparisons with the plain methods for series.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import real_data
from harness import cpu_seconds, describe_machine, peak_bytes, save, show
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.preprocessing import scale

from sksampling import TensorImputer

HISTORY = 14


def tasks() -> Iterator[tuple[str, np.ndarray, np.ndarray, int]]:
    """Yield a name, the data, what to hide, and the history to allow."""
    rng = np.random.default_rng(0)
    X = real_data.digits().reshape(-1, 64)
    yield "digits, half hidden", X, rng.random(X.shape) < 0.5, 0
    X = scale(load_breast_cancer().data)
    yield "breast cancer, a fifth hidden", X, rng.random(X.shape) < 0.2, 0
    X = real_data.sea_temperature()
    clouds = gaussian_filter(rng.normal(size=X.shape), (0, 2, 4)) > 0
    yield "sea temperature, half under clouds", X, clouds, 0
    X = real_data.ridership()[-2000:]
    lost = (rng.random(X.shape) < 0.5) | (rng.random((len(X), 1)) < 0.1)
    yield "ridership, half hidden and lost days", X, lost, HISTORY


def accuracy() -> None:
    trials = []
    for task, tensors, hidden, history in tasks():
        X = tensors.reshape(len(tensors), -1)
        gappy = np.where(hidden.reshape(X.shape), np.nan, X)
        hidden = np.isnan(gappy) & ~np.isnan(X) & ~np.isnan(gappy).all(axis=0)
        baseline = (X - pd.DataFrame(gappy).mean().to_numpy())[hidden]
        ours = partial(TensorImputer, tensor_shape=tensors.shape[1:])
        imputers = {"KNNImputer": KNNImputer(keep_empty_features=True)}
        if X.shape[1] < 100:  # it fits a regression for each entry, many times
            imputers["IterativeImputer"] = IterativeImputer(keep_empty_features=True)
        imputers["TensorImputer"] = ours()
        if history:
            imputers[f"TensorImputer, history={history}"] = ours(history=history)
        for name, imputer in imputers.items():
            start = process_time()
            errors = (imputer.fit_transform(gappy) - X)[hidden]
            trial = {"task": task, "imputer": name, "CPU s": process_time() - start}
            trial["error"] = errors @ errors / (baseline @ baseline)
            if isinstance(imputer, TensorImputer):
                std = imputer.transform(gappy, return_std=True)[1][hidden]
                trial["coverage"] = np.mean(np.abs(errors) <= 1.96 * std)
            trials.append(trial)
    table = save("imputation", trials).set_index(["task", "imputer"])
    show("Hidden values; coverage is that of the 95% intervals", table)


def forecasts() -> None:
    X = real_data.ridership()[-2000:]
    imputer = TensorImputer(history=HISTORY).fit(X[:1600])
    origins = np.arange(1600, len(X) - 24, 3)
    blank = np.full((24, X.shape[1]), np.nan)
    ahead = np.array(
        [imputer.transform(np.vstack([X[at - 30 : at], blank]))[30:] for at in origins]
    )
    ratios = {}
    for steps in 1, 6, 24:
        truth = X[origins + steps - 1]
        rivals = ahead[:, steps - 1], X[origins - 1], imputer.mean_
        ours, *simple = (np.square(rival - truth).sum() for rival in rivals)
        ratios[steps] = ours / min(simple)
    title = "Ridership forecasts by days ahead, over the better of persistence and mean"
    show(title, pd.Series(ratios))


def scaling() -> None:
    def cost(n_samples: int = 300, n_entries: int = 40, **options: Any) -> pd.Series:
        rng = np.random.default_rng(0)
        scores = lfilter([0.4], [1, -0.9], rng.normal(size=(n_samples, 8)), axis=0)
        X = scores @ rng.normal(size=(8, n_entries))
        X += np.where(rng.random(X.shape) < 0.2, np.nan, rng.normal(size=X.shape))
        fill = partial(TensorImputer(**options).fit_transform, X)
        return pd.Series({"time": cpu_seconds(fill), "memory": peak_bytes(fill)})

    ratios = {}
    for history in 0, 2:
        small = cost(history=history)
        for name, size in {"n_samples": 3000, "n_entries": 400}.items():
            ratios[history, name] = cost(history=history, **{name: size}) / small
    table = pd.DataFrame(ratios).T.rename_axis(["history", "ten times"])
    show("The cost of fit_transform at ten times 300 samples or 40 entries", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    describe_machine()
    parts = accuracy, forecasts, scaling
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
