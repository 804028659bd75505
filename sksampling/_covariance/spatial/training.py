"""Learn an extension from the training records, however few rows they have.

For each map: sort the stations into those that are kriged from and those that are
kriged to, fit the kernels of the mean and of the anomalies, learn how long the errors
persist, and correct the result by the short records.
"""

import numpy as np
from scipy.sparse import csr_array

from ..._statistics.moments import Plan
from ..._statistics.statistics import Statistics
from ..._statistics.summary import summarise
from ..._utils.limits import check_size
from ..._utils.progress import announce
from ..._utils.seeds import fixed_generator
from ..._utils.typing import Array
from ..persistence import Persistence
from .extension import Extension
from .layer import Layer
from .likelihood import Fields, choose_frame
from .places import Places
from .records import Records
from .shrinkage import shrink_short_records
from .simulation import Simulation
from .validation import fit_kriging


def learn_extension(places: Places, records: Records | Statistics) -> Extension | None:
    """Return the extension to the new places, or None if no entry is to be kriged."""
    announce("Kriging the places without a record")
    if isinstance(records, Statistics):
        records = Records.of_statistics(records)
    mean = records.mean.copy()
    layers = []
    for recorded, new in places.split(~np.isnan(records.mean)):
        is_short = records.are_short(recorded)
        if is_short.any() and places.can_krige(recorded[~is_short], recorded[is_short]):
            new = np.union1d(new, recorded[is_short])
            recorded = recorded[~is_short]
        if len(new):
            layer, mean[new] = _learn_layer(places, records, recorded, new)
            layers.append(layer)
    if not layers:
        return None
    return Extension(mean, layers, np.flatnonzero(records.have_stopped()))


def _learn_layer(
    places: Places, records: Records, recorded: Array, new: Array
) -> tuple[Layer, Array]:
    """Return the layer from some flat entries to others, and the mean of the latter."""
    stations, targets = places.points(recorded, new, records.counts[new] == 0)
    is_usable = records.are_usable(recorded, stations)
    recorded = recorded[is_usable]
    stations = stations[is_usable]
    check_size(
        (len(new), 6 * min(len(recorded), 100)),
        f"Kriging {len(new):,} places",
        "Coarsen the map, or pass a boolean map as interpolate.",
    )
    level = np.median(records.mean[recorded])
    mean_field = Fields(records.mean[None, recorded] - level, 1)
    anomalies = Fields(records.root[:, recorded], max(records.counts.max() - 1, 1))
    varies = anomalies.root.any()
    long_records = records.long_records(recorded, stations)

    n_axes = places.positions.shape[1]
    if not places.on_sphere:
        evidence = anomalies if varies else mean_field
        frame = choose_frame(stations[long_records], evidence.at(long_records), n_axes)
        stations = stations @ frame
        targets = targets @ frame

    of_mean = fit_kriging(stations, targets, mean_field, n_axes, long_records)[0]
    mean = level + of_mean.weights @ mean_field.root[0]
    uncorrected = np.empty(0, dtype=np.intp), np.empty((0, len(recorded)))
    if not varies:
        return Layer(recorded, new, [of_mean], Persistence.none(), *uncorrected), mean

    of_anomalies, contrasts = fit_kriging(
        stations, targets, anomalies, n_axes, long_records
    )
    persistence = _learn_persistence(records, recorded, contrasts)
    layer = Layer(recorded, new, [of_mean, of_anomalies], persistence, *uncorrected)
    return shrink_short_records(layer, mean, records, (contrasts @ anomalies.root.T).T)


def _learn_persistence(
    records: Records, recorded: Array, contrasts: csr_array
) -> Persistence:
    """Fit the errors that `contrasts` gives at held-out stations, where those read."""
    contrasts = contrasts[:256]
    errors = (contrasts @ records.anomalies[:, recorded].T).T
    # A contrast is one at its own station, and seldom exactly that at another.
    held_out = recorded[(contrasts == 1).argmax(axis=1)]
    errors[records.gaps[:, held_out]] = np.nan
    return Persistence.learn(errors, records.times)


def simulated_statistics(
    extension: Extension, statistics: Statistics, plan: Plan
) -> Statistics:
    """Return a stand-in for the statistics of records that never vary, as one row.

    The only sign of how fields vary is then how that one does from place to place. So
    these are the statistics of fields drawn about it, from its own kernel.
    """
    mean = statistics.mean
    rng = fixed_generator()
    count = int(np.clip(2**23 // mean.size, 64, 512))
    fields = np.tile(mean.ravel(), (count, 1))
    for layer in extension.layers:
        kriging = layer.anomalies
        simulation = Simulation(kriging.kernel, kriging.stations[:0], kriging.stations)
        draws = simulation.draw(count, rng)
        fields[:, layer.recorded] += draws - draws.mean(axis=0)
    moments = summarise(fields.reshape(count, *mean.shape), 0, plan, np.arange(count))
    return Statistics(moments, statistics.center, None)
