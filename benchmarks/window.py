"""Whole window steps of the Bethe k-sum, observables included."""

import time
from typing import NamedTuple

from benchmarks import nessi
from benchmarks.figures import Figure
from benchmarks.machine import Matvec
from hpcnegf import Lattice
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator


class Cost(NamedTuple):
    seconds: float
    matvecs: float
    passes: float


def filled_window(points: int, memory: int, passes: int | None) -> Propagator:
    lattice = Lattice.bethe(points)
    problem = Problem(lattice, U=1.5, U_initial=0.0, beta=5.0, h=0.04, memory=memory, passes=passes)
    propagator = Propagator(problem, Course(2 * memory))
    propagator.begin()
    while propagator.reached < memory:
        propagator.advance()
    return propagator


def step_cost(points: int, memory: int, steps: int, passes: int | None) -> Cost:
    """The mean of the first steps after the window has filled."""
    propagator = filled_window(points, memory, passes)
    seconds, before, yardstick = 0.0, propagator.passes_made, Matvec(memory)
    for step in range(steps):
        start = time.perf_counter()
        propagator.advance()
        propagator.measure(propagator.reached)
        seconds += (time.perf_counter() - start) / steps
        if step % 4 == 0:
            yardstick.sample()
    return Cost(seconds, seconds / yardstick.seconds, (propagator.passes_made - before) / steps)


def measure(quick: bool) -> list[Figure]:
    steps, figures = 20 if quick else 400, []
    for points, memory, passes, limit, gain in [
        (32, 200, 4, 6, None),
        (32, 600, 4, 6, None),
        (64, 400, None, 10, 8),
        (64, 200, 4, 4, 5),
        (64, 600, 4, 4, 5),
    ]:
        seconds, matvecs, made = step_cost(points, memory, steps, passes)
        name = f"{points} G_k, memory {memory}, {made:.3g} passes: a G_k and "
        cost = matvecs / points / (passes or 1)
        figures.append(Figure(name + ("pass" if passes else "step"), cost, "matvecs", limit))
        theirs = gain and nessi.seconds("k-sum", memory=memory, functions=points, U=1.5, steps=10)
        if theirs:
            figures.append(Figure("  against NESSi", theirs / 10 / seconds, "times", at_least=gain))
    return figures
