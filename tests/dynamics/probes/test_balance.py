"""What is put in must account for the whole change of energy and density."""

import numpy as np
import pytest

import hpcnegf as negf

PULSE = negf.GaussianPulse(0.7, 2.3, 1.0, 0.4)
MIXING = np.array([[0.3, 0.4 + 0.2j], [0.4 - 0.2j, -0.5]])


def shaken(k, t):
    return np.diag([-1.4, 0.8]) * np.cos(k) + MIXING * (1 + 0.6 * np.sin(1.3 * t) ** 2)


def chain(field=None):
    return negf.Lattice.chain(5, 0.9, field)


DRIVES = {
    "pulse": lambda: {"lattice": chain(PULSE)},
    "dc": lambda: {"lattice": negf.Lattice.square(3, 0.6, negf.DCField(0.7, [1, 0.4]))},
    "ramp": lambda: {"lattice": negf.Lattice.bethe_closed_form(), "U_initial": 0, "ramp_time": 2},
    "rpa ramp": lambda: {"lattice": chain(), "self_energy": "rpa", "U": lambda t: 0.4 + 0.5 * t},
    "U through 0": lambda: {"lattice": chain(), "U": lambda t: 1.2 * (t - 1)},
    "U from 0": lambda: {"lattice": chain(), "U": lambda t: 0.7 * t},
    "hot bath": lambda: {"lattice": chain(PULSE), "reservoir": negf.Reservoir(0.6, 5.0, beta=0.7)},
    "H(t)": lambda: {"lattice": negf.Lattice.from_hamiltonian(shaken, [0.3, 1.7], field=PULSE)},
}


def run(h, **model):
    simulation = negf.Simulation(**{"U": 1.3, "beta": 2.2, "mu": 0.35, "h": h, **model})
    return simulation.run(round(2 / h), quiet=True)


@pytest.mark.parametrize("drive", DRIVES)
def test_the_drift_is_a_small_part_of_the_work_and_falls_at_high_order(drive):
    coarse, fine = (run(h, **DRIVES[drive]()) for h in (0.05, 0.025))
    assert np.ptp(fine.total_energy) > 0.01
    drifts = [np.abs(one.trust.energy_drift[5:]).max() for one in (coarse, fine)]
    assert drifts[1] < 1e-6
    assert drifts[1] < drifts[0] / 16
    assert np.abs(fine.trust.density_drift[5:]).max() < 1e-6


def test_particles_from_a_reservoir_are_no_drift():
    results = run(0.025, **DRIVES["hot bath"]())
    assert np.ptp(results.density) > 1e4 * np.abs(results.trust.density_drift[5:]).max()


def test_the_absorbed_energy_of_bloch_oscillations():
    lattice = chain(negf.DCField(0.7))
    results = negf.Simulation(lattice, U=0, beta=2.2, h=0.02).run(100, every=10, quiet=True)
    exact = results.kinetic_energy[0] * (np.cos(0.7 * results.time) - 1)
    np.testing.assert_allclose(results.absorbed_energy, exact, 0, 1e-8)
