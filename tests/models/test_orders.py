import numpy as np
import pytest

import hpcnegf as negf
from tests.ordered import (
    AFM,
    PULSE,
    SC,
    assert_balanced,
    assert_same,
    both_schemes,
    critical_beta,
    gap,
    run,
)

BAND, CLOSED = negf.Lattice.bethe(12, 0.9), negf.Lattice.bethe_closed_form([-0.4, 0.7], 0.9)
RING = negf.Lattice.chain(4, 0.9)
ENERGIES = "density kinetic_energy interaction_energy total_energy double_occupancy"
SIGNS = pytest.mark.parametrize(("order", "sign", "share"), [(AFM, 1, 2), (SC, -1, 1)])


@SIGNS
@pytest.mark.parametrize("coldness", [3.0, 1.002])
def test_mean_field_meets_the_gap_equation_up_to_the_transition(order, sign, share, coldness):
    beta = coldness * critical_beta(BAND, 2.3)
    found = run(BAND, self_energy="mean-field", order=order, U=sign * 2.3, beta=beta)
    np.testing.assert_allclose(found.order_parameter, share * gap(BAND, 2.3, beta) / 2.3, 0, 1e-6)


@SIGNS
def test_above_the_transition_there_is_no_order_and_the_run_says_so(order, sign, share):
    beta = 0.998 * critical_beta(BAND, 2.3)
    with pytest.warns(negf.AccuracyWarning, match=f"order parameter is zero.* no {order}"):
        found = run(BAND, self_energy="mean-field", order=order, U=sign * 2.3, beta=beta)
    assert np.abs(found.order_parameter).max() < 1e-11
    assert "order parameter is zero" in found.warnings[0]


def test_the_iteration_gets_past_an_order_that_has_just_become_unstable():
    model = {"U": 3.6, "beta": 5.0, "filling": 0.9, "phonon": negf.Phonon(1.2, 0.25)}
    ring = negf.Lattice.chain(4, 0.8)
    with pytest.warns(negf.AccuracyWarning, match="order parameter is zero"):
        assert_same(run(ring, order=AFM, **model), run(ring, **model), ENERGIES, 1e-6)


def test_a_doped_superconductor_is_that_of_bcs_theory():
    U, beta = -2.3, 7.0
    found = run(BAND, self_energy="mean-field", order=SC, U=U, beta=beta, filling=0.8)
    mu = found.mu - U * (0.4 - 0.5)
    delta = gap(BAND, U, beta, mu)
    E = np.hypot(BAND.energies - mu, delta)
    n = (1 - (BAND.energies - mu) / E * np.tanh(beta * E / 2)) / 2
    pair = delta / -U
    assert 2 * BAND.weights @ n == pytest.approx(0.8, abs=1e-8)
    expected = {
        "occupation": [n] * 3,
        "density": 0.8,
        "order_parameter": pair,
        "kinetic_energy": 2 * BAND.weights @ (BAND.energies * n),
        "interaction_energy": U * (0.1**2 + pair**2),
        "double_occupancy": 0.4**2 + pair**2,
    }
    assert_same(found, expected, " ".join(expected), 1e-6)


@pytest.mark.parametrize("beta", [2.7, 14.0])
def test_a_doped_antiferromagnet_is_that_of_mean_field_theory(beta):
    """In the colder one, the density falls as μ rises."""
    U = 3.1
    found = run(BAND, self_energy="mean-field", order=AFM, U=U, beta=beta, filling=0.93)
    m, mu = found.order_parameter[0], found.mu - U * (0.93 - 1) / 2
    E = np.hypot(BAND.energies, U * m / 2)
    lower, upper = (1 / (np.exp(beta * (x - mu)) + 1) for x in (-E, E))
    assert m > 0.3
    assert BAND.weights @ (lower + upper) == pytest.approx(0.93, abs=1e-6)
    assert U * BAND.weights @ ((lower - upper) / (2 * E)) == pytest.approx(1, abs=1e-6)
    n = (lower + upper - BAND.energies / E * (lower - upper)) / 2
    np.testing.assert_allclose(found.occupation[-1], n, 0, 1e-6)


@pytest.mark.parametrize("self_energy", ["second-born", "ipt"])
def test_the_two_orders_are_one_at_half_filling(self_energy):
    """Only the superconductor needs the anomalous terms of Σ."""
    shared = {"self_energy": self_energy, "beta": 9.0, "end": 1.0}
    magnet = run(CLOSED, order=AFM, U_initial=2.9, U=2.2, **shared)
    pairs = run(CLOSED, order=SC, U_initial=-2.9, U=-2.2, **shared)
    assert np.ptp(magnet.order_parameter) > 0.01
    np.testing.assert_allclose(2 * pairs.order_parameter, magnet.order_parameter, 0, 2e-6)
    np.testing.assert_allclose(pairs.double_occupancy, 0.5 - magnet.double_occupancy, 0, 2e-6)
    assert_same(pairs, magnet, "kinetic_energy total_energy occupation", 2e-6)


