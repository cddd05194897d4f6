"""Whole runs of driven lattices, against exact results, conservation laws and NESSi."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson

from hpcnegf import DCField, Field, GaussianPulse, Lattice, Reservoir, Simulation, Spectra
from hpcnegf.inputs.tasks import load_input, run_task
from tests.launching import datasets

# These lattices are small and these memories short, and the tests measure what that costs.
pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")


def run(lattice, steps, spectra=None, **model):
    return Simulation(lattice, **model).run(steps, spectra=spectra, quiet=True)


def fermi(energy, beta):
    return 1 / (1 + np.exp(beta * energy))


@pytest.fixture(scope="module")
def driven_chain(data, tmp_path_factory):
    directory = tmp_path_factory.mktemp("driven-chain")
    run_task(load_input(data / "inputs/driven-chain.toml"), directory)
    found = datasets(directory / "results.h5")
    return {name.removeprefix("observables/"): np.squeeze(found[name]) for name in found}


@pytest.mark.parametrize(
    "name", ["vector_potential", "density", "current", "kinetic_energy", "interaction_energy"]
)
def test_the_driven_chain_agrees_with_nessi(driven_chain, data, name):
    reference = np.genfromtxt(data / "reference/driven-chain.csv", delimiter=",", names=True)
    assert_allclose(driven_chain[name][reference["step"].astype(int)], reference[name], 0, 1e-4)


def test_the_chain_absorbs_the_work_of_the_field(driven_chain):
    power = driven_chain["current"] * driven_chain["electric_field"]
    work = cumulative_simpson(power, x=driven_chain["time"], initial=0)
    gain = driven_chain["total_energy"] - driven_chain["total_energy"][0]
    assert gain[-1] == pytest.approx(0.1582, abs=2e-4)
    assert_allclose(gain, work, 0, 1.5 * 1.5e-4)


def test_a_dc_field_drives_bloch_oscillations():
    field, hopping, mu, beta = np.array([0.9, -0.45]), 0.7, 0.3, 2.5
    lattice = Lattice.square(5, hopping, DCField(0.9, [1, -0.5]))
    results = run(lattice, 400, U=0, beta=beta, mu=mu, h=0.02, memory=12)
    occupation = fermi(-2 * hopping * np.cos(lattice.momenta).sum(axis=1) - mu, beta)
    k = lattice.momenta + results.time[:, None, None] * field
    current = 2 * (2 * hopping * np.sin(k) * occupation[:, None]).mean(axis=1)
    energy = 2 * (-2 * hopping * np.cos(k).sum(axis=2) * occupation).mean(axis=1)
    assert_allclose(results.current, current, 0, 1e-7)
    assert_allclose(results.kinetic_energy, energy, 0, 1e-7)


@pytest.mark.parametrize(
    ("make", "points", "direction"), [(Lattice.square, 6, [1, -1]), (Lattice.cubic, 3, [0, 0.8, 0])]
)
def test_merged_points_give_the_results_of_the_full_grid(make, points, direction):
    pulse = GaussianPulse(0.8, 2.1, 0.9, 0.4, direction)
    merged, full = make(points, 0.7, pulse), make(points, 0.7, Field(pulse.vector_potential))
    assert merged.count < 0.6 * full.count
    model = {"U": 1.7, "beta": 2.3, "mu": 0.3, "h": 0.04, "memory": 30, "passes": 5}
    ours, theirs = run(merged, 50, **model), run(full, 50, **model)
    assert np.ptp(ours.current) > 0.1
    assert_allclose(ours.occupation[:, merged.index], theirs.occupation, 0, 1e-12)
    for name in "density", "current", "kinetic_energy", "interaction_energy":
        assert_allclose(getattr(ours, name), getattr(theirs, name), 0, 1e-12)


def test_a_pumped_lattice_returns_to_the_fermi_function_of_its_bath():
    lattice = Lattice.chain(8, 0.6, GaussianPulse(1.2, 1.5, 3.0, 1.0))
    bath = Reservoir(coupling=1.2, bandwidth=9.0, beta=3.0)
    model = {"U": 1.2, "beta": 0.8, "mu": 0.3, "h": 0.08, "memory": 200, "reservoir": bath}
    spectra = run(lattice, 450, Spectra(50, (-2, 2, 21)), **model).spectra
    deviation = np.abs(spectra.occupied / spectra.spectral - fermi(spectra.omega, 3.0)).max(axis=1)
    assert deviation[0] > 0.1
    assert deviation[-1] < 2e-3


def test_with_a_bath_a_dc_field_drives_a_steady_current_that_heats_it():
    model = {"U": 0.9, "beta": 2.5, "h": 0.08, "memory": 120, "reservoir": Reservoir(1.2, 9.0)}
    results = run(Lattice.chain(12, 0.6, DCField(0.7)), 300, **model)
    late = results.current[-60:, 0]
    assert np.ptp(late) < 1e-3 * late.mean()
    assert results.reservoir_power[-1] == pytest.approx(-0.7 * late.mean(), rel=2e-2)


def test_a_table_of_the_chains_energies_is_the_chain():
    energies = -1.4 * np.cos(2 * np.pi * np.arange(7) / 7)
    model = {"U": 1.7, "U_initial": 0.6, "beta": 2.3, "filling": 0.8, "h": 0.04}
    table = run(Lattice.table(energies, np.full(7, 3.0)), 20, **model)
    assert_allclose(table.occupation, run(Lattice.chain(7, 0.7), 20, **model).occupation, 0, 1e-10)
    assert table.density[0] == pytest.approx(0.8, abs=1e-7)
