"""One step after the start-up, on the contour or in the window."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.kernels.contour_step import solve_contour_step
from hpcnegf.kernels.lanes import PACK
from hpcnegf.kernels.window_step import solve_window_step
from hpcnegf.parallel import threads
from hpcnegf.solvers import mixed
from hpcnegf.solvers.equation import Equation, share_of

_WORTH_THREADS = 300_000
"""Less work than this, some 0.2 ms, takes longer to hand over than to do."""


def solve_one_step(equation: Equation, step: int) -> None:
    G = equation.G
    on_contour = G._starts_at_zero and step <= G._memory
    shortest = 2 * G.grid.order + 1
    if not on_contour and G._memory < shortest:
        raise InputError(
            f"memory = {G._memory} is too short for order {G.grid.order}. Give at least {shortest}."
        )
    G._require_writable(step)
    for given in (equation.kernel, equation.source, G if step <= G._newest else None):
        if given is not None:
            given._require_holds(step, G._full_lags(step))
    work = _ContourStep(equation, step) if on_contour else _WindowStep(equation, step)
    G._move_to(step)
    if G._count * work.lags**2 * G.size**3 > _WORTH_THREADS:
        threads.share_out(G._count, work)
    elif G._count > 0:
        work(0, G._count)


class _Step:
    """What the functions of a batch share. A call solves some of them, and releases the GIL."""

    def __init__(self, equation: Equation, step: int) -> None:
        G, rules = equation.G, equation.G.grid._rules
        self.equation, self.step, self.lags = equation, step, G._full_lags(step)
        self.rate = 1j / G.grid.h * equation.metric
        self.factors = equation.sign * G.grid.h, self.rate, -1j * equation.metric
        self.weights = rules.derivative, rules.wide_derivative, rules.end_correction, rules.start
        if equation.source is None:
            self.source = np.empty((1, 2, 0, G.size, G.size), complex)
        else:
            self.source = equation.source._rows(step, self.lags, 1)


class _WindowStep(_Step):
    def __init__(self, equation: Equation, step: int) -> None:
        super().__init__(equation, step)
        kernel, count = equation.kernel, equation.G.grid.order + 1
        self.local = equation.local(step, count)
        # Going back and forth, each pass begins with the functions that are still in the cache.
        self.direction = 1 if equation.G._writes % 2 else -1
        self.rows = self.conjugate_rows = kernel._rows(step, self.lags, count)
        if kernel._partner is not None:
            self.conjugate_rows = kernel._partner._rows(step, self.lags, count)

    def __call__(self, start: int, stop: int) -> None:
        share = slice(start, stop)
        solve_window_step(
            self.equation.G._tiles[share],
            self.step,
            self.lags,
            self.direction,
            share_of(self.rows, share),
            share_of(self.conjugate_rows, share),
            *self.factors,
            share_of(self.local, share),
            share_of(self.source, share),
            *self.weights,
        )


class _ContourStep(_Step):
    def __init__(self, equation: Equation, step: int) -> None:
        super().__init__(equation, step)
        self.local = equation.local(step, self.lags)
        self.tiles = [_in_double(K._tiles) for K in (equation.kernel, equation.kernel._conjugate)]

    def __call__(self, start: int, stop: int) -> None:
        G, share = self.equation.G, slice(start, stop)
        if G._mixed is None:
            source, first_lesser = (
                share_of(self.source, share),
                np.empty((0, G.size, G.size), complex),
            )
        else:
            row = self._solve_mixed(share)
            source, first_lesser = self._with_mixed_term(row, share), row[:, :, 0].copy()
        solve_contour_step(
            G._tiles[share],
            self.step,
            *[share_of(tiles, share) for tiles in self.tiles],
            *self.factors,
            share_of(self.local, share),
            source,
            first_lesser,
            *self.weights,
        )

    def _solve_mixed(self, share: slice) -> Array:
        """Store and return the new mixed row, from the equation in the first time."""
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
            rows[:, step] = known * (1 / diagonal[:, None])
        else:
            flat = np.linalg.inv(diagonal) @ known.reshape(len(known), G.size, -1)
            rows[:, step] = flat.reshape(known.shape)
        return rows[:, step]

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
