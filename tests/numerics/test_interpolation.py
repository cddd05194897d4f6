import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.numerics.interpolation import SINC_REACH, band_limited, polynomial


@given(st.floats(-0.7, 0.7))
def test_sinc_interpolation_reproduces_a_wave(fraction):
    positions = SINC_REACH + np.linspace(0, 9, 41)
    wave = np.exp(1j * np.pi * fraction * np.arange(2 * SINC_REACH + 10))
    found = band_limited(wave, positions)
    assert np.abs(found - np.exp(1j * np.pi * fraction * positions)).max() < 1e-12


@given(st.integers(1, 20), st.integers(0, 1000))
def test_polynomials_are_reproduced_up_to_both_ends(count, seed):
    coefficients = np.random.default_rng(seed).normal(size=(min(count, 8), 2))

    def values(x):
        return np.polynomial.polynomial.polyval(x / count, coefficients)

    positions = np.linspace(0, count - 1, 23)
    found = polynomial(values(np.arange(count)), positions, axis=1)
    assert np.abs(found - values(positions)).max() < 1e-12