@pytest.mark.parametrize(
    ("order", "U", "self_energy"),
    [(AFM, 3.1, "second-born"), pytest.param(SC, -2.9, "ipt", marks=pytest.mark.slow)],
)
def test_the_closed_form_is_the_limit_of_a_sum_over_k(order, U, self_energy):
    model = {"order": order, "U_initial": U, "U": 0.8 * U, "mu": 0.15, "beta": 6.0, "end": 0.6}
    model |= {"self_energy": self_energy, "hopping_factor": 1.2}
    closed, summed = run(CLOSED, **model), run(negf.Lattice.bethe(24, 0.9), **model)
    assert_same(closed, summed, f"{ENERGIES} order_parameter", 3e-6)


@both_schemes
@pytest.mark.parametrize(("order", "U"), [(AFM, 3.4), (SC, -3.1)])
def test_a_pulse_and_a_probe_keep_the_balance_away_from_half_filling(scheme, order, U):
    found = run(
        negf.Lattice.chain(6, 0.9, PULSE),
        1.5,
        scheme,
        order=order,
        U=U,
        mu=-0.35,
        beta=5.0,
        order_field=lambda t: 0.1 * np.sin(2 * t) ** 2,
    )
    assert abs(found.density[0] - 1) > 0.005
    assert found.absorbed_energy[-1] > 0.02
    assert_balanced(found, 1e-5)


@SIGNS
def test_a_weak_field_measures_the_susceptibility(order, sign, share):
    U, beta, field, e = 1.1, 1.7, 1e-4, BAND.energies
    bare = BAND.weights @ (np.tanh(beta * e / 2) / (2 * e))
    model = {"self_energy": "mean-field", "order": order, "U": sign * U, "beta": beta}
    found = run(BAND, order_field=-field, **model)
    assert found.order_parameter[-1] / -field == pytest.approx(share * bare / (1 - U * bare), 1e-4)


@pytest.mark.slow
def test_the_higgs_mode_has_twice_the_gap():
    band, U = negf.Lattice.bethe(200), -2.0
    simulation = negf.Simulation(band, "mean-field", order=SC, U_initial=U, U=0.995 * U, beta=60.0)
    found = simulation.run(end=70.0, interval=0.05, quiet=True)
    late = found.time > 20
    amplitude, time = np.abs(found.order_parameter[late]), found.time[late]
    peaks = time[1:-1][(amplitude[1:-1] > amplitude[2:]) & (amplitude[1:-1] > amplitude[:-2])]
    assert 2 * np.pi / np.diff(peaks).mean() == pytest.approx(2 * gap(band, 0.995 * U, 60), 5e-3)


def test_a_constant_potential_shows_the_stiffness_of_a_superconductor_alone():
    A, U, beta, points = 0.002, -2.4, 4.0, 64
    chain = negf.Lattice.chain(points, 0.9, negf.Field(lambda t: A))
    model = {"self_energy": "mean-field", "beta": beta}
    for normal in ({"U": U, "mu": 0.3}, {"U": -U, "order": AFM}):
        assert np.abs(run(chain, **model, **normal).current).max() < 1e-8
    k = 2 * np.pi * np.arange(points) / points
    e, v = -1.8 * np.cos(k), 1.8 * np.sin(k)
    E = np.hypot(e, gap(negf.Lattice.chain(points, 0.9), U, beta))
    stiffness = np.mean(
        e**2 / E * np.tanh(beta * E / 2) - v**2 * beta / 2 / np.cosh(beta * E / 2) ** 2
    )
    assert run(chain, order=SC, U=U, **model).current[-1, 0] == pytest.approx(-stiffness * A, 1e-3)


@both_schemes
@pytest.mark.parametrize(("order", "U"), [(AFM, 2.6), (SC, -2.6)])
def test_the_spectra_are_those_of_the_electron(scheme, order, U):
    band, beta, width = negf.Lattice.bethe(4, 0.9), 3.0, 0.3
    spectra = negf.Spectra(
        omega=(-4.0, 4.0, 21), every=12 if scheme == "panels" else 70, probe_width=width
    )
    model = {"self_energy": "mean-field", "order": order, "U": U, "beta": beta}
    with pytest.warns(negf.AccuracyWarning, match="ripples"):
        found = run(band, 4.0, scheme, {"spectra": spectra}, **model)
    omega, E = found.spectra.omega, np.hypot(band.energies, gap(band, U, beta))
    expected = 0
    for level in (E, -E):
        weight = (1 + band.energies / level) / 2 / (np.exp(beta * level) + 1)
        line = np.exp(-((omega - level[:, None]) ** 2) * width**2) * width / np.sqrt(np.pi)
        expected = expected + weight[:, None] * line
    np.testing.assert_allclose(found.spectra.photoemission[0], expected, 0, 1e-4)


