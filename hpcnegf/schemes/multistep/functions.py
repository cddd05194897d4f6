"""The scheme's two-time functions, on the full contour and in a moving window."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import Step
from hpcnegf.greens.slice import Parts, Slice, partner_of, parts_of, shape_of, wrap
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, function_of, store_of
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.multistep.solvers import convolution, dyson, extrapolation, free
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.tile_store import TileStore


class ContourFunction(TwoTimeFunction):
    """The Matsubara, retarded, lesser and mixed components at the steps 0 to `steps`, all zero.

    `size` is the matrix dimension. `batch` makes that many functions in one, such as the G_k.
    """

    def __init__(
        self,
        grid: Grid,
        steps: int,
        *,
        size: int = 1,
        statistics: int = FERMION,
        batch: int | None = None,
    ) -> None:
        steps = arguments.whole("steps", steps, 0)
        super().__init__(MultistepStore.on_full_contour(grid, steps, size, statistics, batch))

    @property
    def steps(self) -> int:
        """The last step."""
        return store_of(self).newest


class Window(TwoTimeFunction):
    """G(t, t′) for both times within `memory` steps of the newest, all zero at first.

    Writing or solving the step after the newest moves the window on. It starts at t = 0, and up
    to step `memory` it is a function on the full contour; then it drops the mixed component.
    With `newest` it starts there instead, with a full past and no imaginary branch.

    An older slice is shorter by its age, because the solvers read only that triangle.
    `whole_slices` keeps so many older ones at full length. `mixed=False` leaves out the mixed
    component, which is exact if the self-energy is zero on the imaginary branch.
    `dtype=numpy.complex64` halves the storage; the arithmetic stays in double precision.
    """

    def __init__(
        self,
        grid: Grid,
        memory: int,
        *,
        size: int = 1,
        statistics: int = FERMION,
        batch: int | None = None,
        newest: int | None = None,
        whole_slices: int = 0,
        mixed: bool = True,
        dtype: DTypeLike = np.complex128,
    ) -> None:
        memory = arguments.whole("memory", memory, 0)
        store = MultistepStore(
            grid,
            "Window",
            moves=True,
            memory=memory,
            span=memory + arguments.whole("whole_slices", whole_slices, 0),
            newest=min(grid.order, memory) if newest is None else _whole_step(newest),
            starts_at_zero=newest is None,
            size=size,
            statistics=statistics,
            batch=batch,
            mixed=mixed,
            dtype=dtype,
        )
        super().__init__(store)

    @staticmethod
    def from_function(
        G: TwoTimeFunction,
        memory: int,
        step: int | None = None,
        *,
        whole_slices: int = 0,
        dtype: DTypeLike = np.complex128,
    ) -> Window:
        """Take over from a contour function or another window, at `step` or else its last."""
        source = store_of(G)
        step = source.newest if step is None else step
        source.require_holds(step, memory + 1)
        window = Window(
            G.grid,
            memory,
            size=G.size,
            statistics=G.statistics,
            batch=G.batch,
            newest=step,
            whole_slices=whole_slices,
            dtype=dtype,
        )
        target = store_of(window)
        for held in range(max(target.oldest, source.oldest), step + 1):
            window[held] = _padded(G[held], target.lags(held))
        return window

    @property
    def memory(self) -> int:
        return store_of(self).memory

    @property
    def newest(self) -> int:
        """The newest step."""
        return store_of(self).newest


class MultistepStore(TileStore):
    """The tiles together with their solvers."""

    def dyson(self, H: TimeFunction, sigma: Self, step: Step, mu: float, metric: Array) -> None:
        dyson.solve(Equation(self, sigma, 1, metric, hamiltonian=H, mu=mu), step)

    def vie2(self, F: Self, Q: Self, step: Step) -> None:
        dyson.solve(Equation(self, F, -1, np.zeros((self.size,) * 2, complex), source=Q), step)

    def set_free(self, H: TimeFunction, step: Step, mu: float) -> None:
        free.set_free(self, H, step, mu)

    def convolve(
        self, B: Self, f: TimeFunction | None, step: Step, check: bool, conjugate: bool
    ) -> Parts:
        return convolution.convolve(self, B, f, step, check, conjugate)

    def convolve_throughout(
        self, B: Self, f: TimeFunction | None, hermitian: bool
    ) -> ContourFunction:
        return function_of(convolution.convolve_throughout(self, B, f, hermitian), ContourFunction)

    def convolution_density_matrix(self, B: Self, step: int) -> Array:
        return convolution.convolution_density_matrix(self, B, step)

    def extrapolate(self, step: int) -> Slice:
        return extrapolation.extrapolate(self, step)


def _whole_step(step: int) -> int:
    if not isinstance(step, int | np.integer):
        raise InputError(f"newest = {step!r} is not a step. Give a whole number.")
    return int(step)


def _padded(source: Slice, lags: int) -> Slice:
    """The real-time components, with zeros for the lags that `source` lacks."""

    def fit(one: Slice, partner: Slice | None = None) -> Slice:
        missing = max(lags - shape_of(one)[-3], 0)
        padding = [(0, 0)] * (len(shape_of(one)) - 3) + [(0, missing), (0, 0), (0, 0)]
        parts = {name: np.pad(parts_of(one)[name], padding) for name in ("retarded", "lesser")}
        return wrap(one.grid, one.step, one.statistics, parts, partner)

    return fit(source, None if partner_of(source) is None else fit(source.conjugate))
