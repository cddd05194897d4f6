"""A step on the full contour: the mixed component first, as the lesser one starts from it."""

import numpy as np

from hpcnegf.arrays import Array, share_of
from hpcnegf.schemes.multistep.kernels.contour_step import solve_contour_step
from hpcnegf.schemes.multistep.kernels.tiles import in_double
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.step_inputs import StepInputs


class ContourStep(StepInputs):
    """A call solves some functions of the batch."""

    def __init__(self, equation: Equation, step: int) -> None:
        super().__init__(equation, step)
        self.local = equation.local(step, self.lags)
        self.tiles = [in_double(K.tiles) for K in (equation.kernel, equation.kernel.conjugate)]
        self._turns = np.zeros(1, np.int64)

    def __call__(self, start: int, stop: int) -> None:
        G, share = self.equation.G, slice(start, stop)
        source, unknown = share_of(self.source, share), np.empty((0, G.size, G.size), complex)
        if G.mixed is None:  # with no Python in between, threads can take turns
            self._solve(slice(None), self.source, unknown, turns=self._turns)
            return
        if G.keeps_all_mixed:
            row = self._solve_mixed(share)
        else:
            self._solve(share, source, unknown, retarded_only=True)
            row = self._propagate_mixed(share)
        G.mixed[share, G.mixed_row(self.step)] = row
        self._solve(share, self._with_mixed_term(row, share), row[:, :, 0].copy())

    def _solve(
        self,
        share: slice,
        source: Array,
        first_lesser: Array,
        *,
        retarded_only: bool = False,
        turns: Array | None = None,
    ) -> None:
        solve_contour_step(
            self.equation.G.tiles[share],
            np.zeros(1, np.int64) if turns is None else turns,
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
        retarded = G.read_rows(step, step, self.lags, self.lags, share)[:, 0, ::-1]
        weights = (G.grid.h * G.rules.integral(step))[:, None, None]
        kernel = share_of(mixed.mixed_rows(equation.kernel, G), share)[:, : self.lags]
        row = mixed.over_real_time(weights * retarded, kernel)
        row = mixed.each_over_imaginary_time(row, G, share)
        initial = mixed.mixed_rows(G, G)[share, 0].reshape(len(row), G.size, -1)
        return row + (1j * retarded[:, 0] @ equation.metric @ initial).reshape(row.shape)

    def _solve_mixed(self, share: slice) -> Array:
        """The new mixed row, from the equation in the first time."""
        equation, step = self.equation, self.step
        G, rules = equation.G, equation.G.rules
        rows, kernel = mixed.mixed_rows(G, G)[share], mixed.mixed_rows(equation.kernel, G)
        retarded = share_of(equation.kernel.rows(step, self.lags, 1), share)[:, 0]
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
        source[:, 1, ::-1] = mixed.lesser_term(G.axis, sign, row, kernel)
        if equation.source is not None:
            source += share_of(self.source, share)
        return source
