"""Real materials: free runs against a plain integration, and three orbitals in second Born."""

import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.jobs import run_input
from tests.crystals import graphene, grid, in_laboratory, silicon, t2g, write_wannier90

ACCURACY, TEMPERATURE, BOLTZMANN = 1e-6, 300.0, 8.617333262e-5
_TOLERANCES = (1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9)

T2G_INPUT = """task = "propagate"
units = "eV-fs"
[lattice]
kind = "wannier90"
file = "x_hr.dat"
points = 8
[model]
U = 2.0
J = 0.3
temperature = 1000
filling = 1.0
[field]
shape = "laser"
photon_energy = 1.5
duration = 8.0
peak_field = 10.0
[time]
end = 100.0
accuracy = 1e-4
[output]
interval = 0.2
"""


def measure(quick: bool) -> list[Figure]:
    figures = [
        *against_plain("Graphene", graphene(), (48, 48), 0.0, 1.5),
        *against_plain("Silicon", silicon(), (6, 6, 6), 0.6, 3.5),
    ]
    return figures + three_orbitals(*(4, 15.0) if quick else (8, 100.0))


def against_plain(
    name: str, model: negf.TightBinding, shape: tuple[int, ...], mu: float, photon: float
) -> list[Figure]:
    """The plain one is DOP853 for all ρ_k at once, at the loosest tolerance that is as good."""
    pulse = negf.LaserPulse(photon, 4.0, 15.0, polarisation="circular")
    for points, end in (1, 0.5), (shape, 20.0):  # the first only loads the modules
        start = time.process_time()
        lattice = negf.Lattice.from_hoppings(model, points, pulse)
        simulation = negf.Simulation(
            lattice, U=0, temperature=TEMPERATURE, mu=mu, units="eV-fs", accuracy=ACCURACY
        )
        results = simulation.run(end=end, interval=0.5, quiet=True)
    ours = time.process_time() - start
    plain = in_laboratory(model, grid(*shape), pulse)

    def occupations(tolerance: float) -> np.ndarray:
        rho = plain.density_matrices(results.time, 1 / (BOLTZMANN * TEMPERATURE), mu, tolerance)
        return np.einsum("tkaa->tka", rho).real

    exact = occupations(1e-10)
    for tolerance in _TOLERANCES:
        start = time.process_time()
        if np.abs(occupations(tolerance) - exact).max() <= ACCURACY:
            break
    ratio = ours / (time.process_time() - start)
    error = np.abs(results.occupation[:, results.lattice.index] - exact).max()
    name = f"{name} at U = 0 on {'×'.join(map(str, shape))} points"
    return [
        Figure(f"{name}: error", error, "", at_most=ACCURACY),
        Figure(f"{name}: time", ours, "s"),
        Figure(f"{name}: over the plain integration", ratio, "", at_most=3),
    ]


def three_orbitals(points: int, end: float) -> list[Figure]:
    """The job is told that it has 12 GB, so it would rather cut its memory time than take more."""
    allowance = mock.patch.dict(os.environ, SLURM_MEM_PER_NODE=str(int(12e9 / 2**20)))
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"), allowance:
        folder = Path(name)
        write_wannier90(folder, t2g())
        (folder / "in.toml").write_text(T2G_INPUT)
        size = [f"lattice.points={points}", f"time.end={end}"]
        usage = run_input(folder / "in.toml", size, folder / "out", ranks=2)
        trust = negf.Results(folder / "out").trust
        estimate, memory = trust.error_estimate.max(), trust.memory_time.max()
    name = f"Three orbitals on {points}³ points to {end:g} fs"
    return [
        Figure(f"{name}: time on two ranks", usage.seconds, "s", at_most=600),
        Figure(f"{name}: memory of both", 2 * usage.peak_bytes / 1e9, "GB", at_most=12),
        Figure(f"{name}: its estimate of the error", estimate, "", at_most=1e-4),
        Figure(f"{name}: memory time", memory, "fs"),
    ]


if __name__ == "__main__":
    print(*measure(quick=False), sep="\n")
