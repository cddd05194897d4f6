"""A laser pulse on the square lattice, with a self-energy written here.

    python own_self_energy.py DIRECTORY [--quick]
    mpiexec -n 64 python own_self_energy.py DIRECTORY

Started again, it goes on from its checkpoint.
"""

import argparse

import hpcnegf as negf


def second_born(G: negf.Slice, U: negf.TimeFunction) -> negf.Slice:
    """One slice of the local G in, one slice of Σ out, on any branch."""
    chi = negf.particle_hole(G, G)
    return -negf.particle_particle(G, U * chi * U)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory")
    parser.add_argument("--quick", action="store_true", help="a few points and steps")
    options = parser.parse_args()
    points, steps = (4, 60) if options.quick else (24, 1000)

    pulse = negf.GaussianPulse(amplitude=0.8, frequency=2.0, center=5.0, width=1.0)
    lattice = negf.Lattice.square(points, field=pulse)
    simulation = negf.Simulation(lattice, second_born, U=2.5, beta=4.0, h=0.04, memory=200)
    simulation.run(steps, options.directory, resume=True).plot()
