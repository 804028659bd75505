"""Limits that compare as the user meant, whatever rounding did to the numbers.

Three float32 prices of 0.1 add up to 0.3000000045, and are meant to fit a budget of
0.3. So a limit is widened once, by the rounding error of the numbers that it is
compared with, and plain comparisons serve from then on.
"""

import numpy as np
from numpy.typing import ArrayLike

# Each leaves room for a few operations beside the first rounding.
_SINGLE = 2 * float(np.finfo(np.float32).eps)
_DOUBLE = 1e-12


def relative_precision(values: ArrayLike) -> float:
    """Return the share by which some numbers may differ from those that were meant.

    Arguments are read as float64, so the values tell their precision and the dtype does
    not: numbers that float32 holds exactly came from float32. So did one that fills all
    of float32's digits, even if it stands among numbers of double precision. Whole
    numbers are exact in either, so that a price of 10,000,001 does not fit a budget of
    10,000,000. NaN and infinity are left out.
    """
    numbers = np.asarray(values, dtype=np.float64)
    numbers = numbers[np.isfinite(numbers)]
    fractions = numbers[numbers != np.round(numbers)]
    single = fractions.astype(np.float32)
    is_single = single == fractions
    # A round number such as 0.5 is exact in either, and its last bits are zeros. In a
    # large one such as 5,000,000.5 they are not, so its fraction must be fine too.
    is_round = (single.view(np.uint32) % 256 == 0) | (fractions * 256 % 1 == 0)
    fills_digits = is_single & ~is_round
    if fractions.size and (is_single.all() or fills_digits.any()):
        return _SINGLE
    return _DOUBLE


def widen_limit(limit: float, amounts: ArrayLike = ()) -> float:
    """Return the most that a sum of `amounts` may be, and still meet `limit` as meant.

    Parameters
    ----------
    limit : an upper limit that is not negative, such as `max_cost`
    amounts : of any shape, the user's numbers that count toward it, such as prices
    """
    return limit * (1 + max(relative_precision(limit), relative_precision(amounts)))
