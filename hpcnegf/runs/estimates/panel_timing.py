"""Which panels and memory a run will choose, and how long it will take: from a rehearsal.

The rehearsal is the beginning of the real run, on a coarse lattice. It ends when the memory has
settled or a few seconds are up. The rest of the run is extrapolated from its last panels.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.closures import SOLVING_POINTS
from hpcnegf.dynamics.probes.arpes import spectra_probe
from hpcnegf.dynamics.probes.bands import occupations_probe
from hpcnegf.dynamics.probes.momenta import Resolved
from hpcnegf.dynamics.probes.observables import Observables
from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.dynamics.probes.trust import Trust
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.scheme_choice import panel_settings
from hpcnegf.errors import AccuracyWarning
from hpcnegf.greens.momentum_scheme import MomentumScheme
from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import threads, world
from hpcnegf.runs.estimates.model import Cost, TimeModel, cpu_time
from hpcnegf.runs.estimates.sizes import keeps_mixed
from hpcnegf.runs.plan import Plan
from hpcnegf.schemes.panels.costs import edges_ahead, tile_bytes, window_edges

_BUDGET = 3.0  # seconds
_SETTLED = 6  # windows
_OVERHEAD = 2  # panels; with the window, a diagram costs as their number and a G_k as its square
_MIXED_SHARE, _MIXED_OVERHEAD = 0.25, 10
"""A node of the imaginary branch adds that share of the panels and this overhead to the square."""
_MOST_OUTPUTS = 200  # that are timed
_RECENT = 4
_SLOWEST_POWER = 4.0
# With a self-energy for each momentum, all other work grows with the points.
_LOCAL_WORK = ("sum over k", "communication")
_REDUCTIONS_WITH_MOMENTA = 3
_RECORDING_BY_K = 0.6  # of its time in a rehearsal


class _Solved(NamedTuple):
    end: float
    window: int
    memory: float
    passes: int
    cost: Cost


@dataclass(frozen=True)
class Outlook:
    """A run with a certain memory time."""

    memory_time: float
    panels: int
    most: float
    """Panels in the window."""
    last: float
    model: TimeModel


class Rehearsal:
    """Collective."""

    def __init__(self, problem: Problem, plan: Plan, coarse: Lattice) -> None:
        self._settings = panel_settings(problem, plan.course)
        problem = replace(problem, lattice=coarse)
        self._plan, self.lattice = plan, problem.lattice
        self._solved: list[_Solved] = []
        self._outputs, self._recording = 0, Cost(0, 0)
        with threads.serial_libraries(), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            self._propagator = Propagator(problem, plan.course)
            self._run()
        self.reached = self._solved[-1].end
        # With a self-energy for each momentum, the G_k are only a part of the work on a point.
        has_mixed = keeps_mixed(problem, plan)[1] and not problem.momentum_dependent
        self._nodes = len(self._propagator.scheme.grid.tau) * has_mixed
        self._edges = self._foresee_edges()

    @property
    def has_chosen(self) -> bool:
        """Whether it has come far enough to show the memory time."""
        last = self._solved[-1]
        return last.window < len(self._solved) or last.end >= self._settings.end

    @property
    def memory_time(self) -> float:
        settings = self._settings
        if settings.memory_time is not None:
            return min(settings.memory_time, settings.end)
        if self.has_chosen:
            return max(one.memory for one in self._solved[-_RECENT:])
        return min(max(self._decay_time(), settings.needs.least_memory), settings.end)

    def outlook(self, memory_time: float) -> Outlook:
        """For a run that goes on from the rehearsal with this memory time."""
        solved, (numbers, times) = self._solved, self._edges
        count = int(numbers[-1])
        later = np.linspace(len(solved), count - 1, min(count - len(solved), 1000))
        oldest = np.interp(np.interp(later, numbers, times) - memory_time, times, numbers)
        windows = later - np.floor(oldest + 1e-6) + 1
        recent = solved[1:][-_RECENT:] or solved  # the first has the thermal state in its cost
        total = sum((one.cost for one in solved), Cost(0, 0))
        # The first panels take more passes than later ones, which have a past to guess from.
        most_passes = math.inf if self.has_chosen else solved[-1].passes
        for one in recent if len(windows) else ():
            serial = np.mean(windows + _OVERHEAD) / (one.window + _OVERHEAD)
            points = np.mean(self._work(windows, windows > later + 0.5))
            points /= self._work(one.window, one.window > solved.index(one))
            each = Cost(serial * one.cost.serial, points * one.cost.each_point)
            total += (count - len(solved)) / len(recent) * min(most_passes / one.passes, 1) * each
        total += (self._plan.last + 1) / self._outputs * self._recording
        passes = sum(min(one.passes, most_passes) for one in recent) / len(recent)
        held = [*(one.window for one in solved), *windows.tolist()]
        size = 8 if self.lattice.is_closed_form else held[-1] * tile_bytes(1, self.lattice.size)
        model = TimeModel(Cost(0, 0), 1 / count * total, count, passes, passes + 1, size)
        if isinstance(scheme := self._propagator.scheme, MomentumScheme):
            rehearsed = sum(one.window for one in solved)
            transposes, size = scheme.zone.traffic / [len(solved), rehearsed / np.mean(held)]
            model = replace(model, transposes=transposes, transposed_bytes=size)
            model = replace(model, messages=_REDUCTIONS_WITH_MOMENTA * model.messages)
        return Outlook(memory_time, count, max(held), held[-1], model)

    def _work(self, window: Any, is_whole: Any) -> Any:
        """Of a G_k in a pass. The mixed component is most of it at first, and goes with the cut."""
        mixed = _MIXED_SHARE * self._nodes * (window + _MIXED_OVERHEAD)
        return (window + _OVERHEAD) ** 2 + is_whole * mixed

    def _run(self) -> None:
        propagator, plan = self._propagator, self._plan
        self._solve(propagator.begin)
        began = time.process_time()
        trust = Trust(plan.every)
        occupations = occupations_probe(propagator.problem, plan.occupation_every or plan.every)
        probes = [Observables(plan.every), trust, occupations]
        probes += [spectra_probe(plan.spectra)] if plan.spectra else []
        if propagator.problem.momentum_dependent:
            probes.append(Resolved(plan.occupation_every or plan.every, plan.spectra))
        for probe in probes:
            probe.attach(propagator)
        self._record(probes)
        while not self._is_over(began):
            self._solve(propagator.advance)
            self._record(probes)
        self._tails: dict[str, Any] = trust.constants()

    def _solve(self, advance: Callable[[], None]) -> None:
        propagator, share = self._propagator, self._share
        before, passes = dict(propagator.timings), propagator.passes_made
        seconds = cpu_time(advance, 1)
        spent = {name: now - before.get(name, 0) for name, now in propagator.timings.items()}
        by_k = spent.get(SOLVING_POINTS, 0) / sum(spent.values()) if self.lattice.count else 0
        if propagator.problem.momentum_dependent:
            by_k = 1 - sum(spent.get(name, 0) for name in _LOCAL_WORK) / sum(spent.values())
        edges, cost = window_edges(propagator.scheme.G), seconds * Cost(1 - by_k, by_k / share)
        passes, memory = propagator.passes_made - passes, edges[-2] - edges[0]
        if edges[-1] >= self._settings.end and edges[0] == 0:
            memory = edges[-1]
        self._solved.append(_Solved(edges[-1], len(edges) - 1, memory, passes, cost))

    def _record(self, probes: list[Probe]) -> None:
        def record() -> None:
            for probe in probes:
                probe.follow()
            for n in range(self._outputs, last + 1):
                for probe in probes:
                    probe.sample(n)

        # Probes have to see every output, so they are left behind for good once one is left out.
        if self._outputs < _MOST_OUTPUTS:
            last = min(self._propagator.reached, self._plan.last, 10 * _MOST_OUTPUTS)
            by_k = _RECORDING_BY_K * self._propagator.problem.momentum_dependent
            self._recording += cpu_time(record, 1) * Cost(1 - by_k, by_k / self._share)
            self._outputs = last + 1

    def _is_over(self, began: float) -> bool:
        last, spent = self._solved[-1], float(world().max(time.process_time() - began))
        has_settled = len(self._solved) >= _SETTLED * last.window
        return last.end >= self._settings.end or has_settled or spent > _BUDGET

    def _foresee_edges(self) -> tuple[Array, Array]:
        """Numbers of edges and their times. Between two of them, the panels are equal."""
        times, end = [0.0, *(one.end for one in self._solved)], self._settings.end
        length = float(np.diff(times)[-_RECENT:].max())
        times += edges_ahead(self._settings, times[-1], length)
        numbers = list(range(len(times)))
        if times[-1] < end:
            if times[-1] < self._settings.drive.until and len(times) > len(self._solved) + 1:
                length = (times[-1] - self.reached) / (numbers[-1] - len(self._solved))
            numbers.append(numbers[-1] + math.ceil((end - times[-1]) / length))
            times.append(end)
        return np.array(numbers), np.array(times)

    def _decay_time(self) -> float:
        """Where the kernel times G, continued as a power of the lag, would stop mattering."""
        sigma, G = (self._tails[f"trust/{name}_retarded"] for name in ("self_energy", "green"))
        settings = self._settings
        kernel = sigma + self.lattice.is_closed_form * settings.energy_unit**2 * G
        tail = np.maximum.accumulate((kernel * G)[::-1])[::-1] + 1e-300
        near, far = tail[int(0.4 * len(tail))], tail[int(0.8 * len(tail))]
        power = max(math.log2(near / far), _SLOWEST_POWER)
        harmless = settings.energy_unit * settings.accuracy / settings.end
        return self.reached * max(0.8 * (far / harmless) ** (1 / power), 1)

    @property
    def _share(self) -> int:
        return max(math.ceil(self.lattice.count / world().size), 1)
