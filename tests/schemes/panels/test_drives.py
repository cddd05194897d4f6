"""Jumps, kinks and short pulses, wherever they come from."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcnegf as negf
from hpcnegf import Lattice
from tests.schemes.panels.models import assert_agree, on_panels, slow, two_bands

THERMAL = {"beta": 3.0, "mu": 0.2}
FLIP = np.array([[0.1, 0.5j], [-0.5j, -0.3]])


def assert_edges_at(found, times, within=1e-12):
    edges = found["trust/panel_edges"]
    assert np.abs(np.subtract.outer(times, edges)).min(axis=1).max() < within
    assert len(edges) <= len(times) + 5


@pytest.mark.parametrize(
    ("U", "breaks"),
    [
        (lambda t: 1.1 + 0.5 * (t >= 1.0), [1.0]),
        (lambda t: 1.1 + 0.5 * (t > 1.0), [1.0]),
        (lambda t: 1.3 * (t > 1.1), [1.1]),
        (lambda t: 1.1 + 0.5 * (1.5 < t < 1.52), [1.5, 1.52]),
        (lambda t: 0.8 + 0.5 * min(t, 1.37), [1.37]),
    ],
    ids=["at an output", "after an output", "from zero", "short", "kink"],
)
def test_the_jumps_of_the_interaction_get_edges_and_their_work_is_counted(tmp_path, U, breaks):
    found = on_panels(tmp_path, Lattice.bethe(4), THERMAL | {"U": U})
    assert_edges_at(found, breaks, within=1e-5)
    assert np.ptp(found["observables/total_energy"]) > 1e-5
    assert np.abs(found["trust/energy_drift"]).max() < 2e-6


def test_a_later_quench_is_the_same_quench(tmp_path):
    lattice, quench = Lattice.bethe(4), {"U_initial": 0.7, "U": 1.4}
    late = on_panels(tmp_path / "late", lattice, THERMAL | {"U": lambda t: 1.4 if t >= 1 else 0.7})
    early = on_panels(tmp_path / "early", lattice, THERMAL | quench, end=1.4)
    for name in ("occupation", "total_energy", "double_occupancy"):
        name = f"observables/{name}"
        np.testing.assert_allclose(late[name][5:], early[name], rtol=0, atol=2e-6)


@pytest.mark.parametrize("size", [0.3, 1e-4])
def test_a_later_kick_is_the_same_kick(tmp_path, size):
    options = THERMAL | {"U": 1.2}
    kicked_late = Lattice.chain(4, field=negf.Field(lambda t: size * (t > 1)))
    late = on_panels(tmp_path / "late", kicked_late, options)
    early = on_panels(tmp_path / "early", Lattice.chain(4, field=negf.Kick(size)), options, end=1.4)
    assert_edges_at(late, [1.0])
    for name in ("occupation", "total_energy", "current", "absorbed_energy", "electric_field"):
        name = f"observables/{name}"
        np.testing.assert_allclose(late[name][5:], early[name], rtol=0, atol=2e-6, err_msg=name)


def exact_density_matrix(hamiltonian, momenta, times, stops):
    def rho_of(k):
        energies, vectors = np.linalg.eigh(hamiltonian(k, 0.0))
        filled = 1 / (np.exp(THERMAL["beta"] * (energies - THERMAL["mu"])) + 1)
        rho, found = vectors * filled @ vectors.conj().T, {}
        points = np.union1d(times, stops)
        for start, end in zip([0.0, *points], points, strict=False):

            def rate(t, y, start=start, end=end):
                H, y = hamiltonian(k, np.clip(t, start + 1e-13, end - 1e-13)), y.reshape(2, 2)
                return -1j * (H @ y - y @ H).ravel()

            if end > start:
                steps = solve_ivp(rate, (start, end), rho.ravel(), "DOP853", rtol=1e-10, atol=1e-10)
                rho = steps.y[:, -1].reshape(2, 2)
            found[end] = rho
        return [found[t] for t in times]

    return np.mean([rho_of(k) for k in momenta], axis=0)


SHAPES = {
    "jump": (lambda t: 1.0 * (t > 7.03), [7.03]),
    "kink": (lambda t: 0.3 * max(t - 7.03, 0), [7.03]),
    "late pulse": (lambda t: 20 * math.exp(-(((t - 7.03) / 0.02) ** 2)), [6.9, 7.03, 7.16]),
}


class ByTime(negf.SelfEnergy):
    def __init__(self, shape):
        self.shape = shape

    def time_local(self, G, U):
        return self.shape(G.time or 0.0) * FLIP


class ByFunction(ByTime):
    def setup(self, system):
        self.term = negf.TimeFunction(system.grid, lambda t: self.shape(t) * FLIP)

    def time_local(self, G, U):
        return self.term[G.step]


@pytest.mark.parametrize("source", ["lattice", ByTime, ByFunction])
@pytest.mark.parametrize("name", ["late pulse", *slow("jump", "kink")])
def test_a_hamiltonian_that_is_not_smooth_is_followed_exactly(tmp_path, name, source):
    (shape, stops), momenta = SHAPES[name], [0.3, 1.9]

    def whole(k, t):
        return np.array(two_bands(k, 0.0)) + shape(t) * FLIP

    options = THERMAL | {"U": 0.0}
    if source == "lattice":
        lattice = Lattice.from_hamiltonian(whole, momenta)
    else:
        lattice = Lattice.from_hamiltonian(lambda k, t: two_bands(k, 0.0), momenta)
        options["self_energy"] = source(shape)
    found = on_panels(tmp_path, lattice, options, end=9.0, interval=0.5)
    rho = found["observables/density_matrix"]
    expected = exact_density_matrix(whole, momenta, found["observables/time"], stops)
    assert np.abs(rho[-1] - rho[0]).max() > 0.01
    np.testing.assert_allclose(rho, expected, rtol=0, atol=2e-6)
    if len(stops) == 1:
        assert np.abs(found["trust/panel_edges"] - stops).min() < 1e-4


@pytest.mark.slow
def test_a_jump_is_found_though_it_vanishes_on_the_diagonal_of_the_zone(tmp_path):
    momenta = 2 * np.pi / 5 * np.indices((5, 5)).reshape(2, -1).T

    def d_wave(k, t):
        gap = 0.4 * (np.cos(k[0]) - np.cos(k[1])) * (t > 0.53)
        return [[-np.cos(k).sum(), gap], [gap, np.cos(k).sum()]]

    lattice = Lattice.from_hamiltonian(d_wave, momenta)
    assert_edges_at(on_panels(tmp_path, lattice, THERMAL | {"U": 0.0}, end=1.0), [0.53])


@pytest.mark.parametrize("kind", slow("gaussian", "table", "function"))
def test_a_short_late_pulse_of_light_is_not_stepped_over(tmp_path, kind):
    def run(center):
        pulse = negf.GaussianPulse(3.0, 20.0, center, 0.04)
        times = np.union1d(np.linspace(0, 16, 33), center + np.linspace(-0.3, 0.3, 201))
        values = [pulse.vector_potential(t).item() for t in times]
        fields = {
            "gaussian": pulse,
            "table": negf.TabulatedField(times, values),
            "function": negf.Field(lambda t: pulse.vector_potential(t).item()),
        }
        lattice = Lattice.from_hamiltonian(
            lambda k, t: two_bands(k, 0.0), [0.3, 1.9], field=fields[kind]
        )
        found = on_panels(
            tmp_path / str(center), lattice, THERMAL | {"U": 0.0}, center + 0.93, 1e-5
        )
        return {
            name: found[f"observables/{name}"][-1] for name in ("absorbed_energy", "occupation")
        }

    early = run(0.47)
    assert early["absorbed_energy"] > 2e-4
    assert_agree(run(14.47), early, 2e-5, group="")


def test_a_factor_that_the_self_energy_makes_anew_in_each_call_gets_its_edge(tmp_path):
    def U(t):
        return 0.7 + 0.6 * (t > 1.13)

    def switched(G, one):
        return negf.second_born(G, negf.TimeFunction(G.grid, U))

    options = THERMAL | {"hartree": False}
    own = on_panels(
        tmp_path / "own", Lattice.bethe(4), options | {"U": 1.0, "self_energy": switched}
    )
    built_in = on_panels(tmp_path / "built-in", Lattice.bethe(4), options | {"U": U})
    assert_edges_at(own, [1.13])
    del built_in["observables/double_occupancy"]  # its formula needs the U that the run was given
    assert_agree(own, built_in, 2e-6, "observables/occupation")
