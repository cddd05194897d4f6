"""Self-energies that depend on momentum, against references, exact results and each other."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import hpcnegf as negf
from hpcnegf.greens.slice import parts_of, wrap

PULSE = negf.GaussianPulse(0.7, 2.2, 1.1, 0.4)
DOPED = {"U": 1.3, "mu": -0.45, "beta": 2.5}
BUILT_IN = ("second-born", "rpa", "gw", "t-matrix")


def run(lattice, self_energy="second-born", end=2.0, interval=0.2, spectra=None, **options):
    options = {"momentum_dependent": True, "accuracy": 1e-6} | options
    simulation = negf.Simulation(lattice, self_energy, **options)
    return simulation.run(end=end, interval=interval, spectra=spectra, quiet=True)


def on_grid(results, name="occupation"):
    return results[name][:, results.lattice.index]


def assert_close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, 0, tolerance)


def test_second_born_on_the_square_lattice_meets_its_reference(data):
    table = np.genfromtxt(data / "reference/second-born-square.csv", delimiter=",", names=True)
    lattice = negf.Lattice.square(4, field=negf.GaussianPulse(0.8, 2, 3, 0.7))
    results = run(lattice, end=table["t"][-1], U=1.5, beta=3.0, hartree=False)
    n = on_grid(results).reshape(-1, 4, 4)
    for a, b in itertools.product(range(4), range(3)):
        assert_close(n[:, a, b], table[f"n_{a}_{b}"], 2e-6)
    for name in ("kinetic", "interaction", "total"):
        assert_close(results[f"{name}_energy"], table[name], 2e-6)
    assert_close(results.current[:, 0], table["current"], 2e-6)


@pytest.mark.parametrize(
    ("name", "V"), [pytest.param("gw", 0.3, marks=pytest.mark.mpi), ("gw-hubbard", 0.0)]
)
def test_screening_meets_its_references(data, name, V):
    table = np.genfromtxt(data / f"reference/{name}.csv", delimiter=",", names=True)
    lattice = negf.Lattice.chain(8, 0.9, negf.GaussianPulse(0.7, 2.2, 2.4, 0.4))
    results = run(lattice, "rpa", table["t"][-1], U=1.6, V=V, mu=-0.35, beta=4.0)
    assert_close(on_grid(results).T, [table[f"n_k{k}"] for k in range(8)], 2e-6)
    assert_close(results.kinetic_energy, table["e_kin"], 2e-6)
    assert_close(results.total_energy, table["e_total"], 2e-6)
    assert_close(results.current[:, 0], table["current"], 2e-6)


def assert_conserves(results):
    power = (results.current * results.electric_field).sum(axis=1)
    work = cumulative_simpson(power, x=results.time, initial=0)
    assert abs(work).max() > 0.05
    assert_close(results.total_energy - results.total_energy[0], work, 1e-6)
    assert np.ptp(results.density) < 2e-7


@pytest.mark.parametrize("self_energy", BUILT_IN)
def test_a_pulse_conserves_particles_and_does_the_work_of_its_current(self_energy):
    """The wrong sign of q in the bubble would show here, and only under a field."""
    results = run(negf.Lattice.chain(5, 0.9, PULSE), self_energy, 2.4, 0.01, V=0.25, **DOPED)
    assert_conserves(results)


@pytest.mark.slow
@pytest.mark.parametrize("self_energy", BUILT_IN)
def test_matrices_in_two_dimensions_conserve_too(self_energy):
    pulse = negf.GaussianPulse(0.7, 2.2, 0.8, 0.4, [0.6, 0.8])
    results = run(negf.Lattice.honeycomb(3, 0.9, pulse), self_energy, 1.6, 0.01, V=0.2, **DOPED)
    assert_conserves(results)


@pytest.mark.parametrize("self_energy", ["gw", "t-matrix"])
def test_a_ramp_of_U_does_the_work_of_the_double_occupancy(self_energy):
    options = DOPED | {"U_initial": 0.6, "ramp_time": 1.2, "V": 0.25}
    results = run(negf.Lattice.chain(4, 0.9), self_energy, 1.2, 0.01, **options)
    pairs = results.double_occupancy - results.density / 2 + 0.25
    slope = 0.7 * np.pi / 2.4 * np.sin(np.pi * results.time / 1.2)
    work = cumulative_simpson(pairs * slope, x=results.time, initial=0)
    assert_close(results.total_energy - results.total_energy[0], work, 1e-6)
    assert abs(results.trust.energy_drift).max() < 1e-6


@pytest.mark.parametrize(
    ("points", "direction", "count"),
    [(4, [1, 1], 10), pytest.param(3, [0, 0, 1], 9, marks=pytest.mark.slow)],
)
def test_the_point_group_changes_nothing(points, direction, count):
    def band(*k):
        return -1.6 * sum(np.cos(k)) + 0.5 * np.prod(np.cos(k), axis=0)

    pulse = negf.GaussianPulse(0.5, 2.2, 0.6, 0.3, direction)
    reduced, full = (
        run(
            negf.Lattice.from_dispersion(band, points, len(direction), pulse, merge=merge),
            "gw",
            end=1.0,
            V=0.15,
            **DOPED,
        )
        for merge in (True, False)
    )
    assert len(reduced.lattice.weights) == count
    assert len(full.lattice.weights) == points ** len(direction)
    for name in ("occupation", "structure_factor"):
        assert_close(on_grid(reduced, name), on_grid(full, name), 1e-9)
    for name in ("total_energy", "current"):
        assert_close(reduced[name], full[name], 1e-9)


def test_a_triangular_lattice_has_six_neighbours_and_twelve_operations():
    def band(x, y):
        return -1.2 * (np.cos(x) + np.cos(y) + np.cos(x - y))

    options = DOPED | {"U_initial": 0.5, "end": 0.4, "accuracy": 1e-4}
    reduced = run(negf.Lattice.triangular(4, 0.6), "gw", V=0.12, **options)
    whole = negf.Lattice.from_dispersion(band, 4, 2, merge=False)
    full = run(whole, "gw", V=lambda x, y: -0.2 * band(x, y), **options)
    assert len(reduced.lattice.weights) == 4
    for name in ("occupation", "structure_factor"):
        assert_close(on_grid(reduced, name), on_grid(full, name), 1e-9)
    assert_close(reduced.total_energy, full.total_energy, 1e-9)


def test_V_joins_the_nearest_orbitals_of_a_layer_with_two_in_a_cell():
    hoppings = {(0, 0): [[0, -0.9], [-0.9, 0]], (1, 0): [[0, 0], [-0.9, 0]]}
    model = negf.TightBinding(hoppings, np.diag([2.0, 0.7]), [[0, 0], [1, 0]])
    pulse, options = negf.GaussianPulse(0.7, 2.2, 0.5, 0.4), DOPED | {"V": 0.25, "end": 0.8}
    doubled = run(
        negf.Lattice.from_hoppings(model, (3, 1), pulse), "gw", subtract_static=False, **options
    )
    chain = run(negf.Lattice.chain(6, 0.9, pulse), "gw", **options)
    for name in ("kinetic_energy", "interaction_energy", "neighbour_energy"):
        assert_close(doubled[name] / 2, chain[name], 1e-6)


def test_bands_that_hold_the_first_order_of_V_are_not_shifted_again():
    lattice = negf.Lattice.from_hoppings({1: -0.9}, 5, negf.GaussianPulse(0.7, 2.2, 0.5, 0.3))
    results = run(lattice, "mean-field", 1.2, 0.01, V=0.4, **DOPED)
    levels = -1.8 * np.cos(0.4 * np.pi * np.arange(5) - results.vector_potential[0]) + 0.45
    assert_close(on_grid(results)[0], 1 / (np.exp(2.5 * levels) + 1), 1e-7)
    assert_close(results.interaction_energy, 0, 1e-7)
    results = run(lattice, "gw", 1.2, 0.01, V=0.4, **DOPED)
    power = (results.current * results.electric_field).sum(axis=1)
    work = cumulative_simpson(power, x=results.time, initial=0)
    assert_close(results.total_energy - results.total_energy[0], work, 1e-6)


def skew_bands(k, t):
    mixing = 0.4 + 0.3j * np.sin(k[0]) + 0.2 * np.exp(1j * k[1])
    return [[0.2 - np.cos(k[0] + 0.4), mixing], [np.conj(mixing), 0.7 * np.cos(k[1] - 0.3)]]


def test_bubbles_are_the_direct_sums_over_q():
    """On a shifted grid in any order, for matrices, and with factors that are not Hermitian."""
    steps = np.random.default_rng(5).permutation(np.indices((3, 2)).reshape(2, -1).T)
    place = {tuple(m): k for k, m in enumerate(steps.tolist())}
    matrix, errors = np.array([[0.7, 0.2 + 0.4j], [-0.3j, 1.1]]), []

    def single(A, m):
        k = place[tuple((m % (3, 2)).tolist())]
        own, other = ({n: getattr(X, n)[k] for n in parts_of(A)} for X in (A, A.conjugate))
        return wrap(A.grid, A.step, A.statistics, own, wrap(A.grid, A.step, A.statistics, other))

    def compare(G, U):
        A, B = matrix * G * U, 0.6j * (U * G * matrix)
        for bubble, sign in ((negf.particle_hole, 1), (negf.particle_particle, -1)):
            found = U * (bubble(A, B) - 0.3 * bubble(G, A)) * matrix
            for q in steps[:2]:
                terms = (
                    bubble(single(A, q + sign * k), single(B, k))
                    - 0.3 * bubble(single(G, q + sign * k), single(A, k))
                    for k in steps
                )
                expected, one = U * sum(terms) * matrix / len(steps), single(found, q)
                errors.append(negf.distance(one, expected))
                errors.append(negf.distance(one.conjugate, expected.conjugate))
        return negf.second_born(G, U)

    lattice = negf.Lattice.from_hamiltonian(skew_bands, 2 * np.pi * (steps + 0.3) / (3, 2))
    options = {"U": lambda t: 0.9 + 0.3 * t, "U_initial": 0.4, "iteration_tolerance": 1e-3}
    run(lattice, compare, end=1.6, beta=1.3, accuracy=1e-4, **options)
    assert len(errors) > 40
    assert max(errors) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("self_energy", ["rpa", "t-matrix"])
def test_a_doubled_cell_is_the_same_chain(self_energy):
    def cell(k, t):
        hop = -0.9 * (1 + np.exp(-1j * k))
        return [[0, hop], [np.conj(hop), 0]]

    options = DOPED | {"U_initial": 0.6, "reservoir": negf.Reservoir(0.4, 7.0), "end": 1.4}
    matrices = negf.Lattice.from_hamiltonian(cell, 2 * np.pi * np.arange(3) / 3)
    doubled = run(matrices, self_energy, **options)
    chain = run(negf.Lattice.chain(6, 0.9), self_energy, **options)
    for name in ("kinetic_energy", "interaction_energy", "density", "reservoir_energy"):
        assert_close(doubled[name] / 2, chain[name], 1e-6)


def test_a_factor_that_keeps_one_site_leaves_the_local_self_energy():
    class OnSite(negf.SelfEnergy):
        def setup(self, system):
            self.local = system.site_factor(lambda x, y: 1.0 * (x**2 + y**2 == 0))

        def __call__(self, G, U):
            return negf.second_born(self.local * G, U) * self.local

    lattice = negf.Lattice.square(3, 0.9, PULSE)
    cut = run(lattice, OnSite(), end=1.4, **DOPED)
    local = run(lattice, end=1.4, momentum_dependent=False, **DOPED)
    assert_close(on_grid(cut), on_grid(local), 1e-6)
    assert_close(cut.total_energy, local.total_energy, 1e-6)


def test_a_site_factor_is_a_convolution_over_q():
    errors, k = [], np.arange(5)

    class Disorder(negf.SelfEnergy):
        def setup(self, system):
            self.W = system.site_factor(lambda r: 0.3 * 0.5 ** abs(r))

        def __call__(self, G, U):
            W = 0.3 * (1 + np.cos(0.4 * np.pi * k) + 0.5 * np.cos(0.8 * np.pi * k))
            found = 2j * (U * G) * self.W
            for ours, given in ((found, 2j * U * G), (found.conjugate, -2j * G * U)):
                for name in parts_of(G):
                    direct = np.tensordot(W[k[:, None] - k] / 5, getattr(given, name), 1)
                    errors.append(abs(getattr(ours, name) - direct).max())
            return self.W * G

    options = DOPED | {"U_initial": 0.4, "iteration_tolerance": 1e-3, "accuracy": 1e-4}
    run(negf.Lattice.chain(5, 0.9, PULSE), Disorder(), end=0.4, **options)
    assert len(errors) > 20
    assert max(errors) < 1e-14


def test_a_potential_matrix_in_a_doubled_cell_is_that_of_the_chain():
    class Polarised(negf.SelfEnergy):
        def __init__(self, v):
            self._v = v

        def setup(self, system):
            self.v = system.potential(self._v)

        def __call__(self, G, U):
            return -negf.particle_particle(G, self.v * negf.particle_hole(G, G) * self.v)

    def bonds(k, on_site, between):
        bond = between * (1 + np.exp(-1j * k))
        return [[on_site, bond], [np.conj(bond), on_site]]

    cells = negf.Lattice.from_hamiltonian(
        lambda k, t: bonds(k, 0, -0.9), 2 * np.pi * np.arange(3) / 3
    )
    options = DOPED | {"U_initial": 0.6, "end": 0.6}
    doubled = run(cells, Polarised(lambda q: bonds(q, 0.8, 0.35)), **options)
    chain = run(negf.Lattice.chain(6, 0.9), Polarised(lambda q: 0.8 + 0.7 * np.cos(q)), **options)
    for name in ("kinetic_energy", "interaction_energy"):
        assert_close(doubled[name] / 2, chain[name], 1e-6)


@pytest.mark.parametrize(
    "self_energy", ["gw", pytest.param("t-matrix", marks=[pytest.mark.mpi, pytest.mark.slow])]
)
def test_one_momentum_is_the_local_form_in_either_scheme(self_energy):
    """On several ranks, all but one have no point."""
    lattice = negf.Lattice.chain(1, 0.2)
    options = DOPED | {"U_initial": 0.6, "reservoir": negf.Reservoir(0.7, 5.0)}
    resolved = run(lattice, self_energy, end=1.0, **options)
    local = run(lattice, self_energy, end=1.0, momentum_dependent=False, **options)
    steps = negf.Simulation(lattice, self_energy, h=0.04, **options).run(25, every=5, quiet=True)
    for name in ("density", "interaction_energy", "double_occupancy"):
        assert_close(resolved[name], local[name], 1e-6)
        assert_close(resolved[name], steps[name], 1e-6)


def exact_ring(U, mu, beta, kick, times, sites=4, hopping=0.9):
    """n_k of the Hubbard ring after a jump of A, by Jordan and Wigner's matrices."""
    lower, sign, unit = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)
    c = np.ones((sites, 1, 1))
    for j in range(sites):
        factors = [sign if j < i else lower if j == i else unit for i in range(sites)]
        c = np.array([np.kron(a, b) for a, b in zip(c, factors, strict=True)])
    k, one = 2 * np.pi * np.arange(sites) / sites, np.eye(2**sites)
    c_k = np.tensordot(np.exp(-1j * np.outer(k, range(sites))), c, 1) / np.sqrt(sites)
    n_k, excess = c_k.conj().swapaxes(1, 2) @ c_k, c.swapaxes(1, 2) @ c - one / 2

    def diagonalised(A):
        band = np.tensordot(-2 * hopping * np.cos(k - A) - mu, n_k, 1)
        interaction = U * sum(np.kron(x, x) for x in excess)
        return np.linalg.eigh(np.kron(band, one) + np.kron(one, band) + interaction)

    (levels, states), (after, basis) = diagonalised(0.0), diagonalised(kick)
    weights, states = np.exp(-beta * (levels - levels[0])), basis.conj().T @ states
    rho = (states * weights / weights.sum()) @ states.conj().T
    terms = np.array([rho * (basis.conj().T @ np.kron(n, one) @ basis).T for n in n_k])
    phases = np.exp(-1j * np.outer(times, after))
    return np.einsum("ta,kab,tb->tk", phases, terms, phases.conj(), optimize=True).real


