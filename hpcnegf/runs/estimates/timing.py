"""How long a propagation takes: a model whose constants are measured on this machine.

A rehearsal of the real run, on a coarse lattice with a short memory, gives the cost of the start,
the passes in a step and the work that every rank repeats. The solver is then timed at the real
memory. Times are CPU times, so that other load on the machine does not count.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hpcnegf.dynamics.closures import SOLVING_POINTS
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.probes.observables import Observables
from hpcnegf.dynamics.probes.spectra import photoemission
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.dynamics.probes.trust import Trust
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.scheme_choice import multistep_settings
from hpcnegf.errors import AccuracyWarning
from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import threads, world
from hpcnegf.runs.estimates import sizes
from hpcnegf.runs.estimates.model import Cost, TimeModel, cpu_time
from hpcnegf.runs.plan import Plan
from hpcnegf.schemes.multistep.costs import STEPS_TOGETHER, Workloads

_REHEARSAL_MEMORY, _REHEARSAL_STEPS = 16, 40
_LONGEST_TIMED = 1200  # beyond this memory, the square law is used
_TIMED_BYTES = 128e6  # more than the cache holds

_Timer = Callable[[int, int], float]
"""The seconds for a batch, given the lags and its size."""


def calibrate(
    problem: Problem, plan: Plan, coarse: Lattice, share: int, *, has_past: bool = False
) -> TimeModel:
    """The model for ranks that hold `share` points each. Collective."""
    memory, size = sizes.window_memory(problem, plan.last, has_past), problem.lattice.size
    with threads.serial_libraries():
        model = _rehearse(replace(problem, lattice=coarse), plan)
        solves = _Solves(problem, plan, max(share, 1), model.passes)
        filling = 0 if has_past else min(memory, plan.last)
        # Two Gauss points give the mean of a quadratic.
        nodes = [round(memory * x) for x in (0.2113, 0.7887)] if filling else []
        total = sum((filling / 2 * solves.on_contour(n) for n in nodes), Cost(0, 0))
        if plan.last > filling:
            total += (plan.last - filling) * solves.in_window(memory)
        total += solves.of_spectra(memory)
    return replace(
        model,
        start=Cost(0, 0) if has_past else model.start,
        step=model.step + 1 / plan.last * total,
        message_bytes=8 if coarse.is_closed_form else 64 * (memory + 1) * size**2,
    )


def _rehearse(problem: Problem, plan: Plan) -> TimeModel:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        propagator = Propagator(
            replace(problem, memory=_REHEARSAL_MEMORY), Course(_REHEARSAL_STEPS)
        )
        start = _time_start(propagator)
        probes = [Observables(plan.every), Trust(plan.every)]
        for probe in probes:
            probe.attach(propagator)
            for step in range(propagator.reached + 1):
                probe.sample(step)

        def advance() -> None:
            propagator.advance()
            for probe in probes:
                probe.sample(propagator.reached)

        while propagator.reached < _REHEARSAL_MEMORY:
            advance()
        steps = _REHEARSAL_STEPS - propagator.reached
        passes, messages = propagator.passes_made, world().messages
        serial = cpu_time(advance, steps)
    passes, messages = propagator.passes_made - passes, world().messages - messages
    return TimeModel(start, Cost(serial, 0), plan.last, passes / steps, messages / steps, 0)


def _time_start(propagator: Propagator) -> Cost:
    """The thermal state and the start-up, split up as the propagator's own stopwatch says."""
    before = sum(propagator.timings.values())
    seconds = cpu_time(propagator.begin, 1)
    timings = propagator.timings
    by_k = timings.get(SOLVING_POINTS, 0) / (sum(timings.values()) - before)
    return seconds * Cost(1 - by_k, by_k / max(len(propagator.loop.closure.share), 1))


class _Solves:
    """The cost in one step of all that grows with the memory."""

    def __init__(self, problem: Problem, plan: Plan, share: int, passes: float) -> None:
        self._problem, self._plan, self._share = problem, plan, share
        grid = multistep_settings(problem).grid(problem.cutoff())
        self._work = Workloads(grid, problem.lattice.size)
        is_closed_form = problem.lattice.is_closed_form
        # Of a self-energy's windows, all but one are taken to be kernels and sources.
        self._local_solves = passes * (is_closed_form + max(sizes.own_windows(problem) - 1, 0))
        self._point_solves = 1 if is_closed_form else passes

    def on_contour(self, step: int) -> Cost:
        local_mixed, points_mixed = sizes.keeps_mixed(self._problem, self._plan)
        local, points = (partial(self._pass, mixed=mixed) for mixed in (local_mixed, points_mixed))
        return self._step(step, local, points)

    def in_window(self, memory: int) -> Cost:
        one_pass = partial(self._pass, mixed=False, moved=1)
        follows = self._problem.lattice.is_closed_form
        return self._step(memory, one_pass, self._following if follows else one_pass)

    def of_spectra(self, memory: int) -> Cost:
        """For the whole run."""
        spectra, h = self._plan.spectra, multistep_settings(self._problem).h
        if spectra is None or spectra.probe_width is None:
            return Cost(0, 0)
        lags = min(memory, math.ceil(9 * spectra.probe_width / h))
        timed = min(lags, _LONGEST_TIMED)
        batch, size, envelope = self._batch(timed), self._problem.lattice.size, np.ones(timed)
        probe = self._work.probing(timed, batch)
        transform = LagTransform(np.linspace(*spectra.omega), h)
        seconds = cpu_time(lambda: photoemission(probe(envelope), size, envelope, transform))
        rows = max(self._plan.last - lags, 0) / spectra.every
        return Cost(0, rows * seconds / batch * (lags / timed) ** 2)

    def _step(self, lags: int, time_local: _Timer, time_points: _Timer) -> Cost:
        timed = min(max(lags, _REHEARSAL_MEMORY), _LONGEST_TIMED)
        batch = self._batch(timed)
        # The rehearsal has counted the cost of a call.
        call = self._pass(_REHEARSAL_MEMORY, 1, mixed=False)
        local = time_local(timed, 1) - call if self._local_solves else 0
        each = (time_points(timed, batch) - call) / batch
        cost = Cost(max(local, 0) * self._local_solves, max(each, 0) * self._point_solves)
        return max(lags / timed, 1) ** 2 * cost

    def _batch(self, lags: int) -> int:
        each = 16 * (lags + 16) ** 2 * self._problem.lattice.size**2
        return max(1, min(self._share, int(_TIMED_BYTES / each), 1000))

    def _pass(self, lags: int, batch: int, mixed: bool, moved: int = 0) -> float:
        return cpu_time(self._work.one_pass(lags, batch, mixed, moved))

    def _following(self, lags: int, batch: int) -> float:
        return cpu_time(self._work.following(lags, batch), 3) / STEPS_TOGETHER
