"""The table of errors on training values that an estimate has not learned from.

A sampler holds out whole rows, and the imputer hides values within rows. The choice of
a model, its error bars and its draws all come from this table.
"""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array


class Residuals(NamedTuple):
    """Held-out errors on n of the examples, at q of the flat entries.

    Scattered values may come in long form: then every field has the shape (n,), and an
    item is one value at its own entry.

    Attributes
    ----------
    rows : which examples, in order
    entries : which flat entries, in order
    readings : of shape (n, m): what the decoder was given, less the whole fit's mean,
        with simulated noise, and NaN where a sensor was dead
    errors : of shape (n, q): the truth less the estimate; NaN where not observed
    baseline : of shape (n, q): the same for the mean, as that decoder knew it
    variance : broadcasts to (n, q): the squared errors that the decoder of the whole
        fit expects for those readings, before it is calibrated
    lengths : of shape (n, q), the length of each value's gap, if gaps have lengths
    """

    rows: Array
    entries: Array
    readings: Array
    errors: Array
    baseline: Array
    variance: Array
    lengths: Array | None = None

    def relative_error(self, weights: Array) -> float:
        """Return the squared error over the mean's, given each flat entry's weight."""
        weights = weights[self.entries]
        loss = np.nansum(np.square(self.errors), axis=0) @ weights
        mean_loss = np.nansum(np.square(self.baseline), axis=0) @ weights
        return float(loss / mean_loss) if mean_loss else 1.0
