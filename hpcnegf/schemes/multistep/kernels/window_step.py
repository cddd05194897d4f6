"""Time steps in the window of iη ∂G + D(t) G − K∗G = Q, for a batch of functions.

This is the Dyson equation for η = 1, D = μ − H and K = Σ, and the Volterra equation for η = 0,
D = 1 and K = −F. Lags above the order k come from backward differences in the first time and
the sums of `sweep`; the others from `near_lags`.
"""

import cmath

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    FLAG,
    INT,
    REAL,
    TILES,
    complexes,
    helper,
    kernel,
    packs,
    reals,
)
from hpcnegf.numerics.compiled.lanes import WIDTH, add_product, load, splat, store
from hpcnegf.schemes.multistep.kernels.exact_sum import accumulate_row
from hpcnegf.schemes.multistep.kernels.linear import eliminate
from hpcnegf.schemes.multistep.kernels.near_lags import (
    set_lesser_lines,
    set_retarded_system,
    solve_lesser,
    solve_retarded,
)
from hpcnegf.schemes.multistep.kernels.plan import (
    ACROSS,
    Sweep,
    new_packs,
    of_step,
    plan_sweep,
    read,
    set_coefficients,
    stored,
    write,
)
from hpcnegf.schemes.multistep.kernels.sweep import correct_oldest_lags, finish_sweep, sweep
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED
from hpcnegf.schemes.multistep.kernels.turns import COUNTER, take_turn


@kernel(
    *(TILES, COUNTER, INT, INT, INT, FLAG),
    *(complexes(6), complexes(6), REAL, complexes(2), complexes(2), complexes(5), complexes(6)),
    *(reals(2), reals(2), reals(1), reals(2), reals(1), packs(5)),
)
def solve_window_steps(
    tiles: Array,
    turns: Array,
    step: int,
    lags: int,
    direction: int,
    is_backlog: bool,
    kernel_rows: Array,
    conjugate_rows: Array,
    scale: float,
    rate: Array,
    jump: Array,
    local: Array,
    source: Array,
    derivative: Array,
    wide_derivative: Array,
    end_correction: Array,
    start_weights: Array,
    weights: Array,
    parts: Array,
) -> None:
    """Write the slices from `step` on, of at least 2k+2 lags, from the older ones.

    The rows, `local` and `source` have a first axis of steps. Only a backlog has more than one,
    within one block; how it is cut up does not change a bit of the result.
    The rows are the newest k+1 of K and K‡, up to the factor scale/h. `rate` is iη/h and `jump`
    is −iη. `local[:, function, lag]` is D, and `source[:, function, component, lag]` is Q, or has
    no lags. Wherever there is only one function, it serves the whole batch. `direction` is the
    order in which the batch is solved, ±1. Threads may call this at once with the same `turns`,
    which starts at 0: each then solves as many functions as it gets to. If there are `weights`,
    the new rows are added to the `parts` of an exact sum while they are at hand.
    """
    steps, size, order = len(local), tiles.shape[1], len(end_correction) - 1
    plans = plan_sweep(tiles, step, lags, end_correction, steps if is_backlog else 0)
    blocks, unknowns = plans.sums.shape[3], (order + 1) * size
    new, nothing = new_packs(2, size, size, blocks), new_packs(2, size, size, blocks)
    lines = new_packs(2 * steps * (order + 1), size, size, blocks)
    lesser_lines = lines.reshape(steps, order + 1, 2, size, size, blocks)
    retarded_systems = np.zeros((steps, unknowns, unknowns), np.complex128)
    system = np.zeros((unknowns, unknowns + size), np.complex128)
    differences = np.zeros((order + 2, size, size), np.complex128)
    for lag in range(order + 2):
        for i in range(size):
            for j in range(size):
                differences[lag, i, j] = wide_derivative[0, lag] * rate[i, j]

    prepared = -1
    for _ in range(len(tiles)):
        turn = take_turn(turns)
        if turn >= len(tiles):
            break
        k = turn if direction > 0 else len(tiles) - 1 - turn
        G, shared = tiles[k], k % kernel_rows.shape[1]
        for n in range(0 if shared == prepared else steps):
            plan, K, Kc = of_step(plans, n), kernel_rows[n, shared], conjugate_rows[n, shared]
            set_coefficients(plan, K, 1, scale, end_correction, differences)
            set_retarded_system(
                retarded_systems[n], K, Kc, lags, scale, rate, derivative, start_weights
            )
            set_lesser_lines(
                plan, lesser_lines[n], K, Kc, scale, rate, wide_derivative, end_correction
            )
        prepared = shared
        if not cmath.isfinite(stored(plans, G[0, 0], LESSER, 0, 0)):
            _store_row(plans, G, nothing)  # a failed attempt would spoil this one, as 0·NaN is NaN
        sweep(plans, G)
        for n in range(steps):
            plan, K = of_step(plans, n), kernel_rows[n, shared]
            D, Q = local[n, k % local.shape[1]], source[n, k % source.shape[1]]
            finish_sweep(plan, G)
            correct_oldest_lags(plan, G, G, K, scale, end_correction, start_weights, order + 1)
            _add_source(plan, Q)
            _invert_diagonal(system, D[0], differences[0], K, scale * (1 + end_correction[0]))
            _solve_far_lags(plan, new, system, order)
            solve_retarded(plan, new, system, retarded_systems[n], D, Q, jump)
            solve_lesser(plan, new, system, lesser_lines[n], D, Q)
            _store_row(plan, G, new)
        if len(weights):
            accumulate_row(parts, weights[k], new)


