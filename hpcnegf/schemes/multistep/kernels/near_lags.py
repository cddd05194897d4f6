"""The lags 0…k of a new slice, from the conjugate equation −i∂′G η + G D† − G∗K‡ = Q.

The equation in the first time is unstable there. X(a, b) is X at the steps (n − a, n − b), and
`rows` and `conjugate_rows` are the newest k+1 rows of K and K‡, as `copy_rows` packs them.
Each system has one block row for each lag j, and its unknowns are the transposed G(0, l).
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import helper
from hpcnegf.numerics.compiled.lanes import WIDTH, add_product, load, splat, sum_lanes
from hpcnegf.schemes.multistep.kernels.linear import eliminate
from hpcnegf.schemes.multistep.kernels.plan import Sweep, gregory, read, write
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED, packed_index


@helper
def _conjugate_kernel(
    rows: Array, conjugate_rows: Array, lags: int, part: int, a: int, b: int, i: int, j: int
) -> complex:
    """K‡(a, b)_ij; the retarded part is continued smoothly across the diagonal."""
    if a < b or (a == b and part == RETARDED):
        return conjugate_rows[part, packed_index(lags, a, b), i, j]
    return -rows[part, packed_index(lags, b, a), j, i].conjugate()


@helper
def set_retarded_system(
    system: Array,
    rows: Array,
    conjugate_rows: Array,
    lags: int,
    scale: float,
    rate: Array,
    derivative: Array,
    start_weights: Array,
) -> None:
    """The part of the retarded system that is the same for all functions of a batch."""
    size = len(rate)
    for equation in range(len(system)):
        lag, j = divmod(equation, size)
        for unknown in range(len(system)):
            node, m = divmod(unknown, size)
            value = _conjugate_kernel(rows, conjugate_rows, lags, RETARDED, node, lag, m, j)
            value = derivative[lag, node] * rate[m, j] - scale * start_weights[lag, node] * value
            system[equation, unknown] = value if lag > 0 else 1.0 * (equation == unknown)


@helper
def set_lesser_lines(
    plan: Sweep,
    lines: Array,
    rows: Array,
    conjugate_rows: Array,
    scale: float,
    rate: Array,
    wide_derivative: Array,
    end_correction: Array,
) -> None:
    """lines[lag j, component, m, j] is what multiplies G(0, ·) in the lesser equation of lag j."""
    size, order, last = len(rate), len(end_correction) - 1, plan.lags - 1
    for index in range((order + 1) * size * size):
        lag, m, j = index // size**2, index // size % size, index % size
        by_retarded, by_lesser = lines[lag, RETARDED, m, j], lines[lag, LESSER, m, j]
        start = packed_index(plan.lags, lag, lag) - lag
        for node in range(plan.lags):
            lane, weight = plan.newest - node, -scale * (1 + gregory(end_correction, last - node))
            place = np.uint64(start + node)
            if node > 2 * order + 1:  # the same as below, but faster
                write(by_retarded, lane, -weight * rows[LESSER, place, j, m].conjugate())
                write(by_lesser, lane, weight * rows[RETARDED, place, j, m].conjugate())
                continue
            lesser = _conjugate_kernel(rows, conjugate_rows, plan.lags, LESSER, node, lag, m, j)
            write(by_retarded, lane, (weight - scale * gregory(end_correction, node)) * lesser)
            if node >= lag:
                advanced = rows[RETARDED, place, j, m].conjugate()
                value = (weight - scale * gregory(end_correction, node - lag)) * advanced
                if node - lag <= order + 1:
                    value += wide_derivative[0, node - lag] * rate[m, j]
                write(by_lesser, lane, value)


@helper
def solve_retarded(
    plan: Sweep, new: Array, system: Array, shared: Array, local: Array, source: Array, jump: Array
) -> None:
    size, unknowns = len(jump), len(shared)
    for equation in range(unknowns):
        lag, j = divmod(equation, size)
        for unknown in range(unknowns):
            system[equation, unknown] = shared[equation, unknown]
        for i in range(size):
            given = source[RETARDED, lag, i, j] if source.shape[1] else 0j
            system[equation, unknowns + i] = given + jump[i, j] if lag == 0 else given
    _solve(plan, new[RETARDED], system, local, 1)


@helper
def solve_lesser(
    plan: Sweep, new: Array, system: Array, lines: Array, local: Array, source: Array
) -> None:
    """`new` holds the whole retarded slice, and the lesser one with zeros for the lags sought."""
    size, unknowns = new.shape[1], len(system)
    for equation in range(unknowns):
        lag, j = divmod(equation, size)
        for m in range(size):
            line = lines[lag, LESSER, m, j]
            for node in range(len(lines)):
                system[equation, node * size + m] = read(line, plan.newest - node)
        for i in range(size):
            retarded = lesser = splat(0j)
            for m in range(size):
                for block in range(plan.newest // WIDTH + 1):
                    factor = load(lines[lag, RETARDED, m, j, block])
                    retarded = add_product(retarded, load(new[RETARDED, i, m, block]), factor)
                    factor = load(lines[lag, LESSER, m, j, block])
                    lesser = add_product(lesser, load(new[LESSER, i, m, block]), factor)
            given = source[LESSER, lag, i, j] if source.shape[1] else 0j
            system[equation, unknowns + i] = given - sum_lanes(retarded) - sum_lanes(lesser)
    _solve(plan, new[LESSER], system, local, 0)


@helper
def _solve(plan: Sweep, new: Array, system: Array, local: Array, first_lag: int) -> None:
    """Add G(0, j) D_j† to the equations from `first_lag` on, solve, and enter the result."""
    size, unknowns = len(new), len(system)
    for lag in range(first_lag, len(local)):
        for j in range(size):
            for m in range(size):
                system[lag * size + j, lag * size + m] += local[lag, j, m].conjugate()
    eliminate(system, unknowns, unknowns + size)
    for lag in range(len(local)):
        for i in range(size):
            for m in range(size):
                write(new[i, m], plan.newest - lag, system[lag * size + m, unknowns + i])
