"""Starting a propagation in a run directory, or going on with the one that it holds."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcnegf.dynamics.detector import detector_for
from hpcnegf.dynamics.probes.spectra import SpectraProbe
from hpcnegf.dynamics.problem import Problem, default_tolerance
from hpcnegf.dynamics.scheme_choice import checked_scheme_for, holds_history, scheme_for
from hpcnegf.errors import InputError
from hpcnegf.models.fields import TabulatedField, field_traits
from hpcnegf.models.options import WITHOUT_ADDITIONS
from hpcnegf.models.reservoir import with_whole_reservoir
from hpcnegf.parallel import world
from hpcnegf.runs.changes import require_unchanged
from hpcnegf.runs.estimates.fit import require_fit
from hpcnegf.runs.evolution import Evolution
from hpcnegf.runs.plan import Plan, WithHistory
from hpcnegf.runs.report import COMPILING
from hpcnegf.runs.runner import Runner
from hpcnegf.runs.stopping import stoppable
from hpcnegf.storage.directory import PathLike, RunDirectory
from hpcnegf.storage.recovery import has_checkpoint

TASK = "propagate"


class Propagation:
    """The `Problem` with these options, from a thermal state or from another run. Collective."""

    def __init__(self, options: dict[str, Any], start_from: PathLike | None = None) -> None:
        self.start_from = None if start_from is None else Path(start_from)
        if self.start_from and options.get("U_initial") is None:
            from hpcnegf.dynamics.start import initial_U

            options = options | {"U_initial": initial_U(self.start_from)}
        self.problem = Problem(**options)
        self.has_past = start_from is not None
        self.input: str | None = None
        """The input file as JSON, if this comes from one."""

    def completed(self, plan: Plan) -> Plan:
        plan = plan.completed(self.problem)
        return WithHistory(**vars(plan)) if self.has_past else plan

    def check(self, plan: Plan) -> None:
        """Refuse what `run` would refuse, memory aside, without any work."""
        problem, plan = self.problem, self.completed(plan)
        plan.check(problem, self.has_past)
        scheme = checked_scheme_for(problem, plan.course)
        if plan.spectra is not None:
            SpectraProbe(plan.spectra).check(scheme, plan.last)
            detector_for(problem, plan.course)
        self._check_start(plan)

    def require_fit(self, plan: Plan) -> None:
        """`check`, and refuse what does not fit in memory."""
        self.check(plan)
        require_fit(self.problem, self.completed(plan), has_past=self.has_past)

    def evolve(self, plan: Plan) -> Evolution:
        # The slices are handed out, so they have to be as accurate as written ones.
        plan = self.completed(replace(plan, slices_every=plan.every))
        self.require_fit(plan)
        if world().is_root and scheme_for(self.problem, plan.course).has_to_compile():
            print(COMPILING, flush=True)
        return Evolution(self.problem, plan, self.start_from)

    @stoppable()
    def run(
        self,
        plan: Plan,
        path: Path,
        *,
        walltime: str | float | None = None,
        force: bool = False,
        resume: bool = False,
        quiet: bool = False,
    ) -> None:
        """With `resume`, go on from a checkpoint of the same plan if there is one."""
        plan = self.completed(plan)
        if resume and world().on_root(lambda: has_checkpoint(path)):
            self._resume(path, lambda stored: _agreed(stored, plan, path), walltime, quiet)
            return
        runner = Runner(self.problem, plan, walltime, has_past=self.has_past)
        if self.start_from and self.start_from.resolve() == path.resolve():
            raise InputError(
                f"The run would overwrite {path}, which it starts from. Choose another directory."
            )
        self._check_start(plan)
        input = self.input or json.dumps(self.problem.describe())
        with RunDirectory.create(path, task=TASK, input=input, force=force, quiet=quiet) as held:
            runner.start(held, self.start_from)

    @stoppable()
    def resume(
        self,
        path: Path,
        *,
        steps: int | None = None,
        end: float | None = None,
        walltime: str | float | None = None,
        quiet: bool = False,
    ) -> None:
        """Go on with the stored plan, up to `steps` or `end` if either is given."""
        self._resume(path, lambda stored: stored.extended(steps, end), walltime, quiet)

    def _resume(
        self, path: Path, plan: Callable[[Plan], Plan], walltime: str | float | None, quiet: bool
    ) -> None:
        with RunDirectory.reopen(path, quiet=quiet) as held:
            if held.task != TASK:
                raise InputError(
                    f"{path} holds a {held.task} run, which a Simulation can't resume."
                )
            before = held.checkpoint.get_text("run/problem")
            free = self._marks_of_a_longer_table(json.loads(before)["lattice"]["field"], path)
            problem = _with_stored_default(self.problem, json.loads(before))
            before = json.dumps(WITHOUT_ADDITIONS | with_whole_reservoir(json.loads(before)))
            require_unchanged(before, json.dumps(problem.describe()), path, free)
            held.input = self.input or held.input
            stored = Plan.from_json(held.checkpoint.get_text("run/plan"))
            kind = WithHistory if holds_history(held.checkpoint) else Plan
            Runner(problem, kind(**vars(plan(stored))), walltime).resume(held)

    def _marks_of_a_longer_table(self, old: dict[str, Any] | None, path: Path) -> tuple[str, ...]:
        """The keys that may differ, since a table of the field may grow at its end."""
        field = self.problem.lattice.field
        if not (isinstance(field, TabulatedField) and old and old["shape"].startswith("table")):
            return ()
        if not field_traits(field).extends(old):
            raise InputError(
                f"The field table does not begin with the rows that the run in {path} had, or it "
                "has another quantity or direction. Add rows at its end and change nothing "
                "else, or start a new run in another directory."
            )
        return tuple(f"lattice.field.{key}" for key in old)

    def _check_start(self, plan: Plan) -> None:
        if self.start_from:
            from hpcnegf.dynamics import start

            start.check(self.problem, plan.course, self.start_from)


def _with_stored_default(problem: Problem, stored: dict[str, Any]) -> Problem:
    """A stored run may have the default tolerance for a unit of 1, whatever its energies are."""
    if problem.h is None or problem.tolerance != default_tolerance(problem.h * problem.unit):
        return problem
    if problem.tolerance != stored["tolerance"] == default_tolerance(problem.h):
        return replace(problem, tolerance=stored["tolerance"])
    return problem


def _agreed(stored: Plan, given: Plan, path: Path) -> Plan:
    require_unchanged(stored.to_json(), given.to_json(), path, ("steps", "end", "checkpoint_every"))
    stored.extended(given.steps, given.end)
    return given
