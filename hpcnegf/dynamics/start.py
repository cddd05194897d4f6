"""`[start] from`: the last state of another run becomes t = 0, with a full past behind it.

Every function here is collective.
"""

import json
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcnegf.dynamics.course import Course, last_output
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.scheme_choice import holds_history, record_in, scheme_for
from hpcnegf.dynamics.start_continued import Continuation
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.grid import Step
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.kanamori import hund_ratio
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.options import WITHOUT_ADDITIONS
from hpcnegf.models.reservoir import with_whole_reservoir
from hpcnegf.models.spin import SpinForm
from hpcnegf.models.sums import Sum
from hpcnegf.models.units import NATURAL, units_named
from hpcnegf.parallel import world
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.recovery import has_checkpoint, sound_checkpoint

_ADDITIONS = ("spin", "order_field", "units", "shells", "subtract_static")


def initial_U(directory: Path) -> float:
    """The interaction with which the run in `directory` ends."""
    with _opened(directory) as source:
        return source.U * units_named(source.problem.get("units", NATURAL)).energy


@contextmanager
def origin_in(directory: Path) -> Iterator[Record | Decay]:
    """What a scheme lays out its past by."""
    with _opened(directory) as source:
        yield source.origin


def check(problem: Problem, course: Course, directory: Path) -> None:
    """Refuse what `begin_from` would refuse, without any work."""
    with _opened(directory) as source, world().together():
        _require_fit(problem, scheme_for(problem, course), source)


def begin_from(propagator: Propagator, directory: Path) -> None:
    """Fill the propagator's functions, in place of `begin`."""
    problem, scheme = propagator.problem, propagator.scheme
    with _opened(directory, verify=True) as source:
        with world().together():
            _require_fit(problem, scheme, source)
        newest = propagator.begin_with_past(source.origin)[-1]
        loop = propagator.loop
        loop.system.mu = source.mu
        if source.is_steady:
            from hpcnegf.dynamics.start_steady import fill_from_steady_state

            doubts = fill_from_steady_state(loop, newest, source.checkpoint, source.problem)
        else:
            with world().together():
                doubts = source.continuation(problem, scheme).fill(loop)
    if not scheme.follows_jumps:
        doubts += _take_jumps(loop, newest)
    for doubt in doubts:
        warn_of_doubt(doubt)
    propagator.leave_past()


def _take_jumps(loop: Loop, newest: Step) -> list[str]:
    """In a scheme whose step at t = 0 belongs to both sides. It returns the doubts."""
    problem, doubts = loop.problem, []
    before, after = problem.initial_interaction, problem.interaction(0.0)
    if not _close(before, after):
        loop.update_self_energy(loop.scheme.G[newest])
        doubts.append(
            f"U jumps from {before:g} to {after:g} at t = 0, which is "
            f"accurate only to first order in h. A ramp_time of a few dozen "
            "steps avoids that, and so does a run to a given accuracy."
        )
    if traits_of(problem.lattice).is_kicked:
        doubts.append(
            "A kick right after another run's state is accurate only to first order in h. "
            "A pulse of a few dozen steps avoids that, and so does a run to a given accuracy."
        )
    return doubts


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
    def hund_ratio(self) -> float:
        return float(self.checkpoint.get("hund_ratio")) if "hund_ratio" in self.checkpoint else 0.0

    @property
    def record(self) -> Record:
        return record_in(self.checkpoint, self.problem)

    @property
    def origin(self) -> Record | Decay:
        if not self.is_steady:
            return self.record
        from hpcnegf.dynamics.start_steady import decay_in

        return decay_in(self.checkpoint, self.problem)

    def density(self, form: SpinForm) -> float:
        if self.is_steady:
            rho = -1j * self.checkpoint.get("steady/G")[1, 0]
        else:
            rho = self.record.density_matrix()
        return float(form.density(rho)) if len(rho) == form.size else math.nan

    def continuation(self, problem: Problem, scheme: Scheme) -> Continuation:
        return Continuation(problem, scheme.past_in(self.record), self.checkpoint, self.problem)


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