def test_without_order_a_nambu_run_is_the_normal_one():
    chain = negf.Lattice.chain(4, 0.9, negf.Kick(0.3))
    model = {"U": 1.3, "mu": 0.4, "beta": 2.0, "reservoir": negf.Reservoir(0.4, 5.0), "end": 1.0}
    output = {"spectra": negf.Spectra(omega=(-3.0, 3.0, 7), every=10)}
    with pytest.warns(negf.AccuracyWarning):
        normal, nambu = (run(chain, output=output, **model, **x) for x in ({}, {"order": SC}))
    flows = "reservoir_inflow reservoir_power reservoir_energy absorbed_energy"
    assert_same(normal, nambu, f"{ENERGIES} {flows} current occupation spectra/occupied", 2e-6)


def two_orbitals(k, t):
    hop = -0.8 - 0.5 * np.exp(1j * k)
    return np.array([[0.3 - 0.4 * np.cos(k), hop], [np.conj(hop), -0.2]])


MOMENTA = 2 * np.pi * np.arange(3) / 3


def own(hamiltonian):
    return negf.Lattice.from_hamiltonian(hamiltonian, MOMENTA, field=PULSE)


@pytest.mark.slow
def test_matrices_that_hold_both_spins_are_counted_once_in_any_basis_of_spin():
    def in_a_field(direction):
        zeeman = np.kron(0.4 * np.array(direction), np.diag([1, 0.3]))
        return own(lambda k, t: np.kron(np.eye(2), two_orbitals(k, t)) + zeeman)

    model = {"U": 1.4, "beta": 2.0, "filling": 1.7, "end": 0.6}
    directions = np.zeros((2, 2)), [[1, 0], [0, -1]], [[0.6, -0.8j], [0.8j, -0.6]]
    without, along_z, tilted = (run(in_a_field(x), spin="both", **model) for x in directions)
    assert_same(without, run(own(two_orbitals), **model), f"{ENERGIES} current", 2e-6)
    assert_same(along_z, tilted, f"{ENERGIES} current", 2e-6)


def nambu(k, t, pairing=0.0):
    pairs = pairing * np.cos(k) * np.eye(2)
    return np.block([[two_orbitals(k, t), pairs], [pairs.conj(), -two_orbitals(-k, t).T]])


def test_a_users_nambu_matrices_are_counted_as_the_built_in_ones():
    model = {
        "order": SC,
        "U": -1.9,
        "beta": 6.0,
        "filling": 2.8,
        "end": 0.8,
        "self_energy": "mean-field",
    }
    built_in, written = run(own(two_orbitals), **model), run(own(nambu), spin="nambu", **model)
    assert abs(built_in.order_parameter[0]) > 0.05
    assert_same(built_in, written, f"{ENERGIES} current order_parameter occupation", 2e-6)
    assert_balanced(built_in)


@both_schemes
def test_what_a_users_pairing_term_puts_in_is_in_the_books(scheme):
    lattice = own(lambda k, t: nambu(k, t, 0.3 + 0.4j * np.cos(2 * t)))
    found = run(
        lattice, 1.0, scheme, spin="nambu", self_energy="mean-field", U=1.2, mu=0.3, beta=2.0
    )
    assert np.ptp(found.density) > 1e-3
    assert_balanced(found, 1e-5)


@pytest.mark.parametrize(
    ("lattice", "model", "message"),
    [
        (negf.Lattice.square(3), {"order": AFM}, "points = 3 .* even"),
        (negf.Lattice.table([-1, 2], [1, 1]), {"order": AFM}, "not symmetric"),
        (negf.Lattice.from_dispersion(lambda k: np.cos(2 * k), 8, 1), {"order": AFM}, "same one"),
        (own(two_orbitals), {"order": AFM}, "magnetic cell"),
        (negf.Lattice.from_dispersion(np.sin, 8, 1), {"order": SC}, "pairs k with −k"),
        (BAND, {"order": SC, "self_energy": "rpa"}, "paramagnet"),
        (BAND, {"order": AFM, "hartree": False}, "first order in U"),
        (BAND, {"order": "superconducter"}, "Did you mean 'superconductor'"),
        (BAND, {"order": SC, "model_order": AFM}, "keep one"),
        (BAND, {"order": SC, "filling": 2.4}, "between 0 and 2"),
        (BAND, {"order_field": 0.1}, "Give `order`"),
        (BAND, {"spin": "both"}, "two halves"),
        (own(nambu), {"spin": "both", "order": SC}, "cannot be built"),
        (BAND, {"order": AFM, "self_energy": "gw"}, "paramagnet"),
        (RING, {"momentum_dependent": True, "order": SC}, "only for equal spins"),
        (RING, {"momentum_dependent": True, "phonon": negf.Phonon(1.3, 0.4)}, "single site"),
        (RING, {"momentum_dependent": True, "self_energy": ["rpa", lambda G, U: G]}, "no list"),
    ],
)
def test_what_is_not_defined_is_refused(lattice, model, message):
    with pytest.raises(negf.InputError, match=message):
        negf.Simulation(lattice, U=1.3, beta=2.0, **model)
