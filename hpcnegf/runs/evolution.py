"""A propagation in memory, which hands out one output after the other."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcnegf.dynamics.probes.bands import occupations_probe
from hpcnegf.dynamics.probes.probe import ByK, doubts_of
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.errors import AccuracyWarning, warn_of_doubt
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import Slice
from hpcnegf.models.self_energy import set_up_count
from hpcnegf.models.sums import Sum
from hpcnegf.options import closest
from hpcnegf.parallel import threads, world
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.runner import probes_for
from hpcnegf.runs.stopping import interrupt_deferred


class State:
    """The system at one time. It never changes, and all ranks have all of it.

    `G` and `sigma` are slices of the local G and of Σ. Every observable is an attribute, `time`
    included, and so are `mu` and the measures of trust, such as `energy_drift`.
    """

    def __init__(self, G: Slice, sigma: Slice, values: dict[str, Any]) -> None:
        self.G, self.sigma, self._values = G, sigma, values

    def __getattr__(self, name: str) -> Any:
        values = vars(self).get("_values", {})
        if name not in values:
            guess = closest(name, values, 0.6)
            hint = f"Did you mean {guess!r}?" if guess else f"It has {', '.join(values)}."
            raise AttributeError(f"The state has no {name!r}. {hint}")
        return values[name]

    def __dir__(self) -> list[str]:
        return ["G", "sigma", *self._values]

    def __repr__(self) -> str:
        if self.time is None:
            return f"<thermal State: mu {self.mu:.6g}>"
        energy, density = f"{self.total_energy:.6g}", f"{self.density:.6g}"
        return f"<State at t = {self.time:g}: total energy {energy}, density {density}>"


class Evolution(Iterator[State]):
    """The states of a propagation, each solved when it is asked for.

    A loop over it may end at any state, and the next loop goes on from there. So it does after an
    interrupt. All ranks must take the same states.
    """

    def __init__(self, problem: Problem, plan: Plan, start_from: Path | None) -> None:
        self._problem, self._plan, self._start_from = problem, plan, start_from
        self._solution: _Solution | None = None
        self._due = 0
        self._has_judged = False

    @property
    def thermal(self) -> State | None:
        """The initial state on the imaginary branch; None after a start from another run."""
        return self._work_up_to(-1).thermal

    @property
    def warnings(self) -> list[str]:
        """The doubts about accuracy so far. They are issued when the last state is reached."""
        return list(map(str, self._work_up_to(max(self._due - self._plan.every, 0)).doubts()))

    def __next__(self) -> State:
        if self._due > self._plan.last:
            self._judge()
            raise StopIteration
        state = self._work_up_to(self._due).newest
        self._due += self._plan.every
        return state

    def __repr__(self) -> str:
        last, every = self._plan.last, self._plan.every
        return f"<Evolution: {self._due // every} of {last // every + 1} states taken>"

    @threads.serial_libraries()
    def _work_up_to(self, n: int) -> _Solution:
        """A solution that was left in mid-step, or whose self-energy was borrowed, is redone."""
        while not (self._solution and self._solution.is_sound and self._solution.output >= n):
            with interrupt_deferred():
                solution, self._solution = self._solution, None
                if solution and solution.is_sound:
                    solution.proceed()
                else:
                    del solution  # two would not fit
                    solution = _Solution(self._problem, self._plan, self._start_from)
                self._solution = solution
        return self._solution

    def _judge(self) -> None:
        if not self._has_judged:
            doubts, self._has_judged = self._work_up_to(self._plan.last).doubts(), True
            for doubt in doubts:
                warn_of_doubt(str(doubt), type(doubt))


class _Solution:
    """A propagator with its probes, and the newest state that they have measured."""

    newest: State

    def __init__(self, problem: Problem, plan: Plan, start_from: Path | None) -> None:
        self._every, self.output, self.thermal = plan.every, -1, None
        self._propagator = propagator = Propagator(problem, plan.course)
        if start_from is None:
            propagator.begin()
            self.thermal = self._state(MATSUBARA, {"time": None})
        else:
            from hpcnegf.dynamics.start import begin_from

            begin_from(propagator, start_from)
        self._probes = [
            *probes_for(problem, propagator.scheme, plan),
            occupations_probe(problem, plan.every),
        ]
        for probe in self._probes:
            probe.attach(propagator)
        self._set_ups = _set_ups(problem)
        self._follow()

    @property
    def is_sound(self) -> bool:
        return self._set_ups == _set_ups(self._propagator.problem)

    def proceed(self) -> None:
        """Measure the next output, or solve the next stretch of time if that comes first."""
        if self.output == self._propagator.reached:
            self._propagator.advance()
            self._follow()
            return
        n = self.output = self.output + 1
        rows = {name: row for probe in self._probes for name, row in probe.sample(n).items()}
        if n % self._every == 0:
            self.newest = self._state(n, rows)

    def doubts(self) -> list[AccuracyWarning]:
        return doubts_of(self._probes)

    def _follow(self) -> None:
        self._propagator.catch_up()
        for probe in self._probes:
            probe.follow()

    def _state(self, n: Any, rows: dict[str, Any]) -> State:
        scheme, units = self._propagator.scheme, self._propagator.problem.users_units
        rows = {"mu": self._propagator.mu} | rows
        values = {name.rpartition("/")[2]: units.shown(name, _whole(x)) for name, x in rows.items()}
        values.pop("occupation_time", None)
        G, sigma = (scheme.slice_at(function, n) for function in (scheme.G, scheme.sigma))
        return State(G, sigma, values)


def _set_ups(problem: Problem) -> list[int]:
    terms = problem.diagrams.terms if isinstance(problem.diagrams, Sum) else ()
    return [set_up_count(one) for one in (problem.diagrams, *terms)]


def _whole(row: Any) -> Any:
    if isinstance(row, ByK):
        return np.concatenate(world().exchange([row.values] * world().size))
    return row if row is None else np.array(row)[()]
