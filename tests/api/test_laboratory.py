"""The same model in eV and fs, and in natural units."""

import numpy as np
import pytest

import hpcnegf as negf
from tests.crystals import HBAR, random_crystal

KELVIN, PER_VOLT = 8.617333262e-5, 100.0  # eV; MV/cm in a V/Å
TIMES = np.linspace(0, 2, 41)
MODEL = random_crystal(1, dipoles=0.05, spread=0)


def laser(t, E):
    units = "natural" if E == 1 else "eV-fs"
    pulse = negf.LaserPulse(2.1, 0.5 * t, 0.6 * E, polarisation="circular", units=units)
    return negf.Lattice.from_hoppings(MODEL, (2, 1), pulse), {"J": 0.1}


def trace(t, E):
    values = 0.4 * E * np.sin(2 * TIMES) ** 2
    field = negf.TabulatedField(t * TIMES, values, quantity="electric-field")
    bath = negf.Reservoir(0.3, 9.0, beta=1.5)
    return negf.Lattice.chain(3, 0.7, field, constant=2.4), {"reservoir": bath}


def steady_field(t, E):
    lattice = negf.Lattice.honeycomb(2, 0.7, negf.DCField(0.2 * E), constant=2.46)
    return lattice, {"U": lambda time: 0.9 + 0.2 * np.sin(time / t)}


def own_band(t, E):
    pulse = negf.GaussianPulse(0.5, 2.2, 1.0 * t, 0.3 * t)
    lattice = negf.Lattice.from_dispersion(lambda k: -1.3 * np.cos(k), 3, 1, pulse)
    return lattice, {"phonon": negf.Phonon(0.8, 0.3, coupling_initial=0.2)}


def closed_form(t, E):
    return negf.Lattice.bethe_closed_form([0.3], 0.7), {"U_initial": 0.4, "ramp_time": t}


@pytest.mark.filterwarnings("ignore:A.ω, t. has ripples")
@pytest.mark.parametrize(
    "model",
    [
        laser,
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (trace, steady_field, own_band, closed_form)
        ),
    ],
)
def test_the_numbers_are_the_same(model):
    def run(t, E, **options):
        lattice, more = model(t, E)
        options = {"U": 0.9, "mu": 0.2, "accuracy": 1e-6} | more | options
        spectra = negf.Spectra(5, (-3, 3, 7), 0.2 * t)
        return negf.Simulation(lattice, **options).run(
            end=2 * t, interval=0.1 * t, spectra=spectra, quiet=True
        )

    natural = run(1, 1, beta=2.5)
    laboratory = run(HBAR, PER_VOLT, temperature=1 / (2.5 * KELVIN), units="eV-fs")
    factors = dict.fromkeys(["time", "occupation_time"], HBAR) | {"electric_field": PER_VOLT}
    factors |= dict.fromkeys(["current", "reservoir_inflow", "reservoir_power"], 1 / HBAR)
    assert laboratory.keys() == natural.keys()
    for path in natural:
        if not path.startswith("trust/") and not path.endswith("_names"):
            factor = factors.get(path.rpartition("/")[2], 1)
            assert laboratory[path] / factor == pytest.approx(natural[path], abs=2e-5), path
    assert laboratory.input["mu"] == 0.2


def test_a_pulse_has_the_numbers_of_its_data_sheet():
    pulse = negf.LaserPulse(1.55, 30.0, 2.0, polarisation="circular")
    E, period = pulse.electric_field, 2 * np.pi * HBAR / 1.55
    assert np.linalg.norm(E(75.0)) == pytest.approx(2.0)
    assert E(90.0) @ E(90.0) == pytest.approx(2.0, rel=1e-3)
    assert E(75 + period / 4) == pytest.approx([0, 2, 0], abs=2e-3)
    slope = (pulse.vector_potential(80.0001) - pulse.vector_potential(79.9999)) / 2e-4
    assert -HBAR * PER_VOLT * slope == pytest.approx(E(80.0), abs=1e-6)
    linear = negf.LaserPulse(1.55, 30.0, 2.0, direction=[3, 4])
    assert linear.electric_field(75.0) == pytest.approx([1.2, 1.6])


def test_the_hexagonal_lattices_have_their_bands():
    honeycomb, triangular = negf.Lattice.honeycomb(6, 0.7), negf.Lattice.triangular(6, 0.7)
    x, y = honeycomb.momenta.T
    band = -1.4 * (np.cos(x) + np.cos(y) + np.cos(x - y))
    assert triangular.energies[triangular.index] == pytest.approx(band)
    squares = honeycomb.energies[honeycomb.index] ** 2
    assert pytest.approx(np.array([0.7 * (2.1 - band)] * 2), abs=1e-12) == squares.T


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        (negf.DCField(1.0), {"units": "eV-fs", "beta": 2}, "Give its `constant` in Å"),
        (negf.LaserPulse(1.5, 10, 1), {"beta": 2}, "Give both the same `units`"),
        (None, {"beta": 2, "temperature": 300}, "keep one"),
        (None, {}, "a `beta` or a `temperature`"),
        (None, {"beta": 2, "units": "eV"}, "'eV-fs'"),
    ],
)
def test_units_that_do_not_fit_are_refused(field, options, words):
    with pytest.raises(negf.InputError, match=words):
        negf.Simulation(negf.Lattice.square(2, field=field), U=1.0, **options)
