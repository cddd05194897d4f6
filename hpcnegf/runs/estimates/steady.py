"""The memory and time of the steady-state tasks."""

import math
from collections.abc import Callable
from dataclasses import replace

from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import threads, world
from hpcnegf.parallel.memory import require_room
from hpcnegf.runs.estimates.model import Cost, Footprint, TimeModel, cpu_time
from hpcnegf.runs.steady_dmft import loop_for
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.schemes.steady.narrow_lines import longest_size
from hpcnegf.steady.impurity import Impurity
from hpcnegf.steady.nca.iteration import DEPTH
from hpcnegf.steady.problem import SteadyProblem

_PROGRAM = 147e6  # Python with numpy, scipy, FFTW and HDF5 loaded

# Bytes for each point of the grid. The first is a measured peak.
_SOLVING = 240
_RESULT = 64
_FUNCTION = 16
_MIXER_DEPTH = 9

TYPICAL_ITERATIONS = {"anderson": 20, "linear": 60}
_LARGEST_TIMED = 2**15


def footprint(model: Impurity | SteadyProblem, points: int) -> Footprint:
    """`points` are the biases or the k-points, which take no memory of their own."""
    size, results, stored = model.grid.size, _RESULT, 0
    working = _SOLVING
    if isinstance(model, Impurity):
        results *= points
        working += 2 * results  # rank 0 gathers all biases, and stacks them
    else:
        size *= model.lattice.size**2
        iterate = _FUNCTION * (2 if model.is_ipt else 1)
        depth = _MIXER_DEPTH if model.method == "anderson" else 1
        working += 4 * depth * iterate  # the history, and the mixer's copies of it
        stored = 3 * _FUNCTION + iterate
    padded = 0
    if model.atom:
        working += 4 * (DEPTH + 1) * _FUNCTION * (len(model.atom.unit) // model.form.size**2 + 2)
        padded = _SOLVING * max(
            d**2 * longest_size(model.grid, d) for _, d in model.atom.distinct.shapes
        )
    return Footprint(
        points, _PROGRAM + working * size + padded, 0, (), stored * size, results * size
    )


def require_fit(
    model: Impurity | SteadyProblem, points: int, ranks_on_node: int | None = None
) -> None:
    """Refuse a grid that does not fit in memory. Collective."""
    need = footprint(model, points)
    with world().together():
        remedy = "Take a smaller size, or fewer ranks on each node."
        require_room(need.shared, f"grid.size = {model.grid.size}", remedy, ranks_on_node)


def calibrate_impurity(impurity: Impurity) -> TimeModel:
    grid, scale = _timed_grid(impurity.grid)
    with threads.serial_libraries():
        each = cpu_time(replace(impurity, grid=grid).solve, 3)
    return TimeModel(Cost(0, scale * each), Cost(0, 0), 1, 1, 0, 0)


def calibrate_dmft(problem: SteadyProblem, coarse: Callable[[int], Lattice]) -> TimeModel:
    """`coarse(count)` is the problem's lattice with about so many points."""
    grid, scale = _timed_grid(problem.grid)
    with threads.serial_libraries():
        iteration = scale * _iteration(replace(problem, grid=grid), coarse)
    steps = min(TYPICAL_ITERATIONS[problem.method] * (4 if problem.atom else 1), problem.limit)
    message = 8 if problem.lattice.is_closed_form else 8 * problem.grid.size
    return TimeModel(2 * iteration, iteration, steps, 1, 1, message)


def _timed_grid(grid: SteadyGrid) -> tuple[SteadyGrid, float]:
    """One of limited size, and how many times longer a solve takes on the real one."""
    timed = min(grid.size, _LARGEST_TIMED)
    return replace(grid, size=timed), grid.size * math.log(grid.size) / (timed * math.log(timed))


def _iteration(problem: SteadyProblem, coarse: Callable[[int], Lattice]) -> Cost:
    def timed(count: int) -> tuple[int, float]:
        lattice = coarse(count * world().size)
        loop = loop_for(replace(problem, lattice=lattice))
        return len(world().share(lattice.count)), cpu_time(loop.advance, 5)

    few, base = timed(4)
    many, more = timed(400)
    if problem.lattice.is_closed_form or many <= few:
        return Cost(more, 0)
    each = max(more - base, 0) / (many - few)
    return Cost(max(base - few * each, 0), each)
