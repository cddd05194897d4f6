import numpy as np
import pytest

from hpcnegf.arrays import dagger
from hpcnegf.numerics import two_by_two
from tests.crystals import complex_normal


@pytest.mark.parametrize("size", [2, 3])
def test_they_are_what_numpy_gives(size):
    a, b = complex_normal(np.random.default_rng(0), 2, 300, size, size)
    assert np.abs(two_by_two.times(a, b) - a @ b).max() < 1e-14
    H = a + dagger(a)
    H[0], H[1], H[2:9] = 0, np.eye(size), H[2:9] * np.eye(size)
    levels, V = two_by_two.eigh(H)
    assert np.abs(levels - np.linalg.eigvalsh(H)).max() < 1e-14
    assert np.abs(H @ V - V * levels[:, None]).max() < 1e-14
    assert np.abs(dagger(V) @ V - np.eye(size)).max() < 1e-14
