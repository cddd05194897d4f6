import numpy as np
import pytest

import hpcnegf as negf
from tests.ordered import PULSE, assert_balanced, assert_same, both_schemes, run

MODEL = {"U": 1.3, "mu": 0.2, "beta": 3.0}


def factor(t):
    return 0.8 + 0.3 * np.sin(2.5 * t)


@both_schemes
def test_a_moving_hopping_is_that_of_a_users_own_hamiltonian(scheme):
    def band(k, t):
        return -1.8 * np.cos(k) * (1 + 0.3 * np.sin(2.5 * t))

    own = negf.Lattice.from_hamiltonian(band, np.arange(4) * np.pi / 2, field=PULSE)
    chain = negf.Lattice.chain(4, 0.9, PULSE)
    found = run(chain, 1.2, scheme, hopping_factor=lambda t: factor(t) + 0.2, **MODEL)
    expected = run(own, 1.2, scheme, **MODEL)
    assert_same(found, expected, "occupation kinetic_energy absorbed_energy", 2e-6)
    np.testing.assert_allclose(found.current, expected.peierls_current, 0, 2e-6)
    assert_balanced(found, 1e-5)


@both_schemes
@pytest.mark.parametrize(
    "change", [{"hopping_factor": factor}, {"hopping_factor": 0.0, "ramp_time": 1.0}]
)
def test_in_closed_form_it_is_that_of_a_sum_over_k(scheme, change):
    band = negf.Lattice.bethe(16, 0.9)
    closed = negf.Lattice.bethe_closed_form(band.energies[:2], 0.9)
    found, expected = (run(lattice, 1.0, scheme, **change, **MODEL) for lattice in (closed, band))
    assert_same(found, expected, "kinetic_energy double_occupancy absorbed_energy", 3e-6)
    np.testing.assert_allclose(found.occupation, expected.occupation[:, :2], 0, 2e-6)
    assert_balanced(found)
