"""tr-ARPES along a path and on a map, against what is known in closed form."""

import numpy as np
import pytest
from scipy.special import jv

import hpcnegf as negf
from tests.crystals import HBAR, Plain, grid, random_crystal

MODEL = random_crystal(5, dipoles=0.05, spread=0.01)
PULSE = negf.GaussianPulse(0.5, 2.4, 3.2, 0.35, direction=[1, 0.4])
PATH = {"path": [[0, 0], ["Y", 0, 0.5]], "path_points": 3}


def run(lattice, spectra, end, interval=0.1, plan=None, **options):
    options = {"U": 0.0, "beta": 3.0, "mu": 0.1, "accuracy": 1e-6} | options
    timing = {"end": end, "interval": interval}
    if "h" in options:
        timing, options["accuracy"] = {"steps": round(end / options["h"])}, None
    return negf.Simulation(lattice, **options).run(
        spectra=spectra, quiet=True, **timing, **plan or {}
    )


def test_a_periodic_drive_gives_side_bands_with_bessel_weights():
    """In a linear band they are J_n(vA/ω)²."""
    hopping, amplitude, frequency, width = 150.0, 0.01, 2.2, 3.0
    field = negf.Field(lambda t: amplitude * np.sin(frequency * t))
    band = negf.Lattice.from_hamiltonian(lambda k, t: 2 * hopping * k, [0.0], field=field)
    spectra = negf.Spectra(
        135, (-3 * frequency, 3 * frequency, 7), width, path=[0, 1e-9], path_points=2
    )
    r = run(band, spectra, 27.0, mu=0.0, accuracy=1e-5)
    weights = r.spectra.path.intensity[0, 0] * np.sqrt(np.pi) / width / 0.5
    assert weights == pytest.approx(
        jv(np.arange(-3, 4), 2 * hopping * amplitude / frequency) ** 2, abs=3e-5
    )


@pytest.mark.slow
def test_circular_light_opens_the_floquet_gap_of_graphene():
    """To second order in the field it is √((ħω)² + 4(ħvA)²) − ħω."""
    hopping, constant, photon, peak, width = 2.7, 2.46, 1.0, 3.0, 12.0
    A, omega = peak / 100 / photon, photon / HBAR

    def circular(t):
        return (
            A
            * np.sin(np.pi / 2 * min(t / 40, 1)) ** 2
            * np.array([np.cos(omega * t), np.sin(omega * t)])
        )

    lattice = negf.Lattice.honeycomb(1, hopping, negf.Field(circular), constant=constant)
    spectra = negf.Spectra(90, (-0.2, 0.2, 401), width, path=["K", "M"], path_points=2)
    r = run(lattice, spectra, 144.0, 1.0, mu=0.0, units="eV-fs", accuracy=1e-3)
    # The two Floquet states at K are those of the two sublattices.
    lines, energies = r.spectra.path.by_orbital[0, 0], r.spectra.omega
    gap = abs(np.diff(energies @ lines / lines.sum(axis=0))[0])
    coupling = np.sqrt(3) / 2 * hopping * constant * A
    assert gap == pytest.approx(np.hypot(photon, 2 * coupling) - photon, rel=0.01)


@pytest.mark.parametrize(
    "options", [{"memory_time": np.inf}, pytest.param({"h": 0.025}, marks=pytest.mark.slow)]
)
def test_wave_functions_give_what_the_two_time_functions_do(options):
    lattice = negf.Lattice.from_hoppings(MODEL, 1, negf.GaussianPulse(0.8, 2.4, 4.0, 0.2))
    keys = PATH | {"map_energies": [-0.4, 0.3], "map_points": 2, "momentum": "canonical"}
    every = round(1.0 / options.get("h", 0.1))
    waves = run(lattice, negf.Spectra(10, (-3, 3, 9), 0.4, **keys), 6.0)
    whole = run(lattice, negf.Spectra(every, (-3, 3, 9), 0.4, **keys), 6.0, **options)
    assert waves.trust.memory_time.max() < 2.5
    for cut in ("path", "map"):
        for name in ("by_orbital", "by_band", "difference"):
            assert whole.spectra[cut][name] == pytest.approx(waves.spectra[cut][name], abs=2e-5)
    assert np.abs(waves.spectra.path.difference[0]).max() < 1e-4
    assert np.abs(waves.spectra.path.difference[2]).max() > 1e-3


