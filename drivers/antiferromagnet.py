"""Néel order on the Bethe lattice melts after a quench to a weaker U.

    [mpiexec -n N] python antiferromagnet.py DIRECTORY [--quick]

G is a 2×2 matrix in the sublattices, for spin up. Spin down is the same with the two exchanged.
"""

import argparse

import numpy as np

import hpcnegf as negf


class Neel(negf.SelfEnergy):
    """Hartree and local second-Born terms, each from the opposite spin."""

    seed = np.diag([-1.0, 1.0])
    is_conserving = True

    def setup(self, system: negf.System) -> None:
        self.system = system

    def __call__(self, G: negf.Slice, U: negf.TimeFunction) -> negf.Slice:
        def on_site(up: negf.Slice, down: negf.Slice) -> negf.Slice:
            return -negf.particle_particle(up, U * negf.particle_hole(down, down) * U)

        A, B = G.element(0, 0), G.element(1, 1)
        return negf.Slice.from_elements([[on_site(A, B), 0 * A], [0 * A, on_site(B, A)]])

    def time_local(self, G: negf.Slice, U: negf.TimeFunction) -> np.ndarray:
        return U[G.step] * np.diag(excess(G)[::-1])

    def extra_energy(self, G: negf.Slice, U: negf.TimeFunction) -> float:
        return 2 * U[G.step].real.item() * excess(G).prod()

    def observables(self, G: negf.Slice, U: negf.TimeFunction) -> dict[str, float]:
        correlation = negf.convolution_density_matrix(self.system.sigma, self.system.G, G.step)
        pairs = (excess(G) + 0.5).prod() + correlation.trace().real / (2 * U[G.step].real.item())
        return {"magnetisation": excess(G) @ [1, -1], "double_occupancy": pairs}


def excess(G: negf.Slice) -> np.ndarray:
    return G.density_matrix().diagonal().real - 0.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory")
    parser.add_argument("--quick", action="store_true", help="a few points and steps")
    options = parser.parse_args()
    points, steps = (8, 80) if options.quick else (48, 1000)

    band, half = negf.Lattice.bethe(points), slice(points // 2)  # ε and −ε form one 2×2 block
    lattice = negf.Lattice.from_hamiltonian(
        lambda energy, t: [[0, energy], [energy, 0]], band.energies[half], band.weights[half]
    )
    model = {"U_initial": 3.0, "U": 1.5, "hartree": False, "beta": 10.0}
    simulation = negf.Simulation(lattice, Neel(), h=0.04, memory=300, **model)
    simulation.run(steps, options.directory, resume=True)
