"""A rank's G_k, as one batch in a window."""

from collections.abc import Sequence

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.scheme import Points
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.kernels.diagonals import add_probed_lesser
from hpcnegf.schemes.multistep.kernels.exact_sum import partial_sums_of_row
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED
from hpcnegf.schemes.multistep.solvers.equation import Equation, dyson_equation
from hpcnegf.schemes.multistep.solvers.stepping import Backlog
from hpcnegf.schemes.multistep.solvers.window_step import WindowStep, solve_and_sum
from hpcnegf.schemes.multistep.tile_store import TileStore


class WindowPoints(Points):
    def __init__(
        self, G: TwoTimeFunction, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> None:
        self.function, self._H, self._kernel, self._weights = G, H, kernel, weights
        self._store: TileStore = store_of(G)
        self._store.keep_newest_mixed()
        self._backlog = Backlog()
        # In the window a row is added up while it is solved.
        self._summed: dict[int, Array] = {}

    def solve(self, steps: Sequence[Step], mu: float) -> None:
        step = steps[-1]
        if step is MATSUBARA or self._store.on_contour(step) or self._weights is None:
            dyson(self.function, self._H, self._kernel, step, mu=mu)
        else:
            work = WindowStep(self._equation(mu), step)
            self._summed = {step: solve_and_sum(work, self._weights)}

    def partial_sums(self, step: Step) -> Parts:
        store, weights = self._store, self._weights
        assert weights is not None
        if step is MATSUBARA:
            return {"matsubara": partial_sums(weights, store.require_matsubara())}
        rows = self._summed.get(step)
        if rows is None:
            rows = partial_sums_of_row(weights, store.tiles, step, store.lags(step))
        parts = {"retarded": rows[:, 0], "lesser": rows[:, 1]}
        if store.mixed is not None:
            mixed = store.mixed[:, store.mixed_row(step)]
            parts["mixed"] = partial_sums(weights, mixed).swapaxes(1, 2)
        return parts

    def follow(self, steps: Sequence[Step], mu: float) -> None:
        if steps[-1] is MATSUBARA or self._store.in_startup(steps[-1]):
            self.solve(steps, mu)
        else:
            self._backlog.add(self._equation(mu), steps[-1])

    @property
    def behind(self) -> int:
        return len(self._backlog)

    def catch_up(self) -> None:
        self._backlog.solve()

    @property
    def newest(self) -> int:
        return self._store.newest

    def density_matrices(self, step: int) -> Array:
        return -1j * self._store.rows(step, 1, 1)[:, 1, 0]

    def probed_lesser(self, n: int, envelope: Array, W: Array | None = None) -> Array:
        return probed_lesser(self._store, n, envelope, W)

    def probed_retarded(self, n: int, envelope: Array, W: Array) -> Array:
        return probed_lesser(self._store, n, envelope, W, RETARDED)

    def _equation(self, mu: float) -> Equation:
        return dyson_equation(self._store, self._H, store_of(self._kernel), mu)


def probed_lesser(
    G: TileStore, step: int, envelope: Array, W: Array | None = None, part: int = LESSER
) -> Array:
    G.require_holds(step, len(envelope))
    by_lag = np.zeros((G.count, len(envelope)), complex)

    def add_up(start: int, stop: int) -> None:
        if W is None:
            add_probed_lesser(G.tiles[start:stop], step, envelope, by_lag[start:stop], part)
            return
        for k, a, b in np.argwhere(np.broadcast_to(W, (stop - start, *W.shape))):
            element = np.zeros((1, len(envelope)), complex)
            add_probed_lesser(
                G.tiles[start + k, a, b][None, None, None], step, envelope, element, part
            )
            by_lag[start + k] += W[a, b] * element[0]

    threads.share_out(len(by_lag), add_up)
    return by_lag
