"""Maps under clouds: TensorImputer beside linear interpolation, map by map.

    python benchmarks/clouds.py [--large] [MAPS.npz]

``--large`` adds 100 and 365 maps of 200 x 200, which take some minutes. A file may
hold real maps `X`, with NaN under clouds and on land, and a mask `hide` of test values.
"""

import argparse
from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np
import real_data
from harness import describe_machine, peak_bytes, save, show
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter

from sksampling import TensorImputer

#: Beyond so many values, griddata fills evenly spaced maps, and its time is scaled up.
MAX_VALUES = 2 * 10**6


def smooth_noise(
    shape: tuple[int, ...], widths: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    field = gaussian_filter(rng.normal(size=shape), widths)
    return field / field.std()


def clouds(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Mark 40% of the pixels, in lumps."""
    cover = smooth_noise(shape, (0, 6, 6), rng)
    return cover > np.quantile(cover, 0.6)


def simulated(n_maps: int, side: int) -> tuple[str, np.ndarray, np.ndarray]:
    """Make maps of slow, broad patterns, small eddies and noise."""
    rng = np.random.default_rng(0)
    shape = n_maps, side, side
    maps = smooth_noise(shape, (2, 12, 12), rng)
    maps += 0.5 * smooth_noise(shape, (0, 3, 3), rng)
    maps += 0.05 * rng.normal(size=shape)
    name = f"simulated, {n_maps} x {side} x {side}"
    return name, maps.astype(np.float32), clouds(shape, rng)


def tasks(
    large: bool, path: str | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield a name, the maps, and what to hide."""
    yield simulated(100, 100)
    maps = real_data.sea_temperature()
    yield "sea temperature", maps, clouds(maps.shape, np.random.default_rng(0))
    if path:
        with np.load(path) as file:
            yield "your maps", file["X"], file["hide"]
    if large:
        yield simulated(100, 200)
        yield simulated(365, 200)


def interpolate(maps: np.ndarray, which: slice) -> np.ndarray:
    """Fill some maps linearly. Gaps outside the hull of the readings stay NaN."""
    filled = maps[which].copy()
    has_record = ~np.isnan(maps).all(axis=0)
    for image in filled:
        seen = ~np.isnan(image)
        wanted = has_record & ~seen
        if seen.sum() > 3:
            image[wanted] = griddata(
                np.argwhere(seen), image[seen], np.argwhere(wanted)
            )
    return filled


def impute(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return TensorImputer().fit(maps).transform(maps, return_std=True)


def compare(truth: np.ndarray, hidden: np.ndarray) -> dict[str, Any]:
    """Score both methods on the hidden values that both can fill."""
    gappy = np.where(hidden, np.nan, truth)
    compared = slice(None, None, -(-truth.size // MAX_VALUES))
    start = process_time()
    linear = np.full(gappy.shape, np.nan)
    linear[compared] = interpolate(gappy, compared)
    middle = process_time()
    filled, std = impute(gappy)
    end = process_time()
    # Tracing the memory is slow, so it has a run of its own.
    peak = peak_bytes(lambda: impute(gappy))

    scored = hidden & ~np.isnan(truth + linear + filled)
    errors = (filled - truth)[scored]
    return {
        "griddata s": (middle - start) * len(truth) / len(truth[compared]),
        "imputer s": end - middle,
        "griddata RMSE": np.sqrt(np.mean((linear - truth)[scored] ** 2)),
        "imputer RMSE": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean(np.abs(errors) <= 1.96 * std[scored]),
        "memory / data": peak / gappy.nbytes,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?")
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    describe_machine()
    trials = []
    for name, maps, hidden in tasks(arguments.large, arguments.path):
        trials.append({"task": name, **compare(maps, hidden)})
        print(trials[-1], flush=True)
    title = "CPU seconds, errors, coverage of the 95% intervals, and peak memory"
    show(title, save("clouds", trials).set_index("task"))
