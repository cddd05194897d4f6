import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpcnegf.dynamics.probes.spectra_transform import LagTransform

POLE = 1.3 - 0.4j


def error_of_one_sided(h, omega, duration=2.0):
    lags = h * np.arange(round(duration / h) + 1)
    exact = (np.exp(1j * (omega - POLE) * duration) - 1) / (1j * (omega - POLE))
    return np.abs(LagTransform(omega, h).one_sided(np.exp(-1j * POLE * lags)) - exact).max()


def test_the_one_sided_transform_converges_at_sixth_order():
    omega = np.linspace(-5, 5, 11)
    assert np.log2(error_of_one_sided(0.1, omega) / error_of_one_sided(0.05, omega)) > 5.7


def test_its_error_stays_small_up_to_the_highest_frequency():
    assert error_of_one_sided(0.05, np.linspace(-np.pi, np.pi, 41) / 0.05) < 1e-9


@pytest.mark.parametrize("lags", range(2, 8))
def test_it_takes_the_short_history_of_the_first_steps(lags):
    assert error_of_one_sided(0.05, np.array([0.7]), 0.05 * (lags - 1)) < 3e-5


@given(energy=st.floats(-4, 4), width=st.floats(0.3, 1))
def test_the_two_sided_transform_of_a_gaussian_is_exact(energy, width):
    omega, lags = np.linspace(-6, 6, 25), 0.05 * np.arange(200)
    values = np.exp(-1j * energy * lags - 0.5 * (lags / width) ** 2)[None]
    exact = np.sqrt(2 * np.pi) * width * np.exp(-0.5 * (width * (omega - energy)) ** 2)
    assert_allclose(LagTransform(omega, 0.05).two_sided(values)[0], exact, atol=1e-13)
