"""What `hpcnegf check` finds out about an input, for any task."""

import math
import textwrap
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpcnegf.durations import format_duration
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import scheme_for
from hpcnegf.errors import ConvergenceError
from hpcnegf.inputs.config import Config
from hpcnegf.inputs.tasks import task_module
from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import threads, world
from hpcnegf.parallel.memory import format_bytes, node_limit
from hpcnegf.runs.estimates.model import (
    BANDWIDTH,
    LATENCY,
    NODE_BANDWIDTH,
    NODE_CORES,
    Footprint,
    TimeModel,
)
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.report import COMPILING

_DISK_RATE = 500e6  # bytes a second; assumed, as `check` writes nothing
_MOST_RANKS = 4096
_REHEARSED_POINTS = 64  # on each rank, of a run on panels


@dataclass(frozen=True)
class Forecast:
    """For `ranks` ranks. `model` is None if the rehearsal failed."""

    job: str
    ranks: int
    threads: int
    need: Footprint
    model: TimeModel | None
    set_up: float = 0.0
    rows: dict[str, str] = field(default_factory=dict)
    """For the report, beyond those of every task."""
    remarks: list[str] = field(default_factory=list)

    @property
    def memory(self) -> float:
        return self.need.of_rank(self.ranks)

    @property
    def seconds(self) -> float:
        assert self.model is not None
        writing = (self.need.checkpoint + self.need.results) / _DISK_RATE
        return (
            self.set_up + self.model.seconds(self.need.points, self.ranks, self.threads) + writing
        )


