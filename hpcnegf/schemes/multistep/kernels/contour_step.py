"""One time step on the full contour, from the conjugate equation −i∂′G η + G D† − G∗K‡ = Q.

That equation ties the new slice G(t, t′) to itself and the kernel alone. The retarded part runs
from t′ = t down to 0, and the lesser part from G^<(t, 0) back up. A window cannot do this, as it
lacks that starting value; but where it can be done, the error is several times smaller.

Each direction passes once over the kernel's tiles, block by block. Within a block the values
depend on each other, and `recursion` takes over.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    DOUBLE_TILES,
    FLAG,
    INT,
    REAL,
    TILES,
    complexes,
    helper,
    kernel,
    reals,
)
from hpcnegf.numerics.compiled.lanes import (
    WIDTH,
    add_product,
    conjugate,
    get,
    load,
    put,
    splat,
    store,
    sum_lanes,
)
from hpcnegf.schemes.multistep.kernels.linear import eliminate
from hpcnegf.schemes.multistep.kernels.plan import (
    ACROSS_LESSER,
    ACROSS_RETARDED,
    ALONG_LESSER,
    ALONG_RETARDED,
    Sweep,
    clear,
    clear_sums,
    gregory,
    plan_sweep,
    stored,
)
from hpcnegf.schemes.multistep.kernels.recursion import (
    Recursion,
    plan_recursion,
    set_tables,
    solve_first,
    solve_positions,
    value_at,
)
from hpcnegf.schemes.multistep.kernels.sweep import (
    AHEAD,
    FAR_AHEAD,
    prefetch_row,
    take_back_diagonal,
)
from hpcnegf.schemes.multistep.kernels.tiles import (
    LESSER,
    RETARDED,
    slot_count,
    steps_in,
    tile_index,
)
from hpcnegf.schemes.multistep.kernels.turns import COUNTER, take_turn


@kernel(
    *(TILES, COUNTER, INT, FLAG, DOUBLE_TILES, DOUBLE_TILES, REAL, complexes(2), complexes(2)),
    *(complexes(4), complexes(5), complexes(3), reals(2), reals(2), reals(1), reals(2)),
)
def solve_contour_step(
    tiles: Array,
    turns: Array,
    step: int,
    retarded_only: bool,
    kernel_tiles: Array,
    conjugate_tiles: Array,
    scale: float,
    rate: Array,
    jump: Array,
    local: Array,
    source: Array,
    first_lesser: Array,
    derivative: Array,
    wide_derivative: Array,
    end_correction: Array,
    start_weights: Array,
) -> None:
    """Write the slice at a step above the order k.

    The arguments are those of `solve_window_steps`, but `local` goes back to t = 0.
    `first_lesser[function]` is G^<(t, 0). If it is empty, that follows from the older slices,
    which is right when the kernel has no mixed component. `retarded_only` leaves G^< zero.
    """
    size = tiles.shape[1]
    plan = plan_sweep(kernel_tiles, step, step + 1, end_correction, 0)
    recursion = plan_recursion(step, size, len(end_correction) - 1)
    start = np.zeros((size, size), np.complex128)
    for solved in range(len(tiles)):
        k = take_turn(turns)
        if k >= len(tiles):
            break
        G, D, Q = tiles[k], local[k % len(local)], source[k % len(source)]
        K, K_conjugate = kernel_tiles[k % len(kernel_tiles)], conjugate_tiles[k % len(kernel_tiles)]
        if solved == 0 or len(kernel_tiles) > 1:
            set_tables(
                recursion,
                plan,
                K,
                K_conjugate,
                scale,
                rate,
                derivative,
                wide_derivative,
                end_correction,
                start_weights,
            )
        for i in range(size):
            for j in range(size):
                start[i, j] = jump[i, j] + (Q[RETARDED, 0, i, j] if Q.shape[1] else 0j)
        _descend(plan, recursion, K_conjugate, D, Q, start, scale, end_correction)
        if not retarded_only:
            system, is_given = recursion.system, len(first_lesser) > 0
            if not is_given:
                _continue_column(
                    plan, system, G, K, D, Q, scale, rate, wide_derivative, end_correction
                )
            for i in range(size):
                for j in range(size):
                    start[i, j] = first_lesser[k, i, j] if is_given else system[i, size + j]
            _ascend(plan, recursion, K, D, Q, start, scale, end_correction)
        _store_row(recursion, G, step)


@helper
def _descend(
    plan: Sweep,
    recursion: Recursion,
    tiles: Array,
    local: Array,
    source: Array,
    start: Array,
    scale: float,
    end_correction: Array,
) -> None:
    """The retarded part. On the way it adds G^R(t, s) K‡^<(s, t′), s ≥ t′, to the lesser sums."""
    size, step, order = len(tiles), plan.newest, len(end_correction) - 1
    clear_sums(plan)
    solve_first(recursion, plan, RETARDED, local, source, start)
    for p in range(step // WIDTH, -1, -1):
        first, rows = p * WIDTH, min(step + 1 - p * WIDTH, WIDTH)
        newest = max(step - first - rows + 1, order + 1)
        solve_positions(recursion, plan, RETARDED, local, source, newest, step - first + 1)
        for element in range(size * size):
            m, i = divmod(element, size)
            for row in range(rows):
                lag = step - first - row
                value = scale * value_at(recursion, RETARDED, lag, i, m)
                weight = 1 + gregory(end_correction, lag)
                both_ends = weight + gregory(end_correction, first + row)
                put(plan.coefficients[ALONG_RETARDED, i, m, p], row, weight * value)
                put(plan.coefficients[ALONG_LESSER, i, m, p], row, both_ends * value)
                put(plan.coefficients[ACROSS_LESSER, i, m, p], row, -both_ends * value)
        for element in range(size * size):
            _add_along(plan, tiles, p, element // size, element % size)


@helper
def _ascend(
    plan: Sweep,
    recursion: Recursion,
    tiles: Array,
    local: Array,
    source: Array,
    start: Array,
    scale: float,
    end_correction: Array,
) -> None:
    """The lesser part, with the integrals over s < t′ that each block still lacks."""
    size, step, order = len(tiles), plan.newest, len(end_correction) - 1
    for p in range(step // WIDTH + 1):
        first, rows = p * WIDTH, min(step + 1 - p * WIDTH, WIDTH)
        for element in range(size * size):
            m, i = divmod(element, size)
            store(plan.coefficients[ACROSS_RETARDED, i, m, p], splat(0j))
        for m in range(size):
            for j in range(size):
                _add_across(plan, tiles, p, m, j)
            for i in range(size):
                sums, dots = plan.sums[LESSER, i, m, p], plan.dots[i, 0]
                for row in range(rows):
                    put(sums, row, get(sums, row) + sum_lanes(load(dots[row])))
                clear(dots)
        if p == 0:
            solve_first(recursion, plan, LESSER, local, source, start)
        solve_positions(recursion, plan, LESSER, local, source, max(first, order + 1), first + rows)
        for element in range(size * size):
            m, i = divmod(element, size)
            for row in range(rows):
                weight = scale * (1 + gregory(end_correction, first + row))
                value = weight * value_at(recursion, LESSER, first + row, i, m)
                put(plan.coefficients[ACROSS_RETARDED, i, m, p], row, value)


@helper
def _add_along(plan: Sweep, tiles: Array, p: int, m: int, j: int) -> None:
    for q in range(p + 1):
        tile = tiles[m, j, plan.route[p, q]]
        for i in range(len(tiles)):
            _prefetch_share(tiles, tile, p, q, i)
            along_retarded = plan.coefficients[ALONG_RETARDED, i, m, p]
            along_lesser = plan.coefficients[ALONG_LESSER, i, m, p]
            retarded, lesser = load(plan.sums[RETARDED, i, j, q]), load(plan.sums[LESSER, i, j, q])
            for row in range(WIDTH):
                factor = splat(get(along_retarded, row))
                retarded = add_product(retarded, factor, load(tile[row, RETARDED]))
                lesser = add_product(lesser, splat(get(along_lesser, row)), load(tile[row, LESSER]))
            store(plan.sums[RETARDED, i, j, q], retarded)
            store(plan.sums[LESSER, i, j, q], lesser)


@helper
def _add_across(plan: Sweep, tiles: Array, p: int, m: int, j: int) -> None:
    for q in range(p + 1):
        tile = tiles[m, j, plan.route[p, q]]
        for i in range(len(tiles)):
            _prefetch_share(tiles, tile, p, q, i)
            dots, retarded = plan.dots[i, 0], load(plan.coefficients[ACROSS_RETARDED, i, j, q])
            lesser = load(plan.coefficients[ACROSS_LESSER, i, j, q])
            for row in range(WIDTH):
                dot = add_product(load(dots[row]), retarded, conjugate(load(tile[row, RETARDED])))
                store(dots[row], add_product(dot, lesser, conjugate(load(tile[row, LESSER]))))
            if q == p:
                take_back_diagonal(plan, tile, dots, p, i, j)


@helper
def _prefetch_share(tiles: Array, tile: Array, p: int, q: int, i: int) -> None:
    """Matrices outgrow the cache. After one element's tiles of block p come the next one's."""
    left = (p + 1 - q) * tiles.strides[2]
    gap = tiles.strides[1] - (p + 1) * tiles.strides[2]
    row = i if len(tiles) > 1 else WIDTH
    while row < WIDTH:
        prefetch_row(tile[row], FAR_AHEAD + (gap if left <= FAR_AHEAD else 0))
        prefetch_row(tile[row], AHEAD + (gap if left <= AHEAD else 0))
        row += len(tiles)


@helper
def _continue_column(
    plan: Sweep,
    system: Array,
    G: Array,
    K: Array,
    local: Array,
    source: Array,
    scale: float,
    rate: Array,
    wide_derivative: Array,
    end_correction: Array,
) -> None:
    """Leave G^<(t, 0), from the equation in the first time, in system[:d, d:2d]."""
    size, step, slots = len(G), plan.newest, slot_count(G)
    for element in range(size * size):
        i, j = divmod(element, size)
        total = source[LESSER, step, i, j] if source.shape[1] else 0j
        for m in range(size):
            for lag in range(step + 1):
                weight = 1 + gregory(end_correction, lag) + gregory(end_correction, step - lag)
                factor = scale * weight * stored(plan, K[i, m], RETARDED, 0, lag)
                if lag < len(wide_derivative):
                    factor += wide_derivative[0, lag] * rate[i, m]
                if lag > 0:
                    block, row = divmod(step - lag, WIDTH)
                    total += factor * get(G[m, j, tile_index(slots, block, 0), row, LESSER], 0)
                elif m == j:
                    system[i, j] = local[0, i, j] - factor
        system[i, size + j] = total
    eliminate(system, size, 2 * size)


@helper
def _store_row(recursion: Recursion, G: Array, step: int) -> None:
    size, slots = len(G), slot_count(G)
    for element in range(size * size):
        i, j = divmod(element, size)
        for block in range(step // WIDTH + 1):
            packs = G[i, j, tile_index(slots, step // WIDTH, block), step % WIDTH]
            for t in steps_in(block, 0, step + 1):
                put(packs[RETARDED], t % WIDTH, value_at(recursion, RETARDED, step - t, i, j))
                put(packs[LESSER], t % WIDTH, value_at(recursion, LESSER, t, i, j))
