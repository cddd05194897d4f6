import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcnegf import DCField, GaussianPulse, InputError, Lattice, Simulation, Spectra, steady
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.errors import AccuracyWarning
from tests.launching import shared

pytestmark = pytest.mark.filterwarnings("ignore::hpcnegf.errors.AccuracyWarning")

FREE = {"U": 0, "beta": 2.5, "mu": 0.3, "h": 0.04}
# All frequencies that the step resolves, so that the sum rule is exact.
WHOLE_BAND = Spectra(10, (-np.pi / 0.04, np.pi / 0.04, 401), 0.4)


def gaussian_line(omega, energies, beta, width):
    detuning = omega - energies[..., None]
    peak = width / np.sqrt(np.pi) / (1 + np.exp(beta * energies[..., None]))
    return peak * np.exp(-((width * detuning) ** 2))


@pytest.mark.mpi
@pytest.mark.parametrize("memory", [120, None])
def test_without_interaction_photoemission_is_a_gaussian_at_each_level(tmp_path, memory):
    lattice = Lattice.chain(3, 0.7)
    results = Simulation(lattice, memory=memory, **FREE).run(
        160, shared(tmp_path), spectra=Spectra(20, (-9, 9, 61), 0.5), quiet=True
    )
    spectra = results.spectra
    assert_allclose(spectra.time, [2.4, 3.2, 4.0])
    exact = gaussian_line(spectra.omega, lattice.energies - 0.3, 2.5, 0.5)
    assert_allclose(spectra.photoemission, np.broadcast_to(exact, (3, 2, 61)), 0, 5e-6)


@pytest.mark.parametrize("share", [slice(0, 1), slice(1, 4), slice(5, 12)])
def test_a_rank_transforms_its_share_to_the_same_bits(share):
    transform = LagTransform(np.linspace(-4, 4, 401), 0.04)
    rows = np.random.default_rng(0).normal(size=(20, 602)).view(complex)
    assert_array_equal(transform.two_sided(rows[share]), transform.two_sided(rows)[share])


def test_under_a_field_the_probe_is_centred_on_the_recorded_time():
    lattice, width = Lattice.chain(3, 0.7, DCField(0.6)), 0.5
    simulation = Simulation(lattice, memory=120, **FREE)
    spectra = simulation.run(160, spectra=Spectra(40, (-4, 4, 17), width), quiet=True).spectra
    k, t = lattice.momenta, spectra.time[-1] + np.linspace(-4, 4, 401)
    phase = -1.4 * np.sin(k + 0.6 * t) / 0.6 - 0.3 * t
    probed = np.exp(-0.5 * ((t - spectra.time[-1]) / width) ** 2 - 1j * phase)
    amplitude = 0.02 * probed @ np.exp(1j * np.outer(t, spectra.omega))
    occupation = 1 / (1 + np.exp(2.5 * (-1.4 * np.cos(k) - 0.3)))
    exact = occupation * np.abs(amplitude) ** 2 / (2 * np.pi**1.5 * width)
    assert_allclose(spectra.photoemission[-1], exact, 0, 5e-6)


def test_orbitals_are_averaged():
    H = np.array([[0.4, 0.3 + 0.5j], [0.3 - 0.5j, -0.7]])
    simulation = Simulation(Lattice.from_hamiltonian(lambda k, t: H, [0.2]), memory=120, **FREE)
    spectra = simulation.run(120, spectra=Spectra(60, (-4, 4, 17), 0.5), quiet=True).spectra
    exact = gaussian_line(spectra.omega, np.linalg.eigvalsh(H) - 0.3, 2.5, 0.5).mean(axis=0)
    assert_allclose(spectra.photoemission[0, 0], exact, 0, 5e-6)


def test_in_equilibrium_the_window_gives_the_spectra_of_the_steady_state():
    lattice, model = Lattice.bethe_closed_form(hopping=0.8), {"U": 2.6, "beta": 1.3, "mu": 0.4}
    grid = steady.SteadyGrid(2048, 0.05)
    G, inside = steady.dmft(lattice, grid, **model).G, np.abs(grid.omega) < 8
    omega = grid.omega[inside]
    spectra = Spectra(420, (omega[0], omega[-1], len(omega)))
    simulation = Simulation(lattice, h=0.04, memory=400, **model)
    found = simulation.run(420, spectra=spectra, quiet=True).spectra
    assert_allclose(found.spectral[-1], G.spectral[inside].real.ravel(), 0, 2e-5)
    assert_allclose(found.occupied[-1], G.occupied[inside].real.ravel(), 0, 2e-5)


@pytest.fixture(scope="module")
def pumped():
    lattice = Lattice.chain(6, 0.7, GaussianPulse(0.9, 2.1, 2.0, 0.6))
    return Simulation(lattice, U=1.6, beta=2.3, mu=0.3, h=0.04, memory=90)


@pytest.fixture(scope="module")
def probed(pumped):
    return pumped.run(130, spectra=WHOLE_BAND, quiet=True)


def test_photoemission_is_positive_and_sums_to_the_probed_occupation(probed):
    spectra = probed.spectra
    assert spectra.photoemission.min() > -1e-6
    intensity = np.exp(-(((probed.time - spectra.time[:, None]) / 0.4) ** 2))
    occupation = intensity @ probed.occupation / intensity.sum(axis=1)[:, None]
    assert_allclose(np.trapezoid(spectra.photoemission, spectra.omega), occupation, 0, 1e-9)


def test_a_run_that_is_extended_in_mid_probe_records_the_same_rows(pumped, probed, tmp_path):
    pumped.run(103, tmp_path, spectra=WHOLE_BAND, quiet=True)
    resumed = pumped.resume(tmp_path, steps=130, quiet=True)
    for name in "time", "spectral", "occupied", "photoemission":
        assert_array_equal(resumed[f"spectra/{name}"], probed[f"spectra/{name}"])


@pytest.mark.parametrize(
    ("steps", "spectra", "message"),
    [
        (30, Spectra(10, (-3, 3, 7), 0.2), "too short for a spectrum.*needs 53 steps"),
        (80, Spectra(10, (-3, 3, 7), 0.38), "cuts the probe off at 3.2 widths.*memory = 76"),
        (30, Spectra(10, (-3, 3, 7)), "ripples of period 5.2"),
    ],
)
def test_doubtful_spectra_are_warned_of(steps, spectra, message):
    with pytest.warns(AccuracyWarning) as caught:
        Simulation(Lattice.chain(2), memory=60, **FREE).run(steps, spectra=spectra, quiet=True)
    assert any(re.search(message, str(w.message)) for w in caught)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, (-3, 3, 7), 1.0), "probe_width = 1 is longer than the memory.*memory = 200"),
        ((10, (-3, 3, 7), 0.05), "too short for h"),
        ((10, (-90, 3, 7)), "reaches 90"),
        ((10, (3, -3, 7)), "min < max"),
        ((10, (-3, 3, 10**11)), "more than a window resolves"),
        ((10, (-3, 3)), "min, max, count"),
        ((0, (-3, 3, 7)), "spectra.every = 0"),
    ],
)
def test_bad_spectra_are_refused_before_the_run(tmp_path, arguments, message):
    simulation = Simulation(Lattice.chain(2), memory=60, **FREE)
    with pytest.raises(InputError, match=message):
        simulation.run(300, tmp_path / "out", spectra=Spectra(*arguments))
    assert not (tmp_path / "out").exists()
