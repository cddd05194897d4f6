import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpcnegf.errors import InputError
from hpcnegf.models.fields import DCField, Field, GaussianPulse, TabulatedField

PULSE = GaussianPulse(amplitude=0.8, frequency=2.0, center=5.0, width=1.0)


def test_the_pulse_is_that_of_the_reference_run(data):
    step, A = np.loadtxt(data / "reference/driven-chain.csv", delimiter=",", skiprows=1).T[:2]
    assert_allclose([PULSE.vector_potential(0.04 * n)[0] for n in step], A, atol=1e-9)


@given(t=st.floats(0, 8))
def test_exact_and_numerical_electric_fields_agree(t):
    for field in GaussianPulse(0.7, 2.3, 1.5, 1.2, [1, -0.4]), DCField(0.6, [0.3, 2]):
        assert_allclose(
            Field(field.vector_potential).electric_field(t), field.electric_field(t), atol=1e-10
        )


def test_a_dc_field_points_along_its_direction():
    assert_allclose(DCField(0.6, [0.5, 2]).electric_field(3.0), [0.3, 1.2])


def test_a_function_is_not_asked_for_negative_times():
    assert_allclose(Field(lambda t: math.sqrt(t) ** 2).electric_field(0.0), [-1])


def test_a_table_follows_the_pulse_it_samples():
    times = np.linspace(-1, 10, 551)
    table = TabulatedField(times, [PULSE.vector_potential(t)[0] for t in times])
    assert_allclose(table.vector_potential(4.567), PULSE.vector_potential(4.567), atol=1e-7)
    assert_allclose(table.electric_field(4.567), PULSE.electric_field(4.567), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GaussianPulse(1, 2, 3, -1), "width = -1"),
        (lambda: DCField(math.inf), "amplitude = inf"),
        (lambda: Field(0.3), "function of time"),
        (lambda: Field(lambda t: [t, t], direction=[1, 1]), "drop `direction`"),
        (lambda: TabulatedField([0, 2, 1], [0, 0, 0]), "t = 1 follows t = 2"),
        (lambda: TabulatedField([0.5, 2], [0, 0]), "starts at t = 0.5"),
        (lambda: TabulatedField([0, 2], [0]), "2 times and 1 values"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
