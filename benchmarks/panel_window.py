"""Panels with a full window: the rate of their products, their growth, and a model of many ranks.

Every figure for more than two ranks rests on the network that `runs.estimates.model` assumes.
"""

import math
import time
from typing import NamedTuple

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure, best_time
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.parallel import world
from hpcnegf.runs.estimates.model import Cost, TimeModel
from hpcnegf.schemes.panels.costs import NODES, window_edges

RANKS = (64, 512, 4096)


class Pass(NamedTuple):
    """The mean one, with its share of all that is done once for a panel."""

    seconds: float
    panels: float
    messages: float
    bytes: float


def measure(quick: bool) -> list[Figure]:
    few, many = (one_pass(negf.Lattice.bethe(points)) for points in (16, 512))
    rate = 512 * 2 * NODES * (NODES * many.panels) ** 2 / many.seconds
    share = Figure("512 G_k, of a large product's rate", 100 * rate / _peak(), "%", at_least=60)
    return [share, *_orbitals(), *_many_ranks(few, many), *([] if quick else _growth())]


def one_pass(lattice: negf.Lattice, memory_time: float = 16.0, panels: int = 10) -> Pass:
    propagator = _propagator(lattice, memory_time, 200.0)
    while propagator.scheme.time(propagator.reached) < memory_time + 2:
        propagator.advance()

    def counters() -> np.ndarray:
        ranks = world()
        return np.array(
            [propagator.passes_made, time.perf_counter(), ranks.messages, ranks.bytes_sent]
        )

    before = counters()
    for _ in range(panels):
        propagator.advance()
        propagator.measure(propagator.reached)
    passes, seconds, messages, sent = counters() - before
    width = len(window_edges(propagator.scheme.G)) - 1
    return Pass(seconds / passes, width, messages / passes, sent / passes)


def _propagator(lattice: negf.Lattice, memory_time: float, end: float) -> Propagator:
    problem = Problem(lattice, U=1.5, U_initial=0.0, beta=5.0, memory_time=memory_time)
    propagator = Propagator(problem, Course(round(10 * end), end, 0.1))
    propagator.begin()
    return propagator


def _peak() -> float:
    """Complex multiplications a second."""
    matrix = np.full((1024, 1024), 0.3 + 0.1j)
    return 1024**3 / best_time(lambda: matrix @ matrix)


def _orbitals() -> list[Figure]:
    def cost(size: int) -> float:
        coupling = 0.05j * (np.eye(size, k=1) - np.eye(size, k=-1))
        lattice = negf.Lattice.from_hamiltonian(
            lambda k, t: coupling - 2 * math.cos(k) * np.eye(size), np.linspace(0.1, 3, 8)
        )
        found = one_pass(lattice, memory_time=8.0, panels=3)
        return found.seconds / found.panels**2

    costs = {size: cost(size) for size in (1, 2, 4, 8)}
    return [
        Figure(f"d = {d}, over d = {d // 2}", costs[d] / costs[d // 2], "times", at_most=8)
        for d in (2, 4, 8)
    ]


def _growth() -> list[Figure]:
    def whole_run(end: float) -> float:
        start, propagator = time.perf_counter(), _propagator(negf.Lattice.bethe(64), 16.0, end)
        while propagator.reached < 10 * end:
            propagator.advance()
        return time.perf_counter() - start

    ranges = [
        ("the end (64 G_k)", 200, whole_run),
        ("k-points", 64, lambda points: one_pass(negf.Lattice.bethe(points)).seconds),
        ("the memory time (16 G_k)", 16, lambda t: one_pass(negf.Lattice.bethe(16), t, 3).seconds),
    ]
    return [
        Figure(f"Time against {name}, {x} to {10 * x}", math.log10(f(10 * x) / f(x)), "exponent")
        for name, x, f in ranges
    ]


def _many_ranks(few: Pass, many: Pass) -> list[Figure]:
    each = (many.seconds - few.seconds) / (512 - 16)
    cost = Cost(few.seconds - 16 * each, each)
    model = TimeModel(Cost(0, 0), cost, 1, 1, many.messages, many.bytes / many.messages)
    figures = [
        Figure("A pass: on every rank", 1e3 * cost.serial, "ms"),
        Figure("  for each G_k", 1e6 * each, "µs"),
        Figure(f"  {many.messages:.2g} messages, in all", many.bytes / 1e3, "kB"),
    ]
    for points in 10**4, 10**6:
        for ranks in RANKS:
            strong = model.seconds(points, 1) / (ranks * model.seconds(points, ranks))
            figures.append(Figure(f"Model: {points} G_k on {ranks} ranks", 100 * strong, "%"))
    return figures
