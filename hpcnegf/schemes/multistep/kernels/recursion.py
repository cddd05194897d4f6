"""The part of a contour step that goes one value of G(t, t′) at a time.

A *position* counts steps from where a component starts: it is the lag t − t′ for the retarded
part, and t′ for the lesser one. Positions 0…k come from one linear system. Each later one follows
from the sums over other blocks and its 7 predecessors, which carry the backward difference,
Gregory's correction and the rest of its own block.
"""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import allocating_helper, helper
from hpcnegf.numerics.compiled.lanes import WIDTH, prefetch
from hpcnegf.schemes.multistep.kernels.linear import eliminate
from hpcnegf.schemes.multistep.kernels.plan import Sweep, gregory, read, stored
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED

_BEFORE = WIDTH - 1


class Recursion(NamedTuple):
    first: Array
    """[component, (position, j), (position, m)]: the system of the positions 0…k, without D."""
    near: Array
    """[component, position, j, (predecessor, m)], oldest first; the last is the position itself."""
    values: Array
    """[component, i, (position, j)], after 7 positions of zeros."""
    system: Array


@allocating_helper
def plan_recursion(step: int, size: int, order: int) -> Recursion:
    unknowns = (order + 1) * size
    return Recursion(
        np.zeros((2, unknowns, unknowns), np.complex128),
        np.zeros((2, step + 1, size, WIDTH * size), np.complex128),
        np.zeros((2, size, (WIDTH + step) * size), np.complex128),
        np.zeros((unknowns, unknowns + size), np.complex128),
    )


@helper
def value_at(recursion: Recursion, component: int, position: int, i: int, j: int) -> complex:
    values = recursion.values
    return values[component, i, (_BEFORE + position) * values.shape[1] + j]


@helper
def _lag(plan: Sweep, component: int, position: int) -> int:
    return position if component == RETARDED else plan.newest - position


@helper
def _continued(plan: Sweep, tiles: Array, conjugate_tiles: Array, a: int, b: int) -> complex:
    """An element of K‡^R at the lags (a, b), continued smoothly across the diagonal."""
    if a <= b:
        return stored(plan, conjugate_tiles, RETARDED, a, b)
    return -stored(plan, tiles, RETARDED, b, a).conjugate()


@helper
def set_tables(
    recursion: Recursion,
    plan: Sweep,
    K: Array,
    K_conjugate: Array,
    scale: float,
    rate: Array,
    derivative: Array,
    wide_derivative: Array,
    end_correction: Array,
    start_weights: Array,
) -> None:
    size, order = len(rate), len(end_correction) - 1
    for index in range(2 * size * size):
        component, m, j = index // size**2, index // size % size, index % size
        sign = 1.0 if component == LESSER else -1.0
        tiles, conjugate_tiles = K[j, m], K_conjugate[m, j]
        read_from = tiles if component == LESSER else conjugate_tiles
        for node in range(order + 1):
            recursion.first[component, j, node * size + m] = 1.0 * (node == 0 and m == j)
            for position in range(1, order + 1):
                a, b = _lag(plan, component, node), _lag(plan, component, position)
                memory = start_weights[position, node] * _continued(
                    plan, tiles, conjugate_tiles, a, b
                )
                value = sign * (scale * memory - derivative[position, node] * rate[m, j])
                recursion.first[component, position * size + j, node * size + m] = value
        for position in range(order + 1, plan.lags):
            b = _lag(plan, component, position)
            lane = (plan.newest - b) % WIDTH
            if size > 1:
                _prefetch_band(plan, read_from, plan.newest - b, int(sign))
            in_block = lane if component == LESSER else _BEFORE - lane
            for back in range(min(position, max(in_block, order + 1)) + 1):
                weight = gregory(end_correction, back)
                if back <= in_block:
                    weight += 1 + gregory(end_correction, position - back)
                a = _lag(plan, component, position - back)
                value = scale * weight * _continued(plan, tiles, conjugate_tiles, a, b)
                if back <= order + 1:
                    value += wide_derivative[0, back] * rate[m, j]
                recursion.near[component, position, j, (_BEFORE - back) * size + m] = sign * value


@helper
def _prefetch_band(plan: Sweep, tiles: Array, time: int, direction: int) -> None:
    """The retarded values next to the diagonal, two blocks further on."""
    p, row = time // WIDTH + 2 * direction, time % WIDTH
    if 0 < p < len(plan.route):
        for q in (p - 1, p):
            prefetch(np.int64(tiles[plan.route[p, q], row].ctypes.data))


@helper
def _given(plan: Sweep, source: Array, component: int, lag: int, i: int, j: int) -> complex:
    total = read(plan.sums[component, i, j], plan.newest - lag)
    return total + source[component, lag, i, j] if source.shape[1] else total


@helper
def solve_first(
    recursion: Recursion, plan: Sweep, component: int, local: Array, source: Array, start: Array
) -> None:
    """The positions 0…k, of which the first is `start`."""
    system, size = recursion.system, len(start)
    unknowns = len(system)
    for equation in range(unknowns):
        position, j = divmod(equation, size)
        lag = _lag(plan, component, position)
        for unknown in range(unknowns):
            system[equation, unknown] = recursion.first[component, equation, unknown]
        for i in range(size):
            system[equation, unknowns + i] = start[i, j]
            if position > 0:
                system[equation, position * size + i] += local[lag, j, i].conjugate()
                system[equation, unknowns + i] = _given(plan, source, component, lag, i, j)
    eliminate(system, unknowns, unknowns + size)
    for i in range(size):
        for unknown in range(unknowns):
            recursion.values[component, i, _BEFORE * size + unknown] = system[unknown, unknowns + i]


@helper
def solve_positions(
    recursion: Recursion,
    plan: Sweep,
    component: int,
    local: Array,
    source: Array,
    start: int,
    stop: int,
) -> None:
    system, near, values = recursion.system, recursion.near[component], recursion.values[component]
    size = len(values)
    if size == 1:  # the same without the loops over orbitals, which would triple its cost
        for position in range(start, stop):
            lag = _lag(plan, component, position)
            diagonal = near[position, 0, _BEFORE] + local[lag, 0, 0].conjugate()
            inverse = diagonal.conjugate() * (1 / (diagonal.real**2 + diagonal.imag**2))
            total = _given(plan, source, component, lag, 0, 0)
            for n in range(_BEFORE):
                total -= values[0, position + n] * near[position, 0, n]
            values[0, position + _BEFORE] = total * inverse
        return
    for position in range(start, stop):
        lag = _lag(plan, component, position)
        for j in range(size):
            for i in range(size):
                system[j, i] = near[position, j, _BEFORE * size + i] + local[lag, j, i].conjugate()
                total = _given(plan, source, component, lag, i, j)
                for n in range(_BEFORE * size):
                    total -= values[i, position * size + n] * near[position, j, n]
                system[j, size + i] = total
        eliminate(system, size, 2 * size)
        for i in range(size):
            for j in range(size):
                values[i, (position + _BEFORE) * size + j] = system[j, size + i]
