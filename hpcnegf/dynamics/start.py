"""`[start] from`: the last state of another run becomes step 0, with a full past behind it.

Every function here is collective.
"""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcnegf.arrays import Array
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.start_continued import Continuation
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.two_time import store_of
from hpcnegf.parallel import world
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.recovery import has_checkpoint, sound_checkpoint


def initial_U(directory: Path) -> float:
    """The interaction with which the run in `directory` ends."""
    with _opened(directory) as source:
        return source.U


def check(problem: Problem, directory: Path) -> None:
    """Refuse what `begin_from` would refuse, without any work."""
    with _opened(directory) as source, world().together():
        _require_fit(problem, source)


def begin_from(propagator: Propagator, directory: Path) -> None:
    """Fill the propagator's windows, in place of `begin`."""
    problem = propagator.problem
    propagator.lengthen_memory()
    loop = propagator.loop
    for state in loop.state().values():
        if isinstance(state, Window):
            store_of(state).forget_start(0)
    for step in range(-propagator.sigma.memory, 1):
        loop.open_step(step)
    with _opened(directory, verify=True) as source:
        with world().together():
            _require_fit(problem, source)
        loop.system.mu = source.mu
        if source.is_steady:
            from hpcnegf.dynamics.start_steady import fill_from_steady_state

            doubts = fill_from_steady_state(loop, source.checkpoint, source.problem)
        else:
            with world().together():
                doubts = Continuation(problem, source.checkpoint, source.problem).fill(loop)
    before, after = problem.initial_interaction, problem.interaction(0.0)
    if not _close(before, after):
        loop.update_self_energy(propagator.local[0])
        doubts.append(
            f"U jumps from {before:g} to {after:g} at t = 0, which is "
            "accurate only to first order in h. A ramp_time of a few dozen steps avoids that."
        )
    propagator.step = 0
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)


@dataclass(frozen=True)
class _Source:
    directory: Path
    checkpoint: Checkpoint
    problem: dict[str, Any]

    @property
    def is_steady(self) -> bool:
        return "grid" in self.problem

    @property
    def U(self) -> float:
        return float(self.problem["U"] if self.is_steady else self.checkpoint.get("U_by_lag")[0])

    @property
    def mu(self) -> float:
        return float(self.checkpoint.get("mu"))

    @property
    def density(self) -> float:
        name = "steady/G" if self.is_steady else "local/rows"
        rows: Array = self.checkpoint.get(name)
        return float(2 * rows.reshape(-1, *rows.shape[-3:])[1, 0].trace().imag)


@contextmanager
def _opened(directory: Path, verify: bool = False) -> Iterator[_Source]:
    if not world().on_root(lambda: has_checkpoint(directory)):
        raise InputError(
            f"The run is to start from {directory}, which holds no checkpoint. Name the directory "
            "of a steady-dmft or propagate run."
        )
    checkpoint, refusal = sound_checkpoint(directory, verify=verify)
    with closing(checkpoint):
        if refusal:  # the previous checkpoint would be another state than the one that was meant
            raise InputError(f"{refusal} Repair it with `hpcnegf resume {directory}`.")
        yield _Source(directory, checkpoint, json.loads(checkpoint.get_text("run/problem")))


def _require_fit(problem: Problem, source: _Source) -> None:
    if problem.memory is None:
        raise InputError(
            f"A run that starts from {source.directory} has an endless past, so it needs a "
            "`memory`. Give the number of steps within which the self-energy decays."
        )
    _require_finished(source)
    if differences := list(_differences(problem, source)):
        raise InputError(
            f"The state in {source.directory} does not fit this run: {'; '.join(differences)}. "
            "Give both the same model. Only U and the field may change after the start."
        )
    if not source.is_steady:
        Continuation(problem, source.checkpoint, source.problem)


def _require_finished(source: _Source) -> None:
    checkpoint = source.checkpoint
    if source.is_steady:
        state = None if checkpoint.get("iteration/converged") else "has not converged"
    else:
        step, last = checkpoint.get("step"), json.loads(checkpoint.get_text("run/plan"))["steps"]
        state = None if step >= last else f"is only at step {step} of {last}"
    if state:
        raise InputError(
            f"The run in {source.directory} {state}. Finish it with "
            f"`hpcnegf resume {source.directory}` before starting from it."
        )


def _differences(problem: Problem, source: _Source) -> Iterator[str]:
    theirs = _model(source.problem, source.is_steady) | {"U_initial": source.U}
    ours = _model(problem.describe(), source.is_steady) | {"U_initial": problem.U_initial}
    if problem.filling is None:
        theirs["mu"], ours["mu"] = source.mu, problem.mu
    elif (
        problem.filling != source.problem["filling"]
        and abs(problem.filling - source.density) > 1e-6
    ):
        theirs["filling"], ours["filling"] = source.density, problem.filling
    keys = [key for key in theirs | ours if not _close(theirs.get(key), ours.get(key))]
    if "lattice.kind" in keys:  # the other keys of the two lattices cannot be compared
        keys = [key for key in keys if key == "lattice.kind" or not key.startswith("lattice.")]
    for key in keys:
        there, here = ("absent" if x.get(key) is None else repr(x[key]) for x in (theirs, ours))
        yield f"{key} is {there} there and {here} here"


def _model(described: dict[str, Any], from_steady: bool) -> dict[str, Any]:
    """What has to stay the same, by input key."""
    model = {key: described[key] for key in ("beta", "self_energy", "hartree")}
    lattice = {"closure": "k-sum", **described["lattice"]}
    # A field changes which points are merged. A steady state gives the G_k at any energy.
    free = {"field", "count", "energies"} if from_steady else {"field", "count"}
    model |= {f"lattice.{key}": value for key, value in lattice.items() if key not in free}
    if (reservoir := described["reservoir"]) and reservoir["coupling"]:
        reservoir = {**reservoir, "beta": reservoir["beta"] or described["beta"]}
        model |= {f"reservoir.{key}": value for key, value in reservoir.items()}
    if (bath := described.get("bath")) and bath["eta"]:
        model["bath.eta"] = bath["eta"]
    return model


def _close(a: Any, b: Any) -> bool:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=1e-10, abs_tol=1e-10)
    return bool(a == b)
