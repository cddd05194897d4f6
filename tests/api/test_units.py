"""No result, warning or refusal depends on the unit or the zero of energy."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hpcnegf as negf
from hpcnegf import steady

BAND = negf.Lattice.bethe(6, hopping=0.7)
MIXING = np.array([[0.3, 0.4 - 0.2j], [0.4 + 0.2j, -0.1]])
SCALES = st.floats(-3, 3).map(lambda exponent: 10**exponent)
SHIFTS = st.floats(-40, 40)


def in_any_units(test):
    test = example(scale=1e-3, shift=13.2)(example(scale=1e3, shift=-27.0)(test))
    return settings(max_examples=2)(given(scale=SCALES, shift=SHIFTS)(test))


def table(scale, shift, band=BAND):
    return negf.Lattice.table(scale * (band.energies + shift), band.weights)


def quench(s, shift):
    return {"lattice": table(s, shift), "U_initial": 0.5 * s, "mu": s * (shift + 0.2)}


def doped(s, shift):
    bath = negf.Reservoir(0.4 * s, 5.0 * s)
    return {"lattice": table(s, shift), "filling": 0.8, "reservoir": bath, "self_energy": "rpa"}


def pumped(s, shift):
    def band(k):
        return s * (shift - 1.4 * np.cos(k) + 0.2 * np.cos(2 * k))

    field = negf.Field(lambda t: 0.5 * np.sin(1.3 * s * t) ** 2)
    return {"lattice": negf.Lattice.from_dispersion(band, 5, 1, field), "filling": 1.1}


def shaken(s, shift):
    def H(k, t):
        return s * (shift * np.eye(2) + np.diag([k, -k]) + MIXING * np.cos(1.3 * s * t))

    return {"lattice": negf.Lattice.from_hamiltonian(H, [0.3, 0.9]), "mu": s * (shift - 0.1)}


def closed(s, shift):
    lattice = negf.Lattice.bethe_closed_form([0.4 * s], hopping=0.7 * s)
    ramp = {"U_initial": 0.4 * s, "ramp_time": 0.9 / s}
    return {"lattice": lattice, "filling": 0.9, "self_energy": "ipt", **ramp}


def propagate(model, on_panels, s, shift):
    shift *= model is not closed
    settings = {"U": 0.9 * s, "beta": 2.5 / s, **model(s, shift)}
    if on_panels:
        r = negf.Simulation(**settings, accuracy=1e-6).run(end=1 / s, interval=0.1 / s, quiet=True)
    else:
        r = negf.Simulation(**settings, h=0.04 / s).run(25, quiet=True)
    energies = [r.kinetic_energy - s * shift * r.density, r.interaction_energy]
    energies += [r[name].ravel() for name in ("current", "electric_field") if name in r]
    numbers = [r.density, r.double_occupancy, r.occupation.ravel(), [r.mu / s - shift]]
    return np.concatenate([*numbers, np.concatenate(energies) / s])


@pytest.mark.parametrize("on_panels", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "model",
    [quench, *(pytest.param(m, marks=pytest.mark.slow) for m in (doped, pumped, shaken, closed))],
)
def test_a_propagation(model, on_panels):
    expected = propagate(model, on_panels, 1.0, 0.0)

    @in_any_units
    def check(scale, shift):
        np.testing.assert_allclose(propagate(model, on_panels, scale, shift), expected, 0, 1e-6)

    check()


@pytest.mark.parametrize("filling", [None, 0.8])
def test_a_steady_state(filling):
    def solve(s, shift):
        level = {"filling": filling} if filling else {"mu": s * (shift + 0.2)}
        lattice = table(s, shift, negf.Lattice.bethe(24, hopping=0.7))
        state = steady.dmft(lattice, steady.SteadyGrid(1024, 0.1 / s), U=2 * s, beta=1 / s, **level)
        numbers = [state.mu / s - shift, state.density, state.interaction_energy / s]
        return np.append(state.G.lesser, numbers)

    expected = solve(1.0, 0.0)

    @in_any_units
    def check(scale, shift):
        np.testing.assert_allclose(solve(scale, shift), expected, 0, 1e-10)

    check()


@settings(max_examples=4)
@given(shift=SHIFTS)
def test_an_impurity_whose_leads_fix_the_unit(shift):
    grid, model = steady.SteadyGrid(2048, 0.04), {"U": 1.7, "beta": 3.0, "bias": 0.8}
    there = steady.anderson(grid, level=0.3 + shift, mu=shift, **model)
    assert there.current == pytest.approx(steady.anderson(grid, level=0.3, **model).current, 1e-11)


@in_any_units
def test_the_advice_for_a_steady_grid(scale, shift):
    def advice(s, center):
        lattice, grid = table(s, center), steady.SteadyGrid(64, 0.9 / s)
        with pytest.warns(negf.AccuracyWarning) as caught:
            steady.dmft(lattice, grid, U=2 * s, beta=9 / s, mu=s * center, tolerance=1e-3)
        return str(caught[0].message).partition("size = ")[2].split()[0]

    assert advice(scale, shift) == advice(1.0, 0.0)


def test_a_hot_doped_band_puts_mu_too_far_away_for_the_step():
    lattice, model = negf.Lattice.bethe_closed_form(hopping=0.7), {"beta": 0.02, "filling": 0.7}
    with pytest.raises(negf.InputError, match=r"Take h = 0.0077 "):
        negf.Simulation(lattice, U=1.3, h=0.03, **model).run(40)
    results = negf.Simulation(lattice, U=1.3, h=0.0077, **model).run(40, quiet=True)
    np.testing.assert_allclose(results.density, 0.7, 0, 1e-3)


@pytest.mark.parametrize("spacing", [1.0, 543.0, 2e5])
def test_the_velocity_with_any_lattice_constant(spacing):
    momenta = 2 * np.pi * np.arange(5) / 5 / spacing
    field = negf.DCField(0.1 / spacing)
    lattice = negf.Lattice.from_hamiltonian(lambda k, t: np.cos(k * spacing), momenta, field=field)
    expected = -np.sin(momenta * spacing + 0.07)
    np.testing.assert_allclose(lattice.velocity(0.7).ravel() / spacing, expected, 0, 1e-10)
