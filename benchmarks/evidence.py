"""Whether the errors that a network is expected to have are those of later data.

Run with ``python benchmarks/evidence.py [FILE.npz ...]``. Each file adds a series: its
array ``X``, with the samples first and in time order. Every fit is on the first four
fifths of a series, and is checked on the last fifth.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import real_data
from harness import describe_machine, save, show

from sksampling import PointSampler

Row = dict[str, Any]

# Of a map, about so many cells serve as stations.
MAX_STATIONS = 150


def series(paths: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield flat series by name. One with gaps comes with them, and without."""
    data = {
        "ridership": real_data.ridership(),
        "air temperature": real_data.air_temperature(),
    }
    data |= {Path(path).stem: np.load(path)["X"] for path in paths}
    for name, X in data.items():
        X = X.reshape(len(X), -1).astype(float)
        X = X[:, ~np.isnan(X).all(axis=0)]
        X = X[:, :: max(X.shape[1] // MAX_STATIONS, 1)]
        is_complete = ~np.isnan(X).any(axis=0)
        if is_complete.sum() >= 10:
            yield name, X[:, is_complete]
        if not is_complete.all():
            yield f"{name}, with gaps", X


def rmse_ratio(sampler: PointSampler, test: np.ndarray) -> float:
    """Return the median, over closed stations, of the expected over the real RMSE."""
    real = np.sqrt(np.nanmean(np.square(sampler.transform(test) - test), axis=0))
    is_closed = ~sampler.get_support()
    return np.nanmedian(sampler.expected_rmse_[is_closed] / real[is_closed])


def error_ratio(sampler: PointSampler, test: np.ndarray) -> float:
    """Return the last of `expected_error_` over the real share of the mean's error."""
    errors = np.nansum(np.square(sampler.transform(test) - test))
    baseline = np.nansum(np.square(sampler.mean_ - test))
    return sampler.expected_error_[-1] / (errors / baseline)


def baseline_growth(
    sampler: PointSampler, train: np.ndarray, test: np.ndarray
) -> float:
    """Return the mean's squared error on later data over that on the training data.

    `expected_error_` is a share of that error, so a trend lowers the real share by
    this factor, however well the network's own error was foreseen.
    """
    later = np.nanmean(np.square(sampler.mean_ - test))
    return later / np.nanmean(np.square(sampler.mean_ - train))


def measure(X: np.ndarray) -> Row:
    """Keep a third of the stations, and six in seven, and then limit each one's error.

    The limit is the largest expected error of the network of a third, so the fewer
    stations meet it, the better.
    """
    train, test = np.split(X, [len(X) * 4 // 5])
    n_stations = X.shape[1]
    third = PointSampler(n_stations // 3).fit(train)
    most = PointSampler(round(n_stations * 6 / 7)).fit(train)
    limited = PointSampler(max_rmse=np.nanmax(third.expected_rmse_)).fit(train)
    return {
        "stations": n_stations,
        "rmse, a third": rmse_ratio(third, test),
        "error, 6 in 7": error_ratio(most, test),
        "mean's error, later": baseline_growth(most, train, test),
        "sites, a third": third.n_measurements_,
        "sites, max_rmse": limited.n_measurements_,
    }


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")  # raw records have faults and empty stations
    trials = [{"case": name, **measure(X)} for name, X in series(sys.argv[1:])]
    table = save("evidence", trials).set_index("case")
    show("Expected over real errors, and the sites for a limit at each place", table)
    show("Over the series", table.agg(["min", "mean", "median", "max"]))