def forecast(config: Config, ranks: int) -> Forecast:
    """Validate the input, and estimate its run. Collective.

    A run that this node has the cores for is refused if it does not fit in its memory.
    """
    cores = world().broadcast(threads.budget() * world().size)
    ranks_here = math.ceil(ranks * world().node_size / world().size) if ranks <= cores else None
    task = {"propagate": _propagation, "anderson": _anderson, "steady-dmft": _dmft}[config.task]
    return replace(task(config, ranks, ranks_here), threads=max(cores // ranks, 1))


def _propagation(config: Config, ranks: int, ranks_here: int | None) -> Forecast:
    from hpcnegf.runs.estimates.fit import require_fit_on

    task = task_module(config)
    if ranks_here:
        task.require_fit_unbuilt(config, ranks, ranks_here)
    propagation, plan = task.check(config)
    problem, has_past = propagation.problem, propagation.has_past
    if ranks_here:
        with world().together():
            require_fit_on(problem, plan, has_past, ranks, ranks_here)
    set_up, lattice = _time_to_load_kernels(problem, plan), problem.lattice
    if problem.h is None:
        found = _on_panels(config, problem, plan, propagation.start_from, ranks, ranks_here)
    else:
        found = _in_steps(config, problem, plan, has_past, ranks)
    merged = ""
    if lattice.index is not None and len(lattice.index) > lattice.count:
        merged = f" (merged from {len(lattice.index)} points)"
    return replace(found, job=f"{lattice.count} G_k{merged} {found.job}", set_up=set_up)


def _in_steps(config: Config, problem: Problem, plan: Plan, has_past: bool, ranks: int) -> Forecast:
    from hpcnegf.runs.estimates import sizes, timing

    with world().together():
        need = sizes.footprint(problem, plan, has_past=has_past)
    # A uniform imaginary axis makes each point far slower to rehearse.
    coarse = config.make_coarse_lattice((4 if problem.ntau else 32) * world().size)
    model = None
    with _rehearsing(coarse):
        share = math.ceil(need.points / ranks)
        model = timing.calibrate(problem, plan, coarse, share, has_past=has_past)
    job = f"to t = {plan.last * config.time.h:g}, {plan.last} steps"
    return Forecast(f"{job}, memory {problem.memory or 'unlimited'}", ranks, 1, need, model)


def _on_panels(
    config: Config,
    problem: Problem,
    plan: Plan,
    start: Path | None,
    ranks: int,
    ranks_here: int | None,
) -> Forecast:
    from hpcnegf.analysis.panel_forecast import PanelForecast
    from hpcnegf.runs.estimates.panel_sizes import PanelSizes, fewest_panels
    from hpcnegf.runs.estimates.panel_timing import Rehearsal

    with world().together():
        sizes, lattice = PanelSizes(problem, plan, start is not None), problem.lattice
    if start:
        sizes.count_past(start)
    job = f"to t = {plan.end:g}, accuracy {problem.accuracy:g}"
    merging = 1 if lattice.index is None else len(lattice.index) / lattice.count
    coarse = config.make_coarse_lattice(round(_REHEARSED_POINTS * merging * world().size))
    with _rehearsing(coarse):
        found = PanelForecast(problem, plan, sizes, Rehearsal(problem, plan, coarse))
        rows, remarks = found.rows(), found.remarks(ranks, ranks_here)
        return Forecast(job, ranks, 1, found.need, found.model, rows=rows, remarks=remarks)
    fewest = fewest_panels(problem, plan)
    remark = "These sizes are lower bounds, since the memory time is not known."
    return Forecast(job, ranks, 1, sizes.footprint(fewest, fewest), None, remarks=[remark])


@contextmanager
def _rehearsing(coarse: Lattice) -> Iterator[None]:
    """The coarse lattice may be to blame for a failure, so that is only a warning."""
    try:
        yield
    except ConvergenceError as error:
        warnings.warn(f"A rehearsal on {coarse.count} points failed. {error}", stacklevel=2)


def _time_to_load_kernels(problem: Problem, plan: Plan) -> float:
    """The CPU time of this process once they are loaded, but for compiling, which is now done."""
    before, scheme = time.process_time(), scheme_for(problem, plan.course)
    if world().is_root and scheme.has_to_compile():
        print(COMPILING, flush=True)
    scheme.load_kernels()
    return min(time.process_time(), 3 * before)


def _anderson(config: Config, ranks: int, ranks_here: int | None) -> Forecast:
    from hpcnegf.runs.estimates import steady

    impurity = task_module(config).require_fit(config, ranks_here or 1)
    set_up, biases = time.process_time(), len(config.leads.bias)
    need, model = steady.footprint(impurity, biases), steady.calibrate_impurity(impurity)
    return Forecast(f"{biases} biases, grid of {impurity.grid.size}", ranks, 1, need, model, set_up)


def _dmft(config: Config, ranks: int, ranks_here: int | None) -> Forecast:
    from hpcnegf.runs.estimates import steady

    problem = task_module(config).require_fit(config, ranks_here or 1)
    set_up = time.process_time()
    model = steady.calibrate_dmft(problem, config.make_coarse_lattice)
    points = 0 if problem.lattice.is_closed_form else problem.lattice.count
    job = f"{f'{points} k-points' if points else 'closed form'}, about {model.steps} iterations"
    need = steady.footprint(problem, points)
    return Forecast(f"{job}, grid of {problem.grid.size}", ranks, 1, need, model, set_up)


def report(found: Forecast) -> str:
    need = found.need
    rows = {
        "ranks × threads": f"{found.ranks} × {found.threads}",
        **found.rows,
        "memory per rank": f"{format_bytes(found.memory)} ({_room(found)})",
        "checkpoint": format_bytes(need.checkpoint) if need.checkpoint else "none",
        "results": format_bytes(need.results),
        "run time": f"about {format_duration(found.seconds)}" if found.model else "unknown",
    }
    lines = [f"  {name:<17}{value}" for name, value in rows.items()]
    lines += [textwrap.fill(remark, 96) for remark in found.remarks]
    if found.ranks > max(need.points, 1) and not (found.model and found.model.transposes):
        lines.append(f"Ranks beyond the first {max(need.points, 1)} would have nothing to do.")
    if found.model is not None and need.points > 1:
        lines += ["", *scaling_table(found.model, need, found.ranks)]
    return "\n".join(lines)


def _room(found: Forecast) -> str:
    limit = node_limit(1)
    fitting = int(limit.bytes // found.memory)
    return f"{limit.source}, {format_bytes(limit.bytes)}, holds {fitting} of them"


def scaling_table(model: TimeModel, need: Footprint, chosen: int = 1) -> list[str]:
    """Strong scaling, in powers of 4."""
    most = min(need.points, _MOST_RANKS)
    counts = sorted({chosen, most, *(4**n for n in range(7) if 4**n < most)})
    lines = [
        "Scaling is a model: one thread a rank, cores as fast as this one, no set-up or writing,",
        f"and a network with {LATENCY * 1e6:g} µs latency and {BANDWIDTH / 1e9:g} GB/s.",
    ]
    if model.transposes:
        lines.append(f"The {NODE_CORES} cores of a node share {NODE_BANDWIDTH / 1e9:g} GB/s.")
    lines.append(f"{'ranks':>7}{'memory per rank':>17}{'time':>15}{'efficiency':>12}")
    for ranks in counts:
        seconds = model.seconds(need.points, ranks)
        efficiency = model.seconds(need.points, 1) / (ranks * seconds)
        memory = format_bytes(need.of_rank(ranks))
        lines.append(f"{ranks:>7}{memory:>17}{format_duration(seconds):>15}{efficiency:>12.0%}")
    return lines
