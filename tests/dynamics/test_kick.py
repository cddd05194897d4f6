import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpcnegf import Field, Kick, Lattice, Simulation

K = 2 * np.pi * np.arange(8) / 8
FILLED = 1 / (np.exp(3 * (-1.6 * np.cos(K) - 0.2)) + 1)


def band(k, t):
    return -1.6 * np.cos(k)


@pytest.mark.parametrize(
    "lattice",
    [
        Lattice.chain(8, 0.8, Kick(0.3)),
        Lattice.chain(8, 0.8, Field(lambda t: 0.3 * (t > 0))),
        Lattice.from_hamiltonian(band, K, field=Kick(0.3)),
        Lattice.from_hamiltonian(lambda k, t: band(k - 0.3 * (t > 0), t), K),
    ],
)
def test_a_free_chain_keeps_the_current_and_the_work_of_a_kick(lattice):
    run = Simulation(lattice, U=0.0, beta=3, mu=0.2, h=0.02).run(14, quiet=True)
    before, after = (2 * np.mean(band(K - A, 0) * FILLED) for A in (0, 0.3))
    assert_allclose(run.total_energy, [before] + [after] * 14, atol=1e-8)
    assert_allclose(run.absorbed_energy, run.total_energy - before, atol=1e-8)
    if lattice.field:
        current = 2 * np.mean(1.6 * np.sin(K - 0.3) * FILLED)
        assert_allclose(run.current[:, 0], [0] + [current] * 14, atol=1e-8)
        assert_allclose(run.vector_potential[:, 0], [0] + [0.3] * 14)
        assert not run.electric_field.any()


def test_an_interacting_kick_keeps_the_order_of_the_scheme_across_a_restart(tmp_path):
    def run(h, steps, directory=None):
        lattice = Lattice.square(3, 0.6, Kick(0.4, [1, 0.5]))
        simulation = Simulation(lattice, U=1.7, beta=2.3, mu=0.3, h=h)
        return simulation.run(steps, directory, resume=bool(directory), quiet=True)

    run(0.025, 3, tmp_path)
    coarse, fine = run(0.05, 12), run(0.025, 24, tmp_path)
    assert abs(fine.current[-1, 0] - fine.current[1, 0]) > 1e-2
    assert_allclose(coarse.current, fine.current[::2], atol=2e-6)
    assert_allclose(fine.absorbed_energy, fine.total_energy - fine.total_energy[0], atol=5e-7)