@pytest.mark.filterwarnings("ignore:A.ω, t. has ripples")
def test_a_path_through_the_grid_has_the_photoemission_of_the_grid(tmp_path):
    lattice, options = (
        negf.Lattice.from_hoppings(MODEL, (1, 4), PULSE),
        {"U": 0.8, "J": 0.1, "accuracy": 1e-5},
    )
    on_grid = run(lattice, negf.Spectra(9, (-3, 3, 2), 0.2), 4.5, **options, memory_time=np.inf)
    spectra = negf.Spectra(9, (-3, 3, 2), 0.2, **PATH, momentum="canonical")
    simulation = negf.Simulation(lattice, beta=3.0, mu=0.1, **options)
    simulation.run(end=3.0, interval=0.1, spectra=spectra, directory=tmp_path, quiet=True)
    r = simulation.resume(tmp_path, end=4.5, quiet=True)
    path, expected = r.spectra.path, 2 * on_grid.spectra.photoemission[:, :3]
    assert path.intensity == pytest.approx(expected, abs=1e-5)
    assert path.by_band.sum(axis=-1) == pytest.approx(path.intensity)
    assert path.difference == pytest.approx(expected - expected[0], abs=1e-5)
    assert r.total_energy == pytest.approx(on_grid.total_energy, abs=1e-5)


def test_the_bands_stay_in_place_at_the_kinetic_momentum():
    """Filled bands after a half-cycle pulse, which leaves a vector potential behind."""
    model = random_crystal(6)
    field = negf.Field(lambda t: 0.4 * (1 + np.tanh(8 * (t - 2))), direction=[1, -0.6])
    lattice, omega = negf.Lattice.from_hoppings(model, 1, field), (-12, 0, 25)
    kinetic, canonical = (
        run(
            lattice,
            negf.Spectra(70, omega, 0.8, **PATH, momentum=kind),
            11.0,
            mu=8.0,
            accuracy=1e-4,
        ).spectra
        for kind in ("kinetic", "canonical")
    )
    assert kinetic.momentum_shift[0] == pytest.approx([0.8, -0.48], abs=1e-6)
    assert kinetic.path.bands == pytest.approx(model.energies(kinetic.path.momenta) - 8)
    lines = np.exp(-((0.8 * (kinetic.omega[:, None] - kinetic.path.bands[:, None])) ** 2))
    assert kinetic.path.by_band[0] == pytest.approx(lines * 0.8 / np.sqrt(np.pi), abs=1e-4)
    assert np.abs(canonical.path.difference).max() > 0.05


def test_band_populations_are_those_of_a_plain_integration(tmp_path):
    lattice = negf.Lattice.from_hoppings(MODEL, (2, 3), PULSE)
    simulation = negf.Simulation(lattice, U=0, beta=3.0, mu=0.1, accuracy=1e-7)
    simulation.run(end=3.0, interval=0.5, directory=tmp_path, quiet=True)
    r = simulation.resume(tmp_path, end=5.0, quiet=True)
    plain = Plain(MODEL, grid(2, 3), PULSE.vector_potential, PULSE.electric_field)
    V = np.linalg.eigh([plain.hamiltonian(t, with_dipoles=False) for t in r.time])[1]
    rho = plain.density_matrices(r.time, 3.0, 0.1)
    expected = np.einsum("tkan,tkab,tkbn->tkn", V.conj(), rho, V).real
    assert r.band_occupation[:, r.lattice.index] == pytest.approx(expected, abs=1e-7)
    assert r.band_population == pytest.approx(2 * expected.mean(axis=1), abs=1e-7)
    with pytest.raises(negf.InputError, match="holds no past"):
        negf.Simulation(lattice, U=0, beta=3.0, mu=0.1, memory_time=3, start_from=tmp_path).run(
            end=1
        )


def test_a_pump_within_the_first_probe_is_reported():
    lattice = negf.Lattice.chain(2, field=negf.GaussianPulse(0.5, 2.4, 1.0, 0.2))
    spectra = negf.Spectra(9, (-3, 3, 2), 0.2, path=["Γ", "X"], path_points=2, momentum="canonical")
    with pytest.warns(negf.AccuracyWarning, match="pump overlaps the first probe"):
        r = run(lattice, spectra, 2.0, U=0.5, accuracy=1e-3)
    assert "spectra/path/difference" not in r


@pytest.mark.parametrize(
    ("lattice", "keys", "words"),
    [
        (negf.Lattice.honeycomb(2), {"path": ["G", "X"]}, "no symmetry point 'X', only G, K, M"),
        (negf.Lattice.honeycomb(2), {"path": ["G", [0, 0, 0.5]]}, "needs 2 coordinates"),
        (negf.Lattice.honeycomb(2), {"path": ["G", "Gamma"]}, "same corner twice"),
        (negf.Lattice.honeycomb(2), {"path": "G-K"}, "two or more corners"),
        (negf.Lattice.honeycomb(2), {"path_points": 9}, "no effect without spectra.path"),
        (negf.Lattice.chain(2), {"map_energies": 0.0}, "two or three dimensions"),
        (negf.Lattice.bethe(2), {"path": ["G", "X"]}, "needs momenta"),
    ],
)
def test_a_cut_that_makes_no_sense_is_refused(lattice, keys, words):
    with pytest.raises(negf.InputError, match=words):
        run(lattice, negf.Spectra(5, (-3, 3, 2), 0.2, **keys), 2.0)
