import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.models.fields import DCField, Field, GaussianPulse, Kick, TabulatedField, field_traits

PULSE = GaussianPulse(amplitude=0.8, frequency=2.0, center=5.0, width=1.0)
UNITS = st.floats(-6, 6).map(lambda power: 10**power)


def sampled(field, times):
    return np.array([field.vector_potential(t)[0] for t in times])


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


@given(t=st.floats(0, 8), unit=UNITS)
def test_the_electric_field_of_a_function_is_right_in_any_units(t, unit):
    pulse = GaussianPulse(0.6, 1.7 * unit, 2.2 / unit, 0.6 / unit)
    found = Field(pulse.vector_potential).electric_field(t / unit)
    assert_allclose(found / unit, pulse.electric_field(t / unit) / unit, atol=1e-9)


@pytest.mark.parametrize(
    ("potential", "t", "slope"),
    [
        (lambda t: math.exp(t) - 1, 0.0, 1),
        (lambda t: 1 - math.cos(t), 0.0, 0),
        (lambda t: math.sin(3 * t), 5000.0, 3 * math.cos(15000)),
        (lambda t: 0.1 * t + math.sin(3 * t), 2.0, 0.1 + 3 * math.cos(6)),
        (lambda t: 0.4 + 0.2 * t * (t > 0) + (t > 0), 0.0, 0.2),
        (lambda t: max(t - 2, 0), 1.9999, 0),
        (lambda t: max(t - 2, 0), 2.0001, 1),
        (lambda t: t + 0 * math.sqrt(3.001 - t), 3.0, 1),
    ],
)
def test_the_electric_field_is_right_at_awkward_times(potential, t, slope):
    assert_allclose(Field(potential).electric_field(t), [-slope], atol=1e-8)


@given(unit=st.floats(-4, 4).map(lambda power: 10**power))
def test_two_pulses_are_told_apart_in_any_units(unit):
    pulses = [GaussianPulse(A, 1.7 * unit, 2.2 / unit, 0.1 / unit) for A in (0.6, 0.61)]
    one, other = (field_traits(Field(pulse.vector_potential)).describe() for pulse in pulses)
    assert one != other


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("is_gap_first", [False, True])
def test_a_table_holds_its_value_across_a_gap(unit, is_gap_first):
    times = np.linspace(2, 8, 61)
    values = sampled(PULSE, times)
    if is_gap_first:
        times, values, gap = np.append(0, times + 30), np.append(values[0], values), [5, 20, 31]
    else:
        times, values, gap = np.append(times - 2, 40), np.append(values, values[-1]), [7, 20, 39]
    table = TabulatedField(times / unit, values)
    field_traits(table).rate(times[-1] / unit / 50, times[-1] / unit)
    assert_allclose(sampled(table, np.divide(gap, unit)), values[0 if is_gap_first else -1])
    assert times[1 if is_gap_first else -2] / unit in field_traits(table).breaks


@pytest.mark.parametrize(
    ("times", "values"),
    [
        (range(12), [0] * 6 + [1] * 6),
        ([0, 1, 40], [0, 1, 1]),
        ([0, 10, 10.1, 20, 20.1, 30], [0, 0, 1, 1, 0, 0]),
    ],
)
def test_a_table_does_not_ring_at_a_step(times, values):
    curve = sampled(TabulatedField(times, values), np.linspace(0, times[-1], 1000))
    assert -2e-3 < curve.min() < curve.max() < 1 + 2e-3


def test_a_smooth_table_keeps_its_spline_on_uneven_times():
    times = np.sort(np.append(0, np.random.default_rng(1).uniform(0, 10, 200)))
    table, between = TabulatedField(times, sampled(PULSE, times)), np.linspace(0, 9.9, 500)
    assert field_traits(table).breaks.size == 0
    assert_allclose(sampled(table, between), sampled(PULSE, between), atol=1e-3)


def test_a_coarse_table_is_warned_of_if_the_run_gets_there():
    times = np.append(np.arange(0, 3, 0.1), np.arange(3, 12, 1.1))
    traits = field_traits(TabulatedField(times, sampled(PULSE, times)))
    traits.rate(0.1, 2.0)
    with pytest.warns(AccuracyWarning, match="too far apart"):
        traits.rate(0.1, 10.0)


def test_what_is_left_of_an_electric_field_does_not_add_up_silently_across_a_gap():
    times = np.arange(0, 6.01, 0.1)
    trace = 0.4 * np.exp(-((times - 3) ** 2)) * np.cos(3 * times) + 0.004

    def check(later, values, duration):
        rows = np.append(times, later), np.append(trace, values)
        field_traits(TabulatedField(*rows, quantity="electric-field")).rate(0.1, duration)

    for last in (0, trace[-1]):
        with pytest.warns(AccuracyWarning, match="gap from t = 6 to 40"):
            check([40], [last], 30.0)
    check([40], [0], 5.0)
    check([6.1, 40], [0, 0], 30.0)


def test_a_table_of_the_electric_field_is_integrated_from_zero():
    times = np.linspace(-1, 4, 251)
    rows = np.transpose([np.cos(2 * times), times])
    table = TabulatedField(times, rows, quantity="electric-field")
    assert_allclose(table.vector_potential(0.0), 0, atol=1e-15)
    assert_allclose(table.vector_potential(2.41), [-np.sin(4.82) / 2, -(2.41**2) / 2], atol=1e-8)
    assert_allclose(table.electric_field(2.4), [np.cos(4.8), 2.4])


def test_a_field_tells_when_it_changes():
    pulse, kick = field_traits(PULSE), field_traits(Kick(0.1))
    assert 5.0 in pulse.landmarks
    assert abs(PULSE.vector_potential(pulse.until)) < 1e-17
    assert (kick.until, kick.is_kicked, pulse.is_kicked) == (0, True, False)
    assert field_traits(DCField(0.1)).until == field_traits(Field(math.sin)).until == math.inf
    times = np.linspace(0, 50, 501)
    table = TabulatedField(times, np.sin(np.minimum(times, np.pi)) ** 4)
    assert_allclose(field_traits(table).landmarks, times[1:])
    assert np.pi < (until := field_traits(table).until) < 7
    assert abs(table.vector_potential(until + 0.05)) < 1e-17


def test_a_later_jump_is_named_and_no_step_is_advised():
    with pytest.raises(InputError, match=r"jumps by 0.001 at t = 0.3, which no step"):
        field_traits(Field(lambda t: 1e-3 * (t > 0.3))).rate(0.04, 1.0)


def test_the_rate_of_a_fast_field_is_not_understated():
    assert_allclose(
        field_traits(Field(lambda t: 1e-3 * math.sin(900 * t))).rate(0.05, 5), 900, 0.05
    )


def test_a_longer_table_extends_one_that_it_begins_with():
    def table(times, change=0.0):
        return field_traits(TabulatedField(times, np.sin(times) + change * (times == 0)))

    stored = table(np.linspace(0, 3, 31)).describe()
    assert table(np.arange(70) / 10).extends(stored)
    assert not table(np.arange(70) / 10, change=1e-6).extends(stored)
    assert not table(np.arange(30) / 10).extends(stored)
    first_format = {key: stored[key] for key in ("shape", "mark", "direction")}
    assert table(np.append(np.linspace(0, 3, 31), 3.1)).extends(first_format)
    assert not table(np.append(np.linspace(0, 3, 31), 3.1), change=1e-6).extends(first_format)
