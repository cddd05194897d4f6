import numpy as np
import pytest

import hpcnegf as negf
from tests.ordered import assert_balanced, assert_same, both_schemes, run

LATTICE, MODEL = negf.Lattice.bethe(6, 0.9), {"U": 1.3, "U_initial": 0.7, "mu": 0.2, "beta": 3.0}


class Holstein(negf.SelfEnergy):
    """With a coupling of its own, and a name for its state that the RPA uses too."""

    is_conserving = True

    def setup(self, system):
        self.system = system
        self.D = system.window("screened", size=2, statistics=negf.BOSON)
        self.Pi = system.window("kernel", size=2, statistics=negf.BOSON)

    def __call__(self, G, U):
        self.Pi[G.step] = -4 * 0.4**2 * negf.particle_hole(G, G) * [[1, 0], [0, 0]]
        negf.dyson(self.D, 1.2, self.Pi, G.step, metric=negf.PHONON_METRIC)
        return negf.particle_particle(G, 2 * 0.4**2 * self.D[G.step].element(0, 0))

    def extra_energy(self, G, U):
        rho = negf.convolution_density_matrix(self.system.sigma, self.system.G, G.step)
        return rho.real.item() + 1.2 * self.D[G.step].density_matrix().trace().real / 2


@both_schemes
def test_a_users_phonon_adds_to_the_rpa_as_the_built_in_one_does(scheme):
    listed = run(LATTICE, 0.6, scheme, self_energy=["rpa", Holstein], **MODEL)
    built_in = run(LATTICE, 0.6, scheme, self_energy="rpa", phonon=negf.Phonon(1.2, 0.4), **MODEL)
    assert_same(listed, built_in, "occupation total_energy double_occupancy", 2e-6)
    assert_balanced(listed)
    of_phonon = built_in.phonon_energy + built_in.phonon_coupling_energy
    np.testing.assert_allclose(listed.energy_shares[:, 1], of_phonon, 0, 2e-6)
    hartree = listed.U * (listed.density / 2 - 0.5) ** 2
    total = listed.energy_shares.sum(axis=1) + hartree
    np.testing.assert_allclose(total, listed.interaction_energy, 0, 1e-9)


def test_two_built_in_self_energies_are_refused():
    with pytest.raises(negf.InputError, match="twice"):
        negf.Simulation(LATTICE, ["rpa", "second-born"], **MODEL)
