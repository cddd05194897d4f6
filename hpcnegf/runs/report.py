"""What a propagation tells its user: at the start, on the way and at the end."""

import json

from hpcnegf.durations import format_duration
from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.options import WITHOUT_ADDITIONS
from hpcnegf.options import options_of
from hpcnegf.parallel import threads, world
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.progress import Progress
from hpcnegf.runs.recording import Recording
from hpcnegf.runs.stopping import run_seconds
from hpcnegf.stopwatch import Stopwatch
from hpcnegf.storage.directory import RunDirectory
from hpcnegf.storage.layout import RESULTS

COMPILING = "Compiling the kernels, which later runs find in the cache."


class Report:
    def __init__(
        self,
        directory: RunDirectory,
        problem: Problem,
        scheme: Scheme,
        plan: Plan,
        recording: Recording,
    ) -> None:
        self._directory, self._problem, self._plan = directory, problem, plan
        self._scheme, self._recording = scheme, recording
        self.stopwatch = Stopwatch()
        self.stopwatch.seconds["set-up"] = run_seconds()

    def open(self, budget: float) -> None:
        problem, plan = self._problem, self._plan
        self._directory.log(f"problem: {json.dumps(problem.describe())}\nplan: {plan.to_json()}")
        self._directory.say(
            f"Propagating {problem.lattice.count} G_k to {self._scheme.name_output(plan.last)} "
            f"({self._scheme.describe()}) "
            f"on {_counted(world().size, 'rank')} of {_counted(threads.budget(), 'thread')}"
            + (f", for at most {format_duration(max(budget, 0))}." if budget < 1e9 else ".")
        )
        if world().is_root and self._scheme.has_to_compile():
            self._directory.say(COMPILING)

    def progress(self, first: int) -> Progress:
        last, cost = self._plan.last, self._scheme.cost
        return Progress(self._directory, first, last, cost, self._position, self._state)

    def close(self, outcome: str, step: int, remarks: list[str], solver: dict[str, float]) -> None:
        lines = [
            f"{outcome} at {self._position(step)}: {self._state(step)}.",
            *remarks,
            self.time_spent(solver),
            f"Results: {self._directory.path / RESULTS}",
        ]
        self._directory.say("\n".join(lines))

    def time_spent(self, solver: dict[str, float]) -> str:
        return (
            f"Time: {format_duration(run_seconds())} ({_listed(self.stopwatch.seconds)}).\n"
            f"Within the solver: {_listed(solver)}."
        )

    def _position(self, step: int) -> str:
        end = self._plan.steps if self._plan.end is None else f"{self._plan.end:g}"
        return f"{self._scheme.name_output(step)} of {end}"

    def _state(self, step: int) -> str:
        parts = [f"t = {self._scheme.time(step):g}"] if self._plan.end is None else []
        for name in ("total_energy", "density"):
            if (value := self._recording.newest(f"observables/{name}")) is not None:
                parts.append(f"{name.replace('_', ' ')} {value:.9f}")
        return ", ".join(parts)


def in_brief(problem: Problem) -> str:
    """The lattice, the self-energy, and the options that are not at their defaults."""
    described, defaults = problem.describe(), options_of(Problem)
    implied = {"U_initial": described["U"], "order_field_initial": described["order_field"]}
    implied |= WITHOUT_ADDITIONS
    lattice, parts = repr(problem.lattice).removeprefix("<Lattice: ")[:-1], []
    for name, one in defaults.items():
        value, given = described.get(name), getattr(problem, name)
        is_usual = value in (None, one.default, one.fallback, implied.get(name))
        if not is_usual and name not in ("lattice", "self_energy", "tolerance"):
            shown = "a function" if callable(given) else "…" if isinstance(value, dict) else value
            parts.append(f"{name} = {shown}")
    return f"{described['self_energy']} on {lattice}; {', '.join(parts)}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _listed(seconds: dict[str, float]) -> str:
    return ", ".join(f"{name} {format_duration(spent)}" for name, spent in seconds.items())
