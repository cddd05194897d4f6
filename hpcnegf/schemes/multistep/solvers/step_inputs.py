"""What a step takes, on the contour and in the window alike."""

from collections.abc import Callable

import numpy as np

from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.tile_store import TileStore


class StepInputs:
    """What the functions of a batch share."""

    def __init__(self, equation: Equation, step: int) -> None:
        G, rules = equation.G, equation.G.rules
        self.equation, self.step, self.lags = equation, step, G.full_lags(step)
        self.rate = 1j / G.grid.h * equation.metric
        self.factors = equation.sign * G.grid.h, self.rate, -1j * equation.metric
        self.weights = rules.derivative, rules.wide_derivative, rules.end_correction, rules.start
        equation.kernel.require_holds(step, self.lags)
        if equation.source is None:
            self.source = np.empty((1, 2, 0, G.size, G.size), complex)
        else:
            equation.source.require_holds(step, self.lags)
            self.source = equation.source.rows(step, self.lags, 1)


def solve_shares(G: TileStore, lags: int, solve: Callable[[int, int], None]) -> None:
    """`solve` takes some functions of the batch, and releases the GIL."""
    threads.share_out(G.count, solve, 8 * G.count * lags**2 * G.size**3)