def _require_fit(problem: Problem, scheme: Scheme, source: _Source) -> None:
    scheme.check_past(str(source.directory))
    if source.problem.get("momentum_dependent"):
        raise InputError(
            f"The self-energy in {source.directory} depends on momentum, and no run can start "
            "from such a state. Lengthen that run with `resume`."
        )
    if not holds_history(source.checkpoint):
        raise InputError(
            f"The run in {source.directory} holds no past, since it has no Σ(t, t′). Repeat it "
            "with a memory_time, or make one run of the two."
        )
    _require_finished(source)
    _require_plain_past(problem, source)
    if differences := list(_differences(problem, source)):
        raise InputError(
            f"The state in {source.directory} does not fit this run: {'; '.join(differences)}. "
            "Give both the same model. Only U and the field may change after the start."
        )
    if not source.is_steady:
        source.continuation(problem, scheme)


def _require_plain_past(problem: Problem, source: _Source) -> None:
    """Only U and A are stored with their past, and a steady state stores no further functions."""
    theirs, refusal = source.problem, f"A run cannot start from {source.directory}"
    for described in (problem.describe(), WITHOUT_ADDITIONS | theirs):
        phonon, field = described["phonon"], described["order_field"]
        changes = {
            "hopping_factor": described["hopping_factor"] != 1,
            "order_field": field != described.get("order_field_initial", field),
            "phonon.coupling": phonon and phonon["coupling"] != phonon["coupling_initial"],
        }
        for name in filter(changes.get, changes):
            raise InputError(
                f"{refusal} if {name} changes in either of the two, since its past is not stored. "
                "Make one run of them, with a function of t."
            )
    if source.is_steady and "steady/hybridisation" in source.checkpoint:
        raise InputError(
            f"{refusal}: a steady state of the NCA is no past for a propagation. Start from the "
            "thermal state with the same reservoirs, which then lead to that steady state."
        )
    has_state = problem.phonon or problem.phonon_bath or isinstance(problem.diagrams, Sum)
    if source.is_steady and has_state:
        raise InputError(
            f"{refusal}: a steady state does not hold the functions that phonons or a list of "
            "self-energies need. Start from a propagation, or from the thermal state."
        )


def _require_finished(source: _Source) -> None:
    checkpoint = source.checkpoint
    if source.is_steady:
        state = None if checkpoint.get("iteration/converged") else "has not converged"
    else:
        step, plan = int(checkpoint.get("step")), json.loads(checkpoint.get_text("run/plan"))
        if (end := plan.get("end")) is None:
            last, state = plan["steps"], f"is only at step {step} of {plan['steps']}"
        else:
            last = last_output(end, plan["interval"])
            state = f"is only at t = {step * plan['interval']:g} of {end:g}"
        state = None if step >= last else state
    if state:
        raise InputError(
            f"The run in {source.directory} {state}. Finish it with "
            f"`hpcnegf resume {source.directory}` before starting from it."
        )


def _differences(problem: Problem, source: _Source) -> Iterator[str]:
    theirs = _model(source.problem, source.is_steady) | {"U_initial": source.U}
    ours = _model(problem.describe(), source.is_steady) | {"U_initial": problem.U_initial}
    form = traits_of(problem.lattice).form
    theirs["J/U"], ours["J/U"] = source.hund_ratio, hund_ratio(form)  # J itself changes with U
    if problem.filling is None:
        theirs["mu"], ours["mu"] = source.mu, problem.mu
    elif (
        problem.filling != source.problem["filling"]
        and abs(problem.filling - source.density(form)) > 1e-6
    ):
        theirs["filling"], ours["filling"] = source.density(form), problem.filling
    keys = [key for key in theirs | ours if not _close(theirs.get(key), ours.get(key))]
    if "units" in keys:  # then all energies differ
        keys = ["units"]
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
    if (reservoir := with_whole_reservoir(described)["reservoir"]) and reservoir["coupling"]:
        reservoir = {**reservoir, "beta": reservoir["beta"] or described["beta"]}
        model |= {f"reservoir.{key}": value for key, value in reservoir.items()}
    described = WITHOUT_ADDITIONS | described
    model |= {key: described[key] for key in _ADDITIONS}
    model["order"] = described.get("order" if "grid" in described else "model_order")
    model |= {f"phonon.{key}": value for key, value in (described["phonon"] or {}).items()}
    if bath := described["phonon_bath"]:
        bath = {**bath, "beta": bath["beta"] or described["beta"]}
        model |= {f"phonon_bath.{key}": value for key, value in bath.items()}
    if (bath := described.get("bath")) and bath["eta"]:
        model["bath.eta"] = bath["eta"]
    return model


def _close(a: Any, b: Any) -> bool:
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=1e-10, abs_tol=1e-10)
    return bool(a == b)