@helper
def _add_source(plan: Sweep, source: Array) -> None:
    size = source.shape[2]
    for index in range(2 * size * size):
        component, i, j = index // size**2, index // size % size, index % size
        line = plan.sums[component, i, j]
        for lag in range(source.shape[1]):
            lane = plan.newest - lag
            write(line, lane, read(line, lane) + source[component, lag, i, j])


@helper
def _invert_diagonal(
    system: Array, local: Array, difference: Array, rows: Array, weight: float
) -> None:
    """Leave the inverse of what multiplies G(0, j) in system[:d, d:2d]."""
    size = len(local)
    for i in range(size):
        for j in range(size):
            system[i, j] = local[i, j] - difference[i, j] - weight * rows[RETARDED, 0, i, j]
            system[i, size + j] = 1.0 * (i == j)
    eliminate(system, size, 2 * size)


@helper
def _solve_far_lags(plan: Sweep, new: Array, inverse: Array, order: int) -> None:
    """Set the lags above k, and zero every other lane."""
    size, blocks = new.shape[1], new.shape[3]
    for element in range(size * size):
        i, j = divmod(element, size)
        for block in range(blocks):
            retarded = lesser = splat(0j)
            for m in range(size):
                factor = splat(inverse[i, size + m])
                retarded = add_product(retarded, factor, load(plan.sums[RETARDED, m, j, block]))
                lesser = add_product(lesser, factor, load(plan.sums[LESSER, m, j, block]))
                lesser = add_product(lesser, factor, load(plan.sums[ACROSS, m, j, block]))
            store(new[RETARDED, i, j, block], retarded)
            store(new[LESSER, i, j, block], lesser)
        for component in range(2):
            for lane in range(plan.newest - plan.lags + 1):
                write(new[component, i, j], lane, 0j)
            for lane in range(plan.newest - order, blocks * WIDTH):
                write(new[component, i, j], lane, 0j)


@helper
def _store_row(plan: Sweep, tiles: Array, new: Array) -> None:
    size = len(tiles)
    p, row = divmod(plan.newest, WIDTH)
    for element in range(size * size):
        i, j = divmod(element, size)
        for q in range(p + 1):
            pair = tiles[i, j, plan.route[p, q], row]
            store(pair[RETARDED], load(new[RETARDED, i, j, q]))
            store(pair[LESSER], load(new[LESSER, i, j, q]))