def error_on_ring(self_energy, U, mu, beta=1.5):
    lattice = negf.Lattice.chain(4, 0.9, negf.Kick(0.6))
    results = run(lattice, self_energy, U=U, mu=mu, beta=beta, accuracy=1e-8)
    exact = exact_ring(U, mu, beta, 0.6, results.time)
    return abs(on_grid(results) - exact).max(), exact.mean()


@pytest.mark.parametrize("self_energy", ["second-born", "t-matrix"])
def test_the_error_on_a_ring_is_of_third_order_in_U(self_energy):
    errors = [error_on_ring(self_energy, U, -0.7)[0] for U in (0.05, 0.1)]
    assert errors[1] / errors[0] == pytest.approx(8, rel=0.1)


@pytest.mark.slow
def test_the_t_matrix_is_exact_for_two_particles():
    """The error of second Born is of order n², and that of the T-matrix of order n³."""
    for self_energy, power in (("second-born", 2), ("t-matrix", 3)):
        (a, n), (b, m) = (error_on_ring(self_energy, 2.0, mu, 0.8) for mu in (-6.0, -7.0))
        assert np.log(a / b) / np.log(n / m) == pytest.approx(power, abs=0.25)


@pytest.mark.filterwarnings("ignore:A.k, ω, t. has ripples")
def test_the_spectra_and_the_bubble_of_free_electrons():
    spectra = negf.Spectra(every=10, omega=(-5, 5, 11))
    results = run(negf.Lattice.chain(5, 0.9), spectra=spectra, **DOPED | {"U": 0.0})
    levels = -1.8 * np.cos(2 * np.pi * np.arange(5) / 5) + 0.45
    n, omega = 1 / (np.exp(2.5 * levels) + 1), np.linspace(-5, 5, 11)

    def wave(energies):
        detuning = omega - energies[:, None] + 1e-9j
        return -np.expm1(2j * detuning) / detuning

    assert results.resolved.time.tolist() == [2.0]
    spectral = -wave(levels).imag / np.pi
    assert_close(on_grid(results, "resolved/spectral")[0], spectral, 1e-5)
    assert_close(on_grid(results, "resolved/occupied")[0], n[:, None] * spectral, 1e-5)
    for q in range(5):
        chi = (n - np.roll(n, -q)) @ wave(np.roll(levels, -q) - levels) / 5
        assert_close(on_grid(results, "resolved/susceptibility")[0, q], chi, 1e-4)
        assert_close(on_grid(results, "structure_factor")[:, q], n @ (1 - np.roll(n, -q)) / 5, 1e-6)


