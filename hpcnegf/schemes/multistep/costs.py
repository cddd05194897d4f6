"""What the estimates of a run need of this scheme: the size of a window, and work to be timed."""

import math
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.slice import parts_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import store_of
from hpcnegf.numerics.compiled.lanes import PACK, WIDTH
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.multistep.points import probed_lesser
from hpcnegf.schemes.multistep.solvers.equation import dyson_equation
from hpcnegf.schemes.multistep.solvers.stepping import Backlog

STEPS_TOGETHER = WIDTH
"""How many steps functions that only follow make at once."""


def window_bytes(memory: int) -> int:
    """For each pair of orbitals."""
    slots = math.ceil(memory / WIDTH) + 1
    return slots * (slots + 1) * WIDTH * PACK.itemsize


class Workloads:
    """Each method prepares windows with so many `lags`, and returns work on a `batch` of them."""

    def __init__(self, grid: Grid, size: int) -> None:
        self._grid, self._size = grid, size

    def one_pass(self, lags: int, batch: int, mixed: bool, moved: int) -> Callable[[], None]:
        """Solve and add up a step, which lies `moved` steps beyond the full contour."""
        G, sigma = self._filled(lags, batch, mixed), self._filled(lags, None, mixed)
        weights, step = np.ones(batch), lags + moved
        store_of(sigma).move_to(step)

        def work() -> None:
            dyson(G, 0.5, sigma, step)
            for part in parts_of(G[step]).values():
                partial_sums(weights, part)

        return work

    def following(self, lags: int, batch: int) -> Callable[[], None]:
        """`STEPS_TOGETHER` steps in the window."""
        G, sigma = (store_of(self._filled(lags, count, mixed=False)) for count in (batch, None))
        equation, backlog = dyson_equation(G, TimeFunction(G.grid, 0.5), sigma, 0.0), Backlog()

        def work() -> None:
            for _ in range(STEPS_TOGETHER):
                sigma.move_to(sigma.newest + 1)
                backlog.add(equation, sigma.newest)

        return work

    def probing(self, lags: int, batch: int) -> Callable[[Array], Array]:
        """The probed lesser function, given an envelope."""
        G = store_of(self._filled(lags, batch, mixed=False))
        return lambda envelope: probed_lesser(G, lags, envelope)

    def _filled(self, lags: int, batch: int | None, mixed: bool) -> Window:
        G = Window(self._grid, lags, size=self._size, batch=batch, mixed=mixed)
        store = store_of(G)
        if batch is not None:
            store.keep_newest_mixed()
        store.move_to(lags)
        # Pages that were never written are all one page, which would stay in the cache.
        store.tiles.view(np.uint8).fill(0)
        if store.mixed is not None:
            store.mixed.fill(0)
        return G
