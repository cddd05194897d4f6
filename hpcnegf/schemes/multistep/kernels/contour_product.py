"""C = A∗B at all steps of the contour, as products of 8×8 tiles.

    C^R(t, t′) = ∫ A^R(t, s) B^R(s, t′)
    C^<(t, t′) = ∫ A^R(t, s) B^<(s, t′) + ∫ A^<(t, s) B^A(s, t′) + iξ ∫ A^⌉(t, β − τ) B‡^⌉(t′, τ)†
    C^⌉(t, τ)  = ∫ A^R(t, s) B^⌉(s, τ) + …

A job is one *strip* of 8 columns t′ or τ. That strip of B stays in the cache while A passes by.
The rows t of the start-up come out wrong, as they have rules of their own.
"""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    DOUBLE_TILES,
    INT,
    REAL,
    complexes,
    helper,
    kernel,
    packs,
    reals,
    shared,
)
from hpcnegf.numerics.compiled.lanes import WIDTH, get, load, put, splat, store, weigh
from hpcnegf.schemes.multistep.kernels.plan import clear, gregory, new_packs
from hpcnegf.schemes.multistep.kernels.tile_product import add_products
from hpcnegf.schemes.multistep.kernels.tiles import (
    LESSER,
    RETARDED,
    blocks_of,
    continued_retarded,
    copy_tile,
    mirror,
    steps_in,
    tile_of_slots,
)
from hpcnegf.schemes.multistep.kernels.turns import COUNTER, take_turn

_ADVANCED, _MIXED, _KINDS = 2, 3, 4
"""Besides RETARDED and LESSER, the kinds of strip."""


class _Rule(NamedTuple):
    end_correction: Array
    start_weights: Array


