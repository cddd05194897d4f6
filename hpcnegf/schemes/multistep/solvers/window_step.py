"""Steps in the window."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.numerics.compiled.lanes import PACK, WIDTH
from hpcnegf.schemes.multistep.kernels.exact_sum import by_lag
from hpcnegf.schemes.multistep.kernels.tiles import row_blocks
from hpcnegf.schemes.multistep.kernels.window_step import solve_window_steps
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.step_inputs import StepInputs, solve_shares


class WindowStep(StepInputs):
    def __init__(self, equation: Equation, step: int) -> None:
        G, kernel, count = equation.G, equation.kernel, equation.G.grid.order + 1
        if G.memory < 2 * count - 1:
            raise InputError(
                f"memory = {G.memory} is too short for order {G.grid.order}. Give at least "
                f"{2 * count - 1}."
            )
        super().__init__(equation, step)
        self.local = equation.local(step, count)
        self.rows = self.conjugate_rows = kernel.rows(step, self.lags, count)
        if kernel.partner is not None:
            self.conjugate_rows = kernel.partner.rows(step, self.lags, count)


def solve_in_window(steps: list[WindowStep], is_backlog: bool) -> None:
    parts = np.empty(5 * (0,), PACK)
    _solve(steps, is_backlog, np.empty(0), lambda start: parts)


def solve_and_sum(work: WindowStep, weights: Array) -> Array:
    """Also return `partial_sums_of_row`, without another visit to main memory."""
    size, step, lags = work.equation.G.size, work.step, work.lags
    blocks = len(row_blocks(step, lags))
    by_thread = {0: np.zeros((2, size, size, blocks, 2, 2, WIDTH))}

    def parts(start: int) -> Array:
        if start not in by_thread:
            by_thread[start] = np.zeros(by_thread[0].shape)
        numbers = by_thread[start]
        return np.ndarray(numbers.shape[:-2], PACK, numbers)

    _solve([work], False, weights, parts)
    return by_lag(reduce(np.add, by_thread.values()), step, lags)


def _solve(
    steps: list[WindowStep], is_backlog: bool, weights: Array, parts: Callable[[int], Array]
) -> None:
    first, G = steps[0], steps[0].equation.G
    G.move_to(steps[-1].step)
    G.writes += 1
    # Going back and forth, each pass begins with the functions that are still in the cache.
    direction = 1 if G.writes % 2 else -1
    inputs = [(step.rows, step.conjugate_rows, step.local, step.source) for step in steps]
    rows, conjugate_rows, local, source = map(_stack, zip(*inputs, strict=True))
    where = G.tiles, np.zeros(1, np.int64), first.step, first.lags, direction, is_backlog
    given = rows, conjugate_rows, *first.factors, local, source, *first.weights, weights
    # The threads take turns and not fixed shares, so that none waits for a slower one.
    solve_shares(G, first.lags, lambda start, _: solve_window_steps(*where, *given, parts(start)))


def _stack(arrays: tuple[Array, ...]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
