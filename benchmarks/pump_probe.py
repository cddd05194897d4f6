"""A pumped 64×64 square lattice on two ranks: its memory, and what spectra add to its time."""

import tempfile
import time
from pathlib import Path

import hpcnegf as negf
from benchmarks.figures import Figure
from benchmarks.jobs import run_example
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.probes.spectra import SpectraProbe
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.parallel import threads

MEMORY, EVERY = 200, 25


def measure(quick: bool) -> list[Figure]:
    points, steps = (8, 250) if quick else (64, 1000)
    size = [f"lattice.points={points}", f"time.steps={steps}", f"time.memory={MEMORY}"]
    with tempfile.TemporaryDirectory() as directory:
        usage = run_example("pump-probe", [*size, "reservoir="], Path(directory), ranks=2)
    name, total = f"Pumped {points}×{points} lattice", 2 * usage.peak_bytes / 1e9
    return [
        Figure(f"{name}, {steps} steps on two ranks: memory of both", total, "GB", at_most=4),
        Figure(f"{name}, {steps} steps on two ranks: time", usage.seconds, "s"),
        Figure(f"{name}: spectra every {EVERY} steps add", _overhead(points), "%", at_most=15),
    ]


def _overhead(points: int) -> float:
    """Both are timed in one run: the difference of two runs would be mostly noise."""
    pulse = negf.GaussianPulse(0.8, 2.0, 12.0, 1.5, direction=[1, 1])
    problem = Problem(negf.Lattice.square(points, field=pulse), U=2, beta=4, h=0.04, memory=MEMORY)
    last = MEMORY + 2 * EVERY
    propagator = Propagator(problem, Course(last))
    spectra = SpectraProbe(negf.Spectra(EVERY, (-7, 7, 281), 1.0))
    stepping = sampling = 0.0
    with threads.serial_libraries():
        propagator.begin()
        spectra.attach(propagator)
        for step in range(propagator.reached + 1, last + 1):
            start = time.process_time()
            propagator.advance()
            middle = time.process_time()
            spectra.sample(step)
            if step > MEMORY:
                stepping += middle - start
                sampling += time.process_time() - middle
    return 100 * sampling / stepping


if __name__ == "__main__":
    print(*measure(quick=False), sep="\n")
