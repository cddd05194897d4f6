"""A convergence study: an input and its refinements, each run in a directory of its own."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from hpcnegf.analysis.refinements import Refinement, refinements
from hpcnegf.errors import ConvergenceError, InputError
from hpcnegf.inputs.config import Config
from hpcnegf.inputs.tasks import require_same_results, run_task, task_module
from hpcnegf.parallel import world
from hpcnegf.runs.results import StoredResults
from hpcnegf.runs.stopping import stoppable
from hpcnegf.storage.layout import RESULTS
from hpcnegf.storage.recovery import has_checkpoint, require_unused

BASE = "base"


class Study:
    """Whatever can be refused is refused on construction. Collective."""

    def __init__(self, config: Config, directory: Path, vary: Sequence[str] | None) -> None:
        self.directory = directory
        self.notes: list[str] = []
        """Why a refinement is missing from the table."""
        self.has_failures = False
        # They are made first: checking an input fills in defaults that depend on h.
        wanted = _wanted(refinements(config), vary)
        self._base = Refinement(BASE, config, "the input as it is")
        _check(config)
        self.refinements = [one for one in wanted if self._is_possible(one, is_asked=bool(vary))]
        if not self.refinements:
            raise InputError(" ".join(["No setting can be refined.", *self.notes]))

    @stoppable()  # one wall time for all runs
    def run(self, *, walltime: float | None, force: bool, resume: bool) -> None:
        """Raises `Stopped` if time runs out. A refinement that fails does not end the study."""
        members = [self._base, *self.refinements]
        if not force:
            world().on_root(lambda: self._require_usable(members, resume))
        for count, one in enumerate(members, 1):
            if world().is_root:
                print(f"\nRun {count} of {len(members)}: {one.change}", flush=True)
            try:
                _run(one.config, self.directory / one.name, walltime, force)
            except ConvergenceError as error:
                if one is self._base:
                    raise
                self.refinements.remove(one)
                self.notes.append(f"The run with {one.change} failed: {error}")
                self.has_failures = True

    def _is_possible(self, one: Refinement, is_asked: bool) -> bool:
        try:
            _check(one.config)
        except InputError as error:
            if is_asked:
                raise InputError(f"{one.change} is not possible: {error}") from None
            self.notes.append(f"{one.change} is left out: {error}")
            return False
        return True

    def _require_usable(self, members: list[Refinement], resume: bool) -> None:
        for one in members:
            path = self.directory / one.name
            require_unused(path, may_hold_a_run=resume)
            if (path / RESULTS).exists():
                require_same_results(one.config, path)


def _wanted(offered: list[Refinement], vary: Sequence[str] | None) -> list[Refinement]:
    names = [one.name for one in offered]
    for name in vary or ():
        if name not in names:
            raise InputError(
                f"--vary {name} has no effect on this input. Choose from {', '.join(names)}."
            )
    return [one for one in offered if not vary or one.name in vary]


def _check(config: Config) -> None:
    """Refuse now what the run would refuse hours later."""
    with warnings.catch_warnings(action="ignore"):  # the run itself will warn
        task_module(config).require_fit(config)


def _run(config: Config, path: Path, walltime: float | None, force: bool) -> None:
    def progress() -> str:
        if (path / RESULTS).exists() and StoredResults(path).status == "finished":
            return "finished"
        return "begun" if has_checkpoint(path) else "new"

    state = "new" if force else world().on_root(progress)
    if state == "new":
        run_task(config, path, walltime=walltime, force=force)
    elif state == "begun":
        task_module(config).resume(config, path, steps=None, end=None, walltime=walltime)
    elif world().is_root:
        print(f"{path} is finished already.")
