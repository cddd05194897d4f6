"""Small models, and their runs on panels and by the multistep scheme."""

import runpy

import numpy as np
import pytest

import hpcnegf as negf
from tests.launching import ROOT, datasets

QUENCH = {"U_initial": 0.7, "U": 1.4, "beta": 3.0, "mu": 0.2}
FROM_FREE = QUENCH | {"U_initial": 0.0}
PULSE = negf.GaussianPulse(0.6, 2.0, 1.2, 0.4)
INTERVAL = 0.2


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def from_driver(script, name):
    return runpy.run_path(str(ROOT / "drivers" / f"{script}.py"))[name]


def two_bands(k, t):
    mixing = 0.4 + 0.3j * np.sin(k) + 0.2j * np.sin(1.3 * t)
    return [[0.2 - 1.3 * np.cos(k), mixing], [np.conj(mixing), 0.7 * np.cos(k + 0.3) - 0.3]]


def matrices(field=None):
    return negf.Lattice.from_hamiltonian(two_bands, [0.3, 1.9, 4.0], field=field)


def on_panels(directory, lattice, options, end=2.4, accuracy=1e-6, **output):
    simulation = negf.Simulation(lattice, accuracy=accuracy, **options)
    simulation.run(directory=directory, end=end, quiet=True, **{"interval": INTERVAL} | output)
    return datasets(directory / "results.h5")


def by_steps(directory, lattice, options, end=2.4, finer=8, **output):
    simulation = negf.Simulation(lattice, h=INTERVAL / finer, **options)
    simulation.run(round(end / INTERVAL) * finer, directory, every=finer, quiet=True, **output)
    return datasets(directory / "results.h5")


def assert_agree(found, expected, tolerance, group="observables/"):
    assert expected.keys() <= found.keys()
    names = [name for name in expected if name.startswith(group)]
    assert names
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], 0, tolerance, err_msg=name)
