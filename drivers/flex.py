"""A laser melts the spin fluctuations of the square lattice, in the FLEX approximation.

    python flex.py DIRECTORY [--quick]
    mpiexec -n 16 python flex.py DIRECTORY

Started again, it goes on from its checkpoint.
"""

import argparse

import hpcnegf as negf


class FluctuationExchange(negf.SelfEnergy):
    """Σ = i G · U (3χ_spin/2 + χ_charge/2 − P) U, with χ = P ∓ P∗U∗χ for each q."""

    is_conserving = True

    def setup(self, system: negf.System) -> None:
        names = "bubble", "kernel", "chi", "charge"  # the run records the one called chi
        self.P, self.F, self.spin, self.charge = (
            system.window(name, statistics=negf.BOSON) for name in names
        )

    def __call__(self, G: negf.Slice, U: negf.TimeFunction) -> negf.Slice:
        step = G.step
        self.P[step] = P = -negf.particle_hole(G, G)
        for chi, sign in ((self.spin, 1), (self.charge, -1)):
            self.F[step] = sign * P * U
            negf.vie2(chi, self.F, self.P, step)
        exchanged = 1.5 * self.spin[step] + 0.5 * self.charge[step] - P
        return negf.particle_particle(G, U * exchanged * U)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory")
    parser.add_argument("--quick", action="store_true", help="a few points, and a short time")
    options = parser.parse_args()
    points, end = (4, 4.0) if options.quick else (16, 20.0)

    pulse = negf.GaussianPulse(0.8, frequency=2.0, center=2.5, width=0.7, direction=[1, 1])
    lattice = negf.Lattice.square(points, field=pulse)
    simulation = negf.Simulation(
        lattice, FluctuationExchange(), U=2.5, beta=3.0, momentum_dependent=True, accuracy=1e-4
    )
    spectra = None if options.quick else negf.Spectra(every=50, omega=(-8, 8, 161))
    simulation.run(end=end, directory=options.directory, spectra=spectra, resume=True).plot()