@pytest.mark.filterwarnings("ignore:A.k, ω, t. has ripples")
def test_the_screened_structure_factor_holds_the_correlation_energy():
    """E = ½ Σ_q v(q) (S_q − S_q of the bubble), beyond Hartree and Fock."""
    spectra = negf.Spectra(every=5, omega=(-5, 5, 11))
    results = run(negf.Lattice.chain(5, 0.9, PULSE), "gw", spectra=spectra, **DOPED)
    n, S = on_grid(results), on_grid(results, "structure_factor")
    bubble = 2 * n.mean(axis=1) * (1 - n.mean(axis=1))
    hartree = 1.3 * (results.density / 2 - 0.5) ** 2
    assert_close(1.3 * (S.mean(axis=1) - bubble) / 2 + hartree, results.interaction_energy, 1e-6)
    assert results.resolved.susceptibility.shape == (2, 5, 11)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Σ returns from")
def test_the_run_chooses_a_memory_that_keeps_the_accuracy():
    lattice = negf.Lattice.chain(8, 0.9, PULSE)
    options = DOPED | {"U": 2.0, "reservoir": negf.Reservoir(1.2, 9.0), "end": 30.0}
    chosen = run(lattice, "rpa", accuracy=1e-4, **options)
    whole = run(lattice, "rpa", accuracy=1e-6, memory_time=np.inf, **options)
    assert chosen.trust.memory_time.max() < 20
    error = abs(chosen.occupation - whole.occupation).max()
    assert error < chosen.trust.error_estimate.max() < 1e-4
    assert_close(chosen.total_energy, whole.total_energy, 1e-4)


@pytest.mark.parametrize("self_energy", ["gw", "t-matrix"])
def test_the_local_form_has_the_same_steady_state(self_energy):
    lattice, options = negf.Lattice.bethe_closed_form(hopping=0.9), DOPED | {"beta": 1.5}
    grid = negf.steady.SteadyGrid(4096, 0.05)
    state = negf.steady.dmft(lattice, grid, self_energy=self_energy, **options)
    results = run(lattice, self_energy, end=0.2, momentum_dependent=False, **options)
    assert_close(state.density, results.density, 1e-5)
    assert_close(state.interaction_energy, results.interaction_energy, 1e-5)


def test_the_local_t_matrix_warns_of_pairing():
    """The loose tolerance accepts the free G, whose pair bubble is too large."""
    options = {"U": -12.0, "beta": 20.0, "iteration_tolerance": 1e9}
    simulation = negf.Simulation(negf.Lattice.bethe(8), "t-matrix", **options)
    with warnings.catch_warnings(action="error"), pytest.raises(negf.RunError, match="unstable"):
        simulation.run(end=0.01, quiet=True)
