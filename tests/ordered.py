"""What the tests of orders and phonons share."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hpcnegf as negf

AFM, SC = "antiferromagnet", "superconductor"
PULSE = negf.GaussianPulse(0.9, 3.3, 0.7, 0.25)
SCHEMES = {"panels": {"accuracy": 1e-6}, "steps": {"h": 0.02}}
both_schemes = pytest.mark.parametrize(
    "scheme", ["panels", pytest.param("steps", marks=pytest.mark.slow)]
)


def run(lattice, end=0.2, scheme="panels", output=None, **model):
    """With an output every 0.1."""
    course = {"end": end, "interval": 0.1}
    if scheme == "steps":
        course = {"steps": round(end / 0.02), "every": 5}
    simulation = negf.Simulation(lattice, **SCHEMES[scheme], **model)
    return simulation.run(**course, **(output or {}), quiet=True)


def assert_balanced(results, within=3e-6):
    assert np.abs(results.trust.energy_drift).max() < within
    assert np.abs(results.trust.density_drift).max() < within


def assert_same(first, second, names, within):
    for name in names.split():
        np.testing.assert_allclose(first[name], second[name], 0, within, err_msg=name)


def gap(lattice, U, beta, mu=0.0):
    """Of BCS theory, where mu is less the Hartree term; at mu = 0 also that of a Néel state."""

    def excess(gap):
        E = np.hypot(lattice.energies - mu, gap)
        return abs(U) * lattice.weights @ (np.tanh(beta * E / 2) / (2 * E)) - 1

    return brentq(excess, 1e-9, abs(U), xtol=1e-14)


def critical_beta(lattice, U):
    e, weights = lattice.energies, lattice.weights
    return brentq(lambda b: abs(U) * weights @ (np.tanh(b * e / 2) / (2 * e)) - 1, 0.1, 100)
