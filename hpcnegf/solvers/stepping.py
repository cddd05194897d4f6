"""One step after the start-up, on the contour or in the window."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.kernels.contour_step import solve_contour_step
from hpcnegf.kernels.lanes import PACK, WIDTH
from hpcnegf.kernels.window_step import solve_window_steps
from hpcnegf.parallel import threads
from hpcnegf.solvers import mixed
from hpcnegf.solvers.equation import Equation, share_of

_WORTH_THREADS = 300_000
"""Less work than this, some 0.2 ms, takes longer to hand over than to do."""


def solve_one_step(equation: Equation, step: int) -> None:
    G = equation.G
    G._require_writable(step)
    if step <= G._newest:
        G._require_holds(step, G._full_lags(step))
    if G._on_contour(step):
        work = _ContourStep(equation, step)
        G._move_to(step)
        G._writes += 1
        _share_out(G, work.lags, work)
    else:
        _solve_in_window([_WindowStep(equation, step)], is_backlog=False)


class Backlog:
    """The next steps of a function that nothing waits for, such as a G_k that only follows.

    The steps of one block of tiles are solved in a single pass over main memory. The result has
    the same bits whenever `solve` is called.
    """

    def __init__(self) -> None:
        self._steps: list[_WindowStep] = []

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, equation: Equation, step: int) -> None:
        """Take a copy of what this step needs. The backlog is solved when it is full."""
        G = equation.G
        if G._on_contour(step):
            solve_one_step(equation, step)
            return
        G._require_writable(step - len(self))
        self._steps.append(_WindowStep(equation, step))
        if (step + 1) % WIDTH == 0 or len(self) > G._memory:  # all stay in the window
            self.solve()

    def solve(self) -> None:
        steps, self._steps = self._steps, []
        if steps:
            _solve_in_window(steps, is_backlog=True)


class _Step:
    """What the functions of a batch share."""

    def __init__(self, equation: Equation, step: int) -> None:
        G, rules = equation.G, equation.G.grid._rules
        self.equation, self.step, self.lags = equation, step, G._full_lags(step)
        self.rate = 1j / G.grid.h * equation.metric
        self.factors = equation.sign * G.grid.h, self.rate, -1j * equation.metric
        self.weights = rules.derivative, rules.wide_derivative, rules.end_correction, rules.start
        equation.kernel._require_holds(step, self.lags)
        if equation.source is None:
            self.source = np.empty((1, 2, 0, G.size, G.size), complex)
        else:
            equation.source._require_holds(step, self.lags)
            self.source = equation.source._rows(step, self.lags, 1)


class _WindowStep(_Step):
    def __init__(self, equation: Equation, step: int) -> None:
        G, kernel, count = equation.G, equation.kernel, equation.G.grid.order + 1
        if G._memory < 2 * count - 1:
            raise InputError(
                f"memory = {G._memory} is too short for order {G.grid.order}. Give at least "
                f"{2 * count - 1}."
            )
        super().__init__(equation, step)
        self.local = equation.local(step, count)
        self.rows = self.conjugate_rows = kernel._rows(step, self.lags, count)
        if kernel._partner is not None:
            self.conjugate_rows = kernel._partner._rows(step, self.lags, count)


def _solve_in_window(steps: list[_WindowStep], is_backlog: bool) -> None:
    first, G = steps[0], steps[0].equation.G
    G._move_to(steps[-1].step)
    G._writes += 1
    # Going back and forth, each pass begins with the functions that are still in the cache.
    direction = 1 if G._writes % 2 else -1
    inputs = [(step.rows, step.conjugate_rows, step.local, step.source) for step in steps]

    def solve(start: int, stop: int) -> None:
        share = slice(start, stop)
        rows, conjugate_rows, local, source = (
            _stack([share_of(values, share) for values in by_step])
            for by_step in zip(*inputs, strict=True)
        )
        where = first.step, first.lags, direction, is_backlog
        given = rows, conjugate_rows, *first.factors, local, source
        solve_window_steps(G._tiles[share], *where, *given, *first.weights)

    _share_out(G, first.lags, solve)


def _stack(arrays: list[Array]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)


def _share_out(G: TwoTimeFunction, lags: int, solve: Callable[[int, int], None]) -> None:
    """`solve` takes some functions of the batch, and releases the GIL."""
    if G._count * lags**2 * G.size**3 > _WORTH_THREADS:
        threads.share_out(G._count, solve)
    elif G._count > 0:
        solve(0, G._count)


class _ContourStep(_Step):
    def __init__(self, equation: Equation, step: int) -> None:
        super().__init__(equation, step)
        self.local = equation.local(step, self.lags)
        self.tiles = [_in_double(K._tiles) for K in (equation.kernel, equation.kernel._conjugate)]

    def __call__(self, start: int, stop: int) -> None:
        G, share = self.equation.G, slice(start, stop)
        source, first_lesser = share_of(self.source, share), np.empty((0, G.size, G.size), complex)
        if G._mixed is not None:
            if G._keeps_all_mixed:
                row = self._solve_mixed(share)
            else:
                self._solve(share, source, first_lesser, retarded_only=True)
                row = self._propagate_mixed(share)
            G._mixed[share, G._mixed_row(self.step)] = row
            source, first_lesser = self._with_mixed_term(row, share), row[:, :, 0].copy()
        self._solve(share, source, first_lesser, retarded_only=False)

    def _solve(self, share: slice, source: Array, first_lesser: Array, retarded_only: bool) -> None:
        solve_contour_step(
            self.equation.G._tiles[share],
            self.step,
            retarded_only,
            *[share_of(tiles, share) for tiles in self.tiles],
            *self.factors,
            share_of(self.local, share),
            source,
            first_lesser,
            *self.weights,
        )

    def _propagate_mixed(self, share: slice) -> Array:
        """G^⌉(t) = i G^R(t, 0) η G^⌉(0) + G^R∗Σ^⌉∗G^M, which needs no history of G^⌉."""
        equation, step, G = self.equation, self.step, self.equation.G
        assert equation.source is None
        retarded = G._read_rows(step, step, self.lags, self.lags, share)[:, 0, ::-1]
        weights = (G.grid.h * G.grid._rules.integral(step))[:, None, None]
        kernel = share_of(mixed.mixed_rows(equation.kernel, G), share)[:, : self.lags]
        row = mixed.over_real_time(weights * retarded, kernel)
        row = mixed.each_over_imaginary_time(row, G, share)
        initial = mixed.mixed_rows(G, G)[share, 0].reshape(len(row), G.size, -1)
        return row + (1j * retarded[:, 0] @ equation.metric @ initial).reshape(row.shape)

    def _solve_mixed(self, share: slice) -> Array:
        """The new mixed row, from the equation in the first time."""
        equation, step = self.equation, self.step
        G, rules = equation.G, equation.G.grid._rules
        rows, kernel = mixed.mixed_rows(G, G)[share], mixed.mixed_rows(equation.kernel, G)
        retarded = share_of(equation.kernel._rows(step, self.lags, 1), share)[:, 0]
        by_lag: Array = (equation.sign * G.grid.h * rules.integral(step))[:, None, None] * retarded
        by_lag[:, : rules.order + 2] += rules.wide_derivative[0, :, None, None] * self.rate
        known = mixed.over_real_time(by_lag[:, :0:-1], rows[:, :step])
        known += mixed.over_imaginary_time(
            equation.sign * share_of(kernel, share)[:, step], G, share
        )
        if equation.source is not None:
            known += share_of(mixed.mixed_rows(equation.source, G), share)[:, step]
        diagonal = share_of(self.local, share)[:, 0] - by_lag[:, 0]
        if G.size == 1:
            return known * (1 / diagonal[:, None])
        flat = np.linalg.inv(diagonal) @ known.reshape(len(known), G.size, -1)
        return flat.reshape(known.shape)

    def _with_mixed_term(self, row: Array, share: slice) -> Array:
        """The source, plus the imaginary branch's share of (G∗K‡)^<."""
        equation, G = self.equation, self.equation.G
        kernel = share_of(mixed.mixed_rows(equation.kernel, G), share)[:, : self.lags]
        source = np.zeros((len(row), 2, self.lags, G.size, G.size), complex)
        sign = equation.sign * G.statistics
        source[:, 1, ::-1] = mixed.lesser_term(G.grid._axis, sign, row, kernel)
        if equation.source is not None:
            source += share_of(self.source, share)
        return source


def _in_double(tiles: Array) -> Array:
    return tiles if tiles.dtype.itemsize == PACK.itemsize else tiles.astype(PACK)
