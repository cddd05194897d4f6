import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcnegf.errors import InputError
from hpcnegf.numerics.mixing import Mixer


@given(st.integers(0, 1000))
def test_anderson_solves_a_linear_problem_that_plain_iteration_cannot(seed):
    rng = np.random.default_rng(seed)
    matrix = 2.5 * np.eye(4) + 0.3 * rng.normal(size=(4, 4))
    source = rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2))
    mixer, x = Mixer(), np.zeros((4, 2), complex)
    for _ in range(12):
        x = mixer.next(x, matrix @ x + source)
    assert np.abs(x - np.linalg.solve(np.eye(4) - matrix, source)).max() < 1e-9


def test_linear_mixing_has_no_memory():
    mixer = Mixer("linear", mixing=0.3)
    mixer.next(np.array([5.0]), np.array([-2.0]))
    assert mixer.next(np.array([1.0]), np.array([3.0])) == pytest.approx(1.6)


def test_a_fixed_point_stays_put():
    mixer, x = Mixer(), np.array([0.3 + 0.2j, -1.1])
    for _ in range(3):
        assert np.array_equal(mixer.next(x, x), x)


@pytest.mark.parametrize("arguments", [{"method": "broyden"}, {"mixing": 0}, {"mixing": 1.5}])
def test_bad_settings_are_refused(arguments):
    with pytest.raises(InputError, match="mixing"):
        Mixer(**arguments)
