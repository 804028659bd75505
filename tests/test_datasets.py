import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling.datasets import make_clustered_factors, make_stress_factors


def test_clustered_rows_are_unit_and_as_coherent_as_asked():
    arguments = {"coherence": (0.81, 0.2), "n_clusters": 1, "random_state": 0}
    factors = make_clustered_factors((2000, 2000), 40, **arguments)
    for factor, coherence in zip(factors, (0.81, 0.2)):
        assert_allclose(np.linalg.norm(factor, axis=1), 1)
        assert_allclose(np.square(factor.mean(axis=0)).sum(), coherence, atol=0.02)
    assert_array_equal(factors, make_clustered_factors((2000, 2000), 40, **arguments))


def test_stress_angles_are_perturbed_by_sigma():
    def angles(factors):
        return np.angle(np.dot(factors, [1, 1j]))

    exact = angles(make_stress_factors(0))
    noise = [
        angles(make_stress_factors(0.02, random_state=s)) - exact for s in range(50)
    ]
    assert_allclose(np.std(noise), 0.02, rtol=0.1)


def test_coherence_must_match_the_modes():
    with pytest.raises(ValueError, match="coherence must be one number, or 2"):
        make_clustered_factors((5, 5), 2)
