import numpy as np
import pytest

from hpcnegf import Gaussian, distance, steady
from hpcnegf.errors import InputError
from hpcnegf.numerics import fft
from hpcnegf.parallel import threads


@pytest.fixture
def values():
    return np.random.default_rng(3).normal(size=(48, 2, 2, 2)) @ [1, 1j]


@pytest.mark.parametrize("effort", ["estimate", "measure"])
def test_plain_transforms_match_numpy_and_keep_their_input(values, effort):
    original = values.copy()
    steady.set_fft_effort(effort)
    try:
        forward, backward = steady.fft_to_frequency(values), steady.fft_to_time(values)
    finally:
        steady.set_fft_effort("estimate")
    assert np.allclose(forward, 48 * np.fft.ifft(original, axis=0), rtol=0, atol=1e-13)
    assert np.allclose(backward, np.fft.fft(original, axis=0), rtol=0, atol=1e-13)
    assert np.array_equal(values, original)


def test_a_plan_is_reused_without_touching_earlier_results(values):
    first = steady.fft_to_time(values)
    kept, plans = first.copy(), fft._plan.cache_info().misses
    steady.fft_to_time(2 * values)
    assert fft._plan.cache_info().misses == plans
    assert np.array_equal(first, kept)


def test_two_threads_give_the_same_transform(monkeypatch):
    monkeypatch.setattr(threads, "budget", lambda: 2)
    values = np.random.default_rng(4).normal(size=2**19)
    assert np.abs(fft.transformed(values, fft.TO_TIME, 2) - np.fft.fft(values)).max() < 1e-10


def test_a_solve_has_the_same_bits_on_one_thread_and_on_two(monkeypatch):
    sigma = steady.equilibrium(steady.SteadyGrid(2**15, 0.1), Gaussian(2.0), beta=2.0)
    solutions = []
    for count in (1, 2):
        monkeypatch.setattr(threads, "budget", lambda count=count: count)
        solutions.append(steady.dyson(0.3, 1.0 * sigma))
    assert distance(*solutions) == 0


def test_bad_input():
    with pytest.raises(InputError, match="'patient'"):
        steady.set_fft_effort("FFTW_MEASURE")
    with pytest.raises(InputError, match="shape"):
        steady.fft_to_time([])
