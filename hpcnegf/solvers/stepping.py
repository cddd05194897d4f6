"""One step after the start-up, on the contour or in the window."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.kernels.step import solve_step
from hpcnegf.parallel import threads
from hpcnegf.solvers import mixed
from hpcnegf.solvers.equation import Equation


def solve_one_step(equation: Equation, step: int) -> None:
    G, kernel, grid = equation.G, equation.kernel, equation.G.grid
    rules, order, lags = grid._rules, grid.order, G._full_lags(step)
    _require_inputs(equation, step, lags)
    local = equation.local(step, order + 1)
    G._move_to(step)
    rows = kernel._rows(step, lags, order + 1)
    conjugate_rows = (
        rows if kernel._partner is None else kernel._partner._rows(step, lags, order + 1)
    )
    if equation.source is not None:
        source = equation.source._rows(step, lags, 1)
    else:
        source = np.empty((1, 2, 0, G.size, G.size), complex)
    scale, rate, jump = equation.sign * grid.h, 1j / grid.h * equation.metric, -1j * equation.metric

    def solve(start: int, stop: int) -> None:
        share = slice(start, stop)
        given = _of(source, share)
        if G._mixed is not None:
            given = _solve_mixed(equation, step, share, _of(rows, share), _of(local, share), given)
        solve_step(
            G._tiles[share],
            step,
            lags,
            _of(rows, share),
            _of(conjugate_rows, share),
            scale,
            rate,
            jump,
            _of(local, share),
            given,
            rules.derivative,
            rules.wide_derivative,
            rules.end_correction,
            rules.start,
        )

    if G._count > 0:
        threads.share_out(G._count, solve)


def _of(values: Array, share: slice) -> Array:
    return values if len(values) == 1 else values[share]


def _require_inputs(equation: Equation, step: int, lags: int) -> None:
    G, order = equation.G, equation.G.grid.order
    is_truncated = not G._starts_at_zero or step > G._memory
    if is_truncated and G._memory < 2 * order + 1:
        raise InputError(
            f"memory = {G._memory} is too short for order {order}. Give at least {2 * order + 1}."
        )
    G._require_writable(step)
    if step <= G._newest:
        G._require_holds(step, lags)
    equation.kernel._require_holds(step, lags)
    if equation.source is not None:
        equation.source._require_holds(step, lags)


def _solve_mixed(
    equation: Equation, step: int, share: slice, kernel_rows: Array, local: Array, source: Array
) -> Array:
    """Store the new mixed row. Return the source, with the imaginary branch's lesser terms."""
    G, grid = equation.G, equation.G.grid
    order, axis, sign = grid.order, grid._axis, equation.sign
    own = mixed.mixed_rows(G, G)[share, : step + 1]
    kernel = _of(mixed.mixed_rows(equation.kernel, G), share)
    row = sign * kernel[:, step]

    weights = sign * grid.h * grid._rules.integral(step)[:, None, None]
    by_lag = weights * kernel_rows[:, 0, : step + 1]
    by_lag[:, : order + 2] += (
        1j / grid.h * grid._rules.wide_derivative[0, :, None, None] * equation.metric
    )
    known = mixed.over_real_time(by_lag[:, :0:-1], own[:, :step])
    known += mixed.over_imaginary_time(row, G, share)
    if equation.source is not None:
        known += _of(mixed.mixed_rows(equation.source, G), share)[:, step]
    diagonal = local[:, 0] - by_lag[:, 0]
    if G.size == 1:
        own[:, step] = known / diagonal[:, None]
    else:
        flat = np.linalg.inv(diagonal) @ known.reshape(len(own), G.size, -1)
        own[:, step] = flat.reshape(known.shape)

    # The lags up to k obey the conjugate equation, so there G and the kernel change places.
    near = step - order
    terms = np.zeros((len(own), 2, step + 1, G.size, G.size), complex)
    by_time = terms[:, 1, ::-1]
    by_time[:, :near] = mixed.lesser_term(axis, G.statistics, row, own[:, :near])
    by_time[:, near:] = mixed.lesser_term(
        axis, sign * G.statistics, own[:, step], kernel[:, near : step + 1]
    )
    if equation.source is not None:
        terms += source
    return terms
