"""Kanamori's interaction against exact diagonalisation, and its symmetries."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy.stats import ortho_group, unitary_group

import hpcnegf as negf
from tests.crystals import changed, complex_normal, random_crystal

BETA, MU, RATIO = 2.3, 0.2, 0.17
PULSE = negf.GaussianPulse(0.7, 2.0, 0.8, 0.3)


def cluster(size):
    values = 0.35 * complex_normal(np.random.default_rng(size), size, size)
    return values + values.conj().T


def exact_density_matrices(H0, shell, U, times):
    """After a quench from U/2, with the interaction as textbooks write it."""
    size, lower, sign = len(H0), np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    c = [
        reduce(np.kron, [sign] * m + [lower] + [np.eye(2)] * (2 * size - m - 1))
        for m in range(2 * size)
    ]
    up, down = c[:size], c[size:]
    n = [[x.T @ x for x in spin] for spin in (up, down)]
    J, V = RATIO, sum(n[0][a] @ n[1][a] for a in shell)
    for a, b in itertools.permutations(shell, 2):
        V += (1 - 2 * J) * n[0][a] @ n[1][b] + (1 - 3 * J) / 2 * sum(x[a] @ x[b] for x in n)
        V -= J * up[a].T @ down[a] @ down[b].T @ up[b]
        V += J * up[a].T @ down[a].T @ down[b] @ up[b]
    V -= (1 + (len(shell) - 1) * (2 - 5 * J)) / 2 * sum(x[a] for x in n for a in shell)
    h, pairs = H0 - MU * np.eye(size), list(np.ndindex(size, size))
    free = sum(h[a, b] * (spin[a].T @ spin[b]) for a, b in pairs for spin in (up, down))
    (before, old), (after, new) = (np.linalg.eigh(free + u * V) for u in (U / 2, U))
    weights, overlap = np.exp(-BETA * (before - before[0])), new.conj().T @ old
    state = (overlap * weights / weights.sum()) @ overlap.conj().T
    operators = np.array([new.conj().T @ up[b].T @ up[a] @ new for a, b in pairs])
    phases = np.exp(-1j * np.outer(times, after))
    terms = phases @ (operators.swapaxes(1, 2) * state)
    return (terms * phases.conj()).sum(axis=-1).T.reshape(-1, size, size)


def run(lattice, self_energy="second-born", end=1.5, **options):
    options = {"beta": BETA, "mu": MU, "accuracy": 1e-7} | options
    return negf.Simulation(lattice, self_energy, **options).run(end=end, interval=0.25, quiet=True)


@pytest.mark.parametrize(
    ("self_energy", "shell", "order"),
    [
        ("mean-field", [0, 2], 2),
        ("second-born", [0, 2], 3),
        pytest.param("second-born", [0, 1, 3], 3, marks=pytest.mark.slow),
    ],
)
def test_the_error_against_a_cluster_is_of_the_next_order_in_U(self_energy, shell, order):
    H0, errors = cluster(len(shell) + 1), []
    lattice = negf.Lattice.from_hamiltonian(lambda k, t: H0, [0.0])
    for U in (0.04, 0.08):
        shells = [[a + 1 for a in shell]]
        r = run(lattice, self_energy, U=U, U_initial=U / 2, J=RATIO * U, shells=shells)
        errors.append(np.abs(r.density_matrix - exact_density_matrices(H0, shell, U, r.time)).max())
    assert np.log2(errors[1] / errors[0]) == pytest.approx(order, abs=0.15)


def rotated(model, Q):
    return changed(model, hoppings={R: Q @ t @ Q.conj().T for R, t in model.hoppings.items()})


def pumped(model, **options):
    lattice = negf.Lattice.from_hoppings(model, 2, PULSE)
    return run(lattice, **{"U": 1.1, "J": 0.2, "accuracy": 1e-5} | options)


def test_a_rotation_of_the_orbitals_changes_nothing():
    model, Q = random_crystal(1, 1, 3, spread=0), ortho_group.rvs(3, random_state=2)
    one, other = pumped(model), pumped(rotated(model, Q))
    assert other.density_matrix == pytest.approx(Q @ one.density_matrix @ Q.T, abs=1e-6)
    assert other.total_energy == pytest.approx(one.total_energy, abs=1e-6)
    assert np.abs(one.trust.energy_drift).max() < 1e-5 < 1e-2 < one.absorbed_energy.max()
    assert "double_occupancy" not in one


@pytest.mark.slow
def test_spinors_are_equal_spins_and_their_axis_does_not_matter():
    model = random_crystal(3, 1, 2, spread=0)
    doubled = {R: np.kron(t, np.eye(2)) for R, t in model.hoppings.items()}
    spinors = negf.TightBinding(doubled, model.cell, spinors=True)
    equal, both = pumped(model), pumped(spinors)
    for name in ("density", "current", "total_energy"):
        assert both[name] == pytest.approx(equal[name], abs=1e-5)
    mixed, S = random_crystal(4, 1, 4, spread=0, spinors=True), unitary_group.rvs(2, random_state=5)
    turned = rotated(mixed, np.kron(np.eye(2), S))
    assert pumped(turned).total_energy == pytest.approx(pumped(mixed).total_energy, abs=1e-5)


def test_the_bands_of_a_material_hold_the_initial_mean_field(tmp_path):
    model = random_crystal(6, 1, 2, spread=0)
    lattice = negf.Lattice.from_hoppings(model, 2, PULSE)
    free, kept = (
        pumped(model, U=0, J=0),
        pumped(model, self_energy="mean-field", subtract_static=False),
    )
    simulation = negf.Simulation(
        lattice, "mean-field", U=1.1, J=0.2, beta=BETA, mu=MU, ramp_time=1.2, U_initial=0.7
    )
    simulation.run(end=0.75, interval=0.25, directory=tmp_path, quiet=True)
    r = simulation.resume(tmp_path, end=1.5, quiet=True)
    assert r.density_matrix[0] == pytest.approx(free.density_matrix[0], abs=1e-6)
    assert np.abs(kept.density_matrix[0] - free.density_matrix[0]).max() > 1e-2
    assert abs(r.interaction_energy[0]) < 1e-6 < 1e-4 < abs(r.interaction_energy[-1])
    assert np.abs(r.trust.energy_drift).max() < 1e-5


def test_a_run_that_starts_from_another_keeps_the_ratio_of_J_to_U(tmp_path):
    lattice = negf.Lattice.from_hoppings(random_crystal(6, 1, 2, spread=0), 2)

    def hartree_fock(**more):
        return negf.Simulation(lattice, "mean-field", beta=BETA, mu=MU, accuracy=1e-4, **more)

    first = hartree_fock(U=1.0, J=0.2, memory_time=1.0).run(end=0.5, directory=tmp_path, quiet=True)
    with pytest.raises(negf.InputError, match=r"J/U is 0\.2 there and 0\.1 here"):
        hartree_fock(U=2.0, J=0.2, start_from=tmp_path).run(end=0.5)
    second = hartree_fock(U=2.0, J=0.4, ramp_time=0.5, start_from=tmp_path).run(end=0.5, quiet=True)
    assert second.total_energy[0] == pytest.approx(first.total_energy[-1], abs=1e-6)


def test_one_orbital_in_each_shell_is_the_hubbard_model():
    """Two chains that do not touch."""
    twice = negf.TightBinding({1: -0.8 * np.eye(2)}, positions=[0, 0.5])
    one = run(negf.Lattice.chain(4, 0.8, PULSE), U=1.1, accuracy=1e-5)
    two = run(
        negf.Lattice.from_hoppings(twice, 4, PULSE), U=1.1, accuracy=1e-5, subtract_static=False
    )
    assert two.total_energy == pytest.approx(2 * one.total_energy, abs=2e-5)
    assert two.double_occupancy == pytest.approx(one.double_occupancy, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shells": [[1, 4]]}, "orbital 4, but the lattice has only 3"),
        ({"shells": [[1, 2], [2]]}, "an orbital twice"),
        ({"shells": [[0, 1]]}, "at least 1"),
        ({"shells": "1-3"}, "lists of orbitals"),
        ({"shells": [[1], [2]], "J": 0.1}, "each shell here has only one"),
        ({"J": 0.1, "U": 0}, "ratio to U"),
        ({"self_energy": "gw"}, "no diagrams for the shells"),
        ({"momentum_dependent": True}, "only for U on every single orbital"),
        ({"order": "superconductor"}, "needs real hoppings"),
        ({"hartree": False, "subtract_static": True}, "nothing to act on"),
    ],
)
def test_what_does_not_fit_is_refused(options, words):
    lattice = negf.Lattice.from_hoppings(random_crystal(1, 1, 3, spread=0), 2)
    with pytest.raises(negf.InputError, match=words):
        negf.Simulation(lattice, **{"U": 1.0, "beta": 2.0} | options)
