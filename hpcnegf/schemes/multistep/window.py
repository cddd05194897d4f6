"""Functions on a moving window of two times."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from hpcnegf import arguments
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import Grid
from hpcnegf.greens.slice import Slice
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.multistep.two_time import TwoTimeFunction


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
        super().__init__(
            grid,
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
        step = G._newest if step is None else step
        G._require_holds(step, memory + 1)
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
        for held in range(max(window._oldest, G._oldest), step + 1):
            window[held] = _padded(G[held], window._lags(held))
        return window

    @property
    def memory(self) -> int:
        return self._memory

    @property
    def newest(self) -> int:
        """The newest step."""
        return self._newest

    def _extent(self) -> str:
        return f"memory {self._memory}, {super()._extent()}"

    def _require_writable(self, step: int) -> None:
        if step != self._newest + 1:
            try:
                self._require_holds(step)
            except InputError as error:
                raise InputError(f"{error} A window moves on by one step at a time.") from None

    def _move_to(self, step: int) -> None:
        self._newest = max(self._newest, int(step))
        if step > self._memory and self._mixed is not None:
            self._drop_mixed()

    def _drop_mixed(self) -> None:
        self._mixed, self._convolvers, self._last_read = None, {}, None

    def _keep_newest_mixed(self) -> None:
        """After the start-up, hold the mixed component for the newest step alone.

        That is enough for the solution of a Dyson equation, if it is no kernel or factor itself.
        """
        if self._mixed is not None:
            count, rows, *shape = self._mixed.shape
            self._mixed = np.zeros((count, min(rows, self.grid.order + 2), *shape), complex)

    def _forget_start(self, newest: int) -> None:
        """Become a window with a full past that ends at `newest`, to be filled afresh."""
        self._starts_at_zero, self._newest = False, newest
        self._matsubara = self._partner = None
        self._drop_mixed()


def _whole_step(step: int) -> int:
    if not isinstance(step, int | np.integer):
        raise InputError(f"newest = {step!r} is not a step. Give a whole number.")
    return int(step)


def _padded(source: Slice, lags: int) -> Slice:
    """The real-time components, with zeros for the lags that `source` lacks."""

    def fit(one: Slice, partner: Slice | None = None) -> Slice:
        missing = max(lags - one._shape[-3], 0)
        padding = [(0, 0)] * (len(one._shape) - 3) + [(0, missing), (0, 0), (0, 0)]
        parts = {name: np.pad(one._parts[name], padding) for name in ("retarded", "lesser")}
        return Slice._of(one.grid, one.step, one.statistics, parts, partner)

    return fit(source, None if source._partner is None else fit(source.conjugate))
