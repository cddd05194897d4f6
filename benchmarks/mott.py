"""The non-crossing approximation: a long quench as a command, and the error of a short memory."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.jobs import run_input
from benchmarks.machine import matvec

PARAMAGNET = Path(__file__).parents[1] / "tests" / "data" / "inputs" / "nca-paramagnet.toml"


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        figures = _paramagnet(Path(name), quick)
    return figures + ([] if quick else _antiferromagnet())


def _paramagnet(directory: Path, quick: bool) -> list[Figure]:
    def seconds(name: str, *settings: str) -> float:
        return run_input(PARAMAGNET, list(settings), directory / name).seconds

    seconds("warm", "time.end=1")
    before = matvec(400)
    whole = float(np.median([seconds("long") for _ in range(1 if quick else 3)]))
    matvecs, results = 2 * whole / (before + matvec(400)), negf.Results(directory / "long")
    growth = seconds("longer", "time.end=2000") / whole
    figures = [
        Figure(f"The paramagnet to t = 1000, {whole:.1f} s", matvecs, "matvecs", at_most=300_000),
        Figure("  its memory time", results.trust.memory_time.max(), ""),
        Figure("  twice as long", growth, "times the time", at_most=2.5),
    ]
    if not quick:
        seconds("exact", "time.accuracy=3e-6")
        error = _error(results, negf.Results(directory / "exact"))
        figures.append(Figure("  its error", error, "", at_most=1e-4))
    return figures


def _antiferromagnet() -> list[Figure]:
    def run(**time: float) -> negf.Results:
        model = {"U": 7.0, "U_initial": 4.0, "beta": 10.0, "order": "antiferromagnet"}
        simulation = negf.Simulation(negf.Lattice.bethe_closed_form(), "nca", **model, **time)
        with warnings.catch_warnings(action="ignore"):
            return simulation.run(end=120, interval=0.2, quiet=True)

    exact, figures = run(accuracy=1e-5, memory_time=np.inf), []
    for memory in (20, 30, 45, None):
        found = run(accuracy=1e-3, memory_time=memory)
        error, estimate = _error(found, exact), found.trust.error_estimate.max()
        name = f"The antiferromagnet, memory {found.trust.memory_time.max():.0f}, error {error:.1e}"
        figures.append(Figure(name, error / estimate, "of its estimate", at_most=1))
    return figures


def _error(found: negf.Results, exact: negf.Results) -> float:
    names = {"double_occupancy", "kinetic_energy", "total_energy", "order_parameter"}
    return max(np.abs(found[name] - exact[name]).max() for name in names & set(exact.observables))
