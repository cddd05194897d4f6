"""The Holstein quench to t = 80, as a whole command, beside NESSi's example at equal accuracy."""

import tempfile
from pathlib import Path

import numpy as np

import hpcnegf as negf
from benchmarks import nessi
from benchmarks.figures import Figure
from benchmarks.jobs import run_example

COMPARED = [
    "density",
    "phonon_variance",
    "kinetic_energy",
    "phonon_coupling_energy",
    "phonon_energy",
]
END, INTERVAL = 80.0, 0.2
NTAU, PASSES = 50, 2
"""The least with which NESSi keeps its accuracy. One pass is unstable."""
_CUBIC = 8
"""The most that twice the steps are taken to cost."""


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        exact = _run(1e-8, Path(name))[1]
        seconds, found = min((_run(1e-5, Path(name)) for _ in range(5)), key=lambda run: run[0])
    figures = [
        Figure("The example `holstein`", seconds, "s"),
        Figure("  its error", np.abs(found - exact).max(), "", at_most=1e-5),
    ]
    if not nessi.PROGRAMS["holstein"]:
        return figures
    # The error of 1e-5 needs h = 0.025, and so 3200 steps. The cost depends only on their number.
    fine_seconds, fine_error = _of_nessi(0.025, 800, exact)
    if quick:
        theirs = fine_seconds * min(fine_seconds / _of_nessi(0.025, 400, exact)[0], _CUBIC) ** 2
    else:
        coarse_seconds, coarse_error = _of_nessi(0.05, 1600, exact)
        theirs = coarse_seconds * min(coarse_seconds / fine_seconds, _CUBIC)
        figures += [
            Figure(f"NESSi at h = 0.05, {coarse_seconds:.1f} s", coarse_seconds / seconds, "times"),
            Figure("  its error", coarse_error, ""),
        ]
    name = f"NESSi at h = 0.025, {theirs:.0f} s by its power law, {fine_seconds:.1f} s to t = 20"
    return [
        *figures,
        Figure(name, theirs / seconds, "times", at_least=50),
        Figure("  its error to t = 20, with up to 5e-6 from printing six digits", fine_error, ""),
    ]


def _run(accuracy: float, directory: Path) -> tuple[float, np.ndarray]:
    settings = [f"time.accuracy={accuracy}", f"time.end={END}", f"output.interval={INTERVAL}"]
    seconds = run_example("holstein", settings, directory).seconds
    results = negf.Results(directory)
    return seconds, np.transpose([results[name] for name in COMPARED])


def _of_nessi(h: float, steps: int, exact: np.ndarray) -> tuple[float, float]:
    seconds, found = nessi.holstein(h, steps, NTAU, PASSES)
    found = found[:: round(INTERVAL / h)]
    return seconds, np.abs(found - exact[: len(found)]).max()
