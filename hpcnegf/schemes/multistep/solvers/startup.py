"""The steps 0…k at once, by collocation with polynomials of degree k.

For a fixed second time, the values at the k+1 first times solve one linear system. Arrays are
[function, t, t′, orbital, orbital], with the times in ascending order.
"""

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.numerics.axis import reflect
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.tile_store import TileStore


def solve_startup(equation: Equation) -> None:
    G, order = equation.G, equation.G.grid.order
    system = _Collocation(equation)
    retarded = system.retarded()
    lesser = system.lesser(retarded, system.mixed())
    a, b = order - np.array(np.triu_indices(order + 1))
    rows = np.stack([retarded[:, a, b], lesser[:, a, b]], axis=1)
    G.write_rows(order, order, order + 1, np.ascontiguousarray(rows))


class _Collocation:
    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.G = G = equation.G
        self.count = count = G.grid.order + 1
        self.is_differential = equation.source is None
        self.integral = G.grid.h * G.rules.start
        self.kernel = equation.sign * equation.kernel.square(count - 1, count)
        self.source = np.zeros((G.count, 2, count, count, G.size, G.size), complex)
        if equation.source is not None:
            self.source += equation.source.square(count - 1, count)
        local = equation.local(count - 1, count)[:, ::-1]
        derivative = 1j / G.grid.h * G.rules.derivative[:, :, None, None] * equation.metric
        self.operator = derivative + np.eye(count)[:, :, None, None] * local[:, :, None]

    def retarded(self) -> Array:
        """G^> − G^<, which continues G^R smoothly to t < t′."""
        jump = -1j * self.equation.metric
        columns = [self._solve(j, self.source[:, 0, :, j], jump) for j in range(self.count)]
        return np.stack(columns, axis=2)

    def mixed(self) -> Array:
        """Store the mixed rows, and return what the imaginary branch adds to the lesser source."""
        G, equation, count = self.G, self.equation, self.count
        if G.mixed is None:
            return np.zeros(())
        kernel = equation.sign * mixed.mixed_rows(equation.kernel, G)[:, :count].swapaxes(0, 1)
        source = mixed.over_imaginary_time(kernel, G).swapaxes(0, 1)
        if equation.source is not None:
            source = source + mixed.mixed_rows(equation.source, G)[:, :count]
        initial = 1j * G.statistics * reflect(G.require_matsubara()).swapaxes(1, 2)
        width = len(G.grid.tau) * G.size
        flat = self._solve(
            0,
            source.reshape(G.count, count, G.size, width),
            initial.reshape(G.count, G.size, width),
        )
        rows = G.mixed[:, :count] = flat.reshape(source.shape)
        return mixed.lesser_term(G.axis, G.statistics, kernel, rows).swapaxes(0, 1)

    def lesser(self, retarded: Array, from_imaginary_branch: Array) -> Array:
        history = np.einsum(
            "jl,...nlab,...jlcb->...njac", self.integral, self.kernel[:, 1], retarded.conj()
        )
        source = self.source[:, 1] + history + from_imaginary_branch
        first = self._solve(0, source[:, :, 0], _initial_lesser(self.G))
        others = [
            self._solve(0, source[:, :, j], -dagger(first[:, j])) for j in range(1, self.count)
        ]
        return np.stack([first, *others], axis=2)

    def _solve(self, start: int, source: Array, value_at_start: Array) -> Array:
        """[function, t]: the solution whose memory integral begins at the step `start`."""
        functions, count, size, width = source.shape
        weights = (self.integral - self.integral[start])[:, :, None, None]
        blocks = self.operator - weights * self.kernel[:, 0]
        if self.is_differential:
            blocks[:, start] = 0
            blocks[:, start, start] = np.eye(size)
            source = source.copy()
            source[:, start] = value_at_start
        matrix = blocks.swapaxes(2, 3).reshape(len(blocks), count * size, count * size)
        flat = np.linalg.solve(matrix, source.reshape(functions, count * size, width))
        return flat.reshape(source.shape)


def _initial_lesser(G: TileStore) -> Array:
    """From the thermal state or, without an imaginary branch, as the caller has set it."""
    if G.matsubara is None:
        return G.rows(0, 1, 1)[:, 1, 0]
    return 1j * G.statistics * G.matsubara[:, -1]
