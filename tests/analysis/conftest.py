import warnings

import pytest

import hpcnegf as negf
from hpcnegf.inputs.tasks import load_input, run_task


@pytest.fixture(scope="package")
def runs(tmp_path_factory, data):
    """Small runs of every kind, by name. Tests must leave their results.h5 alone."""
    folder = tmp_path_factory.mktemp("runs")
    pulse = negf.GaussianPulse(0.8, 2.0, 1.5, 0.4, [1, 0.5])
    spectra = negf.Spectra(10, (-5, 5, 41), 0.2)
    lattices = {
        "square": negf.Lattice.square(4, 0.7, pulse),
        "bethe": negf.Lattice.bethe(5),
        "bare": negf.Lattice.bethe_closed_form(),
        "orbitals": negf.Lattice.from_hamiltonian(lambda k, t: [[k, 0.3j], [-0.3j, -k]], [1, 0.2]),
    }
    inputs = {
        "anderson": ("anderson", ["grid.size=1024", "leads.bias=[2.0, 0.5, 6.0]"]),
        "dmft": ("steady-ipt", ["grid.size=1024", "grid.h=0.1", "iteration.tolerance=1e-4"]),
    }
    with warnings.catch_warnings(action="ignore", category=negf.AccuracyWarning):
        for name, lattice in lattices.items():
            simulation = negf.Simulation(lattice, U=1.3, U_initial=0.0, beta=3.0, h=0.05, memory=32)
            simulation.run(70, folder / name, spectra=spectra, quiet=True)
        pumped = negf.Simulation(lattices["square"], U=1.3, beta=3.0, accuracy=1e-3, memory_time=3)
        pumped.run(directory=folder / "panels", end=6.0, interval=0.05, spectra=spectra, quiet=True)
        for name, (file, changes) in inputs.items():
            run_task(load_input(data / "inputs" / f"{file}.toml", changes), folder / name)
    return {name: negf.Results(folder / name) for name in [*lattices, "panels", *inputs]}
