"""Whole window steps of the Bethe k-sum, observables included."""

import time

from benchmarks import nessi
from benchmarks.figures import Figure
from benchmarks.machine import matvec
from hpcnegf import Lattice
from hpcnegf.simulation.propagation.problem import Problem
from hpcnegf.simulation.propagation.propagator import Propagator


def step_cost(points: int, memory: int, steps: int, passes: int | None) -> tuple[float, float]:
    """The mean seconds and passes of the first steps after the window has filled."""
    lattice = Lattice.bethe(points)
    problem = Problem(lattice, U=1.5, U_initial=0.0, beta=5.0, h=0.04, memory=memory, passes=passes)
    propagator = Propagator(problem, memory + steps)
    propagator.begin()
    while propagator.step < memory:
        propagator.advance()
    start, before = time.perf_counter(), propagator.passes_made
    for _ in range(steps):
        propagator.advance()
        propagator.measure(propagator.step)
    return (time.perf_counter() - start) / steps, (propagator.passes_made - before) / steps


def measure(quick: bool) -> list[Figure]:
    steps, figures = 20 if quick else 200, []
    for points, memory, passes, limit, gain in [
        (32, 200, 4, 6, None),
        (32, 600, 4, 6, None),
        (64, 400, None, 10, 8),
        (64, 200, 4, 4, 5),
        (64, 600, 4, 4, 5),
    ]:
        seconds, made = step_cost(points, memory, steps, passes)
        name = f"{points} G_k, memory {memory}, {made:.3g} passes: a G_k and "
        cost = seconds / points / (passes or 1) / matvec(memory)
        figures.append(Figure(name + ("pass" if passes else "step"), cost, "matvecs", limit))
        theirs = gain and nessi.seconds("k-sum", memory=memory, functions=points, U=1.5, steps=10)
        if theirs:
            figures.append(Figure("  against NESSi", theirs / 10 / seconds, "times", at_least=gain))
    return figures