def left_shape(functions: int, size: int, newest: int, nodes: int) -> tuple[int, ...]:
    """Of the packs that `pack_left` fills."""
    return functions, size, size, _row_start(newest // WIDTH + 1, nodes), WIDTH


@kernel(DOUBLE_TILES, complexes(5), INT, reals(1), reals(2), packs(5))
def pack_left(
    A: Array, mixed: Array, newest: int, end_correction: Array, start_weights: Array, left: Array
) -> None:
    """For each block of t: the tiles of A^R, weighed for ∫ ds up to t, then those of `mixed`.

    That is A^⌉(t, β − τ), weighed for the integral over τ.
    """
    rule, nodes = _Rule(end_correction, start_weights), mixed.shape[3]
    for k, i, m, p in np.ndindex((*A.shape[:3], newest // WIDTH + 1)):
        row = left[k, i, m, _row_start(p, nodes) :]
        for block in range(p + 1):
            copy_tile(A[k, i, m, tile_of_slots(p, block)], RETARDED, row[block])
            for a in range(WIDTH if _has_ends(p, block) else 0):
                for b in range(WIDTH):
                    weight = _weight(rule, p * WIDTH + a, block * WIDTH + b)
                    put(row[block, a], b, weight * get(row[block, a], b))
        for t in steps_in(p, 0, newest + 1):
            for node in range(nodes):
                put(row[p + 1 + node // WIDTH, t % WIDTH], node % WIDTH, mixed[k, t, i, node, m])


@kernel(
    *(DOUBLE_TILES, complexes(5, writable=True), COUNTER, INT, packs(5), DOUBLE_TILES),
    *(DOUBLE_TILES, DOUBLE_TILES, complexes(5), complexes(5), REAL, REAL, reals(1), reals(2)),
)
def multiply(
    C: Array,
    C_mixed: Array,
    turns: Array,
    newest: int,
    left: Array,
    A: Array,
    B: Array,
    B_conjugate: Array,
    B_mixed: Array,
    B_conjugate_mixed: Array,
    statistics: float,
    h: float,
    end_correction: Array,
    start_weights: Array,
) -> None:
    """Set C^R and C^<, and add to C^⌉. Threads may call this at once with the same `turns`.

    Mixed components may have no nodes.
    """
    rule, size = _Rule(end_correction, start_weights), C.shape[1]
    blocks, nodes = newest // WIDTH + 1, C_mixed.shape[3]
    node_blocks = len(blocks_of(0, nodes))
    jobs, depth = blocks + node_blocks, max(blocks, node_blocks)
    strips = new_packs(size, size, _KINDS * depth, WIDTH).reshape(size, size, _KINDS, depth, WIDTH)
    sums = new_packs(2, size, size, WIDTH)
    while True:
        k, q = divmod(take_turn(turns), jobs)
        if k >= len(C):
            break
        a, b = k % len(A), k % len(B)
        if q >= blocks:
            _mixed_strip(C_mixed[k], left[a], B_mixed[b], q - blocks, newest, h, strips, sums[0])
            continue
        for m, j in np.ndindex((size, size)):
            _set_strips(strips[m, j], B[b, m, j], B_conjugate[b, j, m], q, blocks, rule)
            rows = B_conjugate_mixed[b, q * WIDTH : newest + 1, j, :, m][:WIDTH]
            _set_adjoint(strips[m, j, _MIXED], rows, 1j * statistics / h)
        for p in range(q, blocks):
            _sum_tile(sums, left[a], A[a], strips, p, q, nodes)
            _store_tile(C[k], sums, p, q, newest, h)
        _set_near_lags(C[k], A[a], B[b], B_conjugate[b], q, newest, h, rule)


@helper
def _sum_tile(
    sums: Array, left: Array, A: Array, strips: Array, p: int, q: int, nodes: int
) -> None:
    size, stored = len(A), tile_of_slots(p, 0)
    start, stop = _row_start(p, nodes), _row_start(p + 1, nodes)
    for i, j in np.ndindex((size, size)):
        clear(sums[RETARDED, i, j])
        clear(sums[LESSER, i, j])
    for m, j, i in np.ndindex((size, size, size)):
        row, strip, lesser = left[i, m, start:stop], strips[m, j], sums[LESSER, i, j]
        add_products(lesser, row[: p + 1], strip[LESSER])
        add_products(lesser, row[p + 1 :], strip[_MIXED])
        add_products(lesser, A[i, m, stored : stored + q + 1, :, LESSER], strip[_ADVANCED])
        add_products(sums[RETARDED, i, j], row[q : p + 1], strip[RETARDED, q:])


@helper
def _set_strips(
    strips: Array, B: Array, B_conjugate: Array, q: int, blocks: int, rule: _Rule
) -> None:
    """The columns t′ of block q, with the weights that `pack_left` leaves to them."""
    for block in range(blocks):
        index = tile_of_slots(block, q)
        for component in (RETARDED, LESSER):
            if block >= q:
                copy_tile(B[index], component, strips[component, block])
            if block <= q:
                mirror(B_conjugate[index, :, component], strips[component, block], block == q)
    # Above the diagonal, the retarded strip now holds −B^A.
    for s in range((q + 1) * WIDTH):
        block, row = divmod(s, WIDTH)
        pack = strips[_ADVANCED, block, row]
        store(pack, weigh(load(strips[RETARDED, block, row]), splat(-1 + 0j)))
        for lane in range(WIDTH if _has_ends(q, block) else 0):
            put(pack, lane, _weight(rule, q * WIDTH + lane, s) * get(pack, lane))
    for s in range(q * WIDTH, min(q + 2, blocks) * WIDTH):
        pack = strips[RETARDED, s // WIDTH, s % WIDTH]
        for lane in range(WIDTH):
            lag = s - q * WIDTH - lane
            weight = 1 + gregory(rule.end_correction, lag) if lag >= 0 else 0.0
            # This integral starts at t′, so the left factor's weight for a start at 0 is undone.
            put(pack, lane, weight / (1 + gregory(rule.end_correction, s)) * get(pack, lane))


@helper
def _set_adjoint(strip: Array, rows: Array, factor: complex) -> None:
    for lane, node in np.ndindex(rows.shape):
        put(strip[node // WIDTH, node % WIDTH], lane, factor * rows[lane, node].conjugate())


@helper
def _store_tile(C: Array, sums: Array, p: int, q: int, newest: int, h: float) -> None:
    for component, i, j in np.ndindex(sums.shape[:3]):
        for t in steps_in(p, 0, newest + 1):
            pack = C[i, j, tile_of_slots(p, q), t % WIDTH, component]
            store(pack, weigh(load(sums[component, i, j, t % WIDTH]), splat(h + 0j)))
            for lane in range(t + 1 - q * WIDTH, WIDTH):
                put(pack, lane, 0j)


@helper
def _set_near_lags(
    C: Array, A: Array, B: Array, B_conjugate: Array, q: int, newest: int, h: float, rule: _Rule
) -> None:
    """C^R where the corrections at the two ends meet, so that the weights are no product."""
    size, order = len(C), len(rule.end_correction) - 1
    for second in steps_in(q, 0, newest + 1):
        for t in range(max(second, order + 1), min(second + 2 * order + 1, newest) + 1):
            for i, j in np.ndindex((size, size)):
                total = 0j
                for s in range(min(second, t - order), t + 1):
                    weight = h * _weight(rule, t - second, t - s)
                    left = tile_of_slots(t // WIDTH, s // WIDTH)
                    right = tile_of_slots(s // WIDTH, q)
                    for m in range(size):
                        value = continued_retarded(
                            B[m, j, right], B_conjugate[j, m, right], s, second
                        )
                        total += weight * get(A[i, m, left, t % WIDTH, RETARDED], s % WIDTH) * value
                pack = C[i, j, tile_of_slots(t // WIDTH, q), t % WIDTH, RETARDED]
                put(pack, second % WIDTH, total)


@helper
def _mixed_strip(
    C: Array, left: Array, B: Array, q: int, newest: int, h: float, strips: Array, sums: Array
) -> None:
    size, nodes = len(left), C.shape[2]
    for s, m, j in np.ndindex((newest + 1, size, size)):
        for node in steps_in(q, 0, nodes):
            put(strips[m, j, LESSER, s // WIDTH, s % WIDTH], node % WIDTH, B[s, m, node, j])
    for p in range(newest // WIDTH + 1):
        start = _row_start(p, nodes)
        for m, j, i in np.ndindex((size, size, size)):
            if m == 0:
                clear(sums[i, j])
            add_products(sums[i, j], left[i, m, start : start + p + 1], strips[m, j, LESSER])
        for t in steps_in(p, 0, newest + 1):
            for i, j in np.ndindex((size, size)):
                for node in steps_in(q, 0, nodes):
                    C[t, i, node, j] += h * get(sums[i, j, t % WIDTH], node % WIDTH)


@helper
def _weight(rule: _Rule, t: int, s: int) -> float:
    """Of the step s, in an integral from 0 to t."""
    order, correction = len(rule.end_correction) - 1, rule.end_correction
    if t <= order:
        return rule.start_weights[t, s] if s <= order else 0.0
    return 1 + gregory(correction, t - s) + gregory(correction, s) if s <= t else 0.0


@helper
def _has_ends(p: int, block: int) -> bool:
    """Whether any such weight in this tile differs from 1."""
    return block == 0 or block >= p - 1


@shared
def _row_start(p: int, nodes: int) -> int:
    """The first tile of block p in the packs of `pack_left`."""
    return tile_of_slots(p, 0) + p * len(blocks_of(0, nodes))
