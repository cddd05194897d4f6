"""The half-filled Holstein model, H = H_Bethe + ω b†b + g (n − 1) x, after a quench of g.

    [mpiexec -n N] python holstein.py DIRECTORY [--quick]

Migdal's approximation with a self-consistent phonon: the electrons heat it, and it acts back.
"""

import argparse
from dataclasses import dataclass

import hpcnegf as negf


@dataclass
class Migdal(negf.SelfEnergy):
    frequency: float
    is_conserving = True

    def setup(self, system: negf.System) -> None:
        self.system = system
        # The phonon is a 2×2 function of (x, p), and only x couples to the electrons.
        self.D = system.window("phonon", size=2, statistics=negf.BOSON)
        self.Pi = system.window("polarisation", size=2, statistics=negf.BOSON)

    def __call__(self, G: negf.Slice, g: negf.TimeFunction) -> negf.Slice:
        self.Pi[G.step] = -2 * g * negf.particle_hole(G, G) * g * [[1, 0], [0, 0]]
        negf.dyson(self.D, self.frequency, self.Pi, G.step, metric=negf.PHONON_METRIC)
        return negf.particle_particle(G, g * self.D[G.step].element(0, 0) * g)

    def extra_energy(self, G: negf.Slice, g: negf.TimeFunction) -> float:
        """The coupling energy is ρ_ΣG for each spin, and the simulation counts one."""
        coupling = negf.convolution_density_matrix(self.system.sigma, self.system.G, G.step)
        return coupling.real.item() + self.frequency * self.observables(G, g)["phonons"]

    def observables(self, G: negf.Slice, g: negf.TimeFunction) -> dict[str, float]:
        x_squared, p_squared = self.D[G.step].density_matrix().diagonal().real
        return {"x_squared": x_squared, "phonons": (x_squared + p_squared - 1) / 2}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory")
    parser.add_argument("--quick", action="store_true", help="a few points and steps")
    options = parser.parse_args()
    points, steps = (6, 60) if options.quick else (48, 2000)

    lattice, migdal = negf.Lattice.bethe(points), Migdal(frequency=0.8)
    simulation = negf.Simulation(  # U stands for g
        lattice, migdal, U_initial=0.4, U=0.7, hartree=False, beta=4.0, h=0.04, memory=400
    )
    simulation.run(steps, options.directory, resume=True)
