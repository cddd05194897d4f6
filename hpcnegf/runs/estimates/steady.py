"""The memory and time of the steady-state tasks."""

import math
from dataclasses import replace
from typing import Any

from hpcnegf.inputs.config import Config
from hpcnegf.parallel import threads, world
from hpcnegf.parallel.memory import require_room
from hpcnegf.runs.estimates.model import Cost, Footprint, TimeModel, cpu_time

_PROGRAM = 147e6  # Python with numpy, scipy, FFTW and HDF5 loaded

# Bytes for each point of the grid. The first is a measured peak.
_SOLVING = 240
_RESULT = 64
_FUNCTION = 16
_MIXER_DEPTH = 9

TYPICAL_ITERATIONS = {"anderson": 20, "linear": 60}
_LARGEST_TIMED = 2**15


def footprint(config: Config, points: int) -> Footprint:
    """`points` are the biases or the k-points, which take no memory of their own."""
    size, results, stored = config.grid.size, _RESULT, 0
    working = _SOLVING
    if config.task == "anderson":
        results *= points
        working += 2 * results  # rank 0 gathers all biases, and stacks them
    else:
        iterate = _FUNCTION * (2 if config.model.self_energy == "ipt" else 1)
        depth = _MIXER_DEPTH if config.iteration.method == "anderson" else 1
        working += 4 * depth * iterate  # the history, and the mixer's copies of it
        stored = 3 * _FUNCTION + iterate
    return Footprint(points, _PROGRAM + working * size, 0, (), stored * size, results * size)


def require_fit(config: Config, ranks_on_node: int | None = None) -> None:
    """Refuse a grid that does not fit in memory. Collective."""
    need = footprint(config, len(config.leads.bias) if config.task == "anderson" else 1)
    with world().together():
        remedy = "Take a smaller size, or fewer ranks on each node."
        require_room(need.shared, f"grid.size = {config.grid.size}", remedy, ranks_on_node)


def calibrate(config: Config, model: Any) -> TimeModel:
    """From solves on a grid of limited size. `model` is what the task's `check` gives."""
    size = model.grid.size
    timed = min(size, _LARGEST_TIMED)
    model = replace(model, grid=replace(model.grid, size=timed))
    scale = size * math.log(size) / (timed * math.log(timed))
    with threads.serial_libraries():
        if config.task == "anderson":
            bias = config.leads.bias[0]
            each = cpu_time(lambda: model.solve(bias), 3)
            return TimeModel(Cost(0, scale * each), Cost(0, 0), 1, 1, 0, 0)
        iteration = scale * _iteration(config, model)
    steps = min(TYPICAL_ITERATIONS[model.method], model.limit)
    message = 8 if model.lattice.is_closed_form else 8 * size
    return TimeModel(2 * iteration, iteration, steps, 1, 1, message)


def _iteration(config: Config, problem: Any) -> Cost:
    from hpcnegf.steady.loop import Loop

    def timed(count: int) -> tuple[int, float]:
        lattice = config.make_coarse_lattice(count * world().size)
        loop = Loop(replace(problem, lattice=lattice))
        return len(world().share(lattice.count)), cpu_time(loop.advance, 5)

    few, base = timed(4)
    many, more = timed(400)
    if problem.lattice.is_closed_form or many <= few:
        return Cost(more, 0)
    each = max(more - base, 0) / (many - few)
    return Cost(max(base - few * each, 0), each)
