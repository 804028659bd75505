import numpy as np
import pytest

from sksampling._utils.rounding import widen_limit

TENTH = np.float32(0.1)


@pytest.mark.parametrize(
    ("limit", "prices", "fits"),
    [
        (0.3, [0.1] * 3, True),
        (0.3, [TENTH] * 3, True),
        (0.3, [TENTH, TENTH, 0.1], True),
        (np.float32(2.1), [0.7] * 3, True),
        (0.29999, [TENTH] * 3, False),
        (0.6, [0.5, 0.10000001], False),
        (10_000_000, [10_000_001], False),
        (10_000_000, [5_000_000.5, 4_999_999.9], False),
    ],
)
def test_prices_fit_as_they_were_meant(limit, prices, fits):
    prices = np.array(prices, dtype=float)
    assert (prices.sum() <= widen_limit(float(limit), prices)) == fits
