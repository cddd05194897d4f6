"""Contour functions as matrices [function, (t, i), (t′, j)], a *panel* of a few steps at a time.

When all steps are wanted at once, the memory integrals are products of such matrices. These run
at the speed of the processor, where one step after the other waits for main memory.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, share_of
from hpcnegf.numerics.planes import merge
from hpcnegf.schemes.multistep.kernels.blocks import read_block, read_near_diagonal, write_block
from hpcnegf.schemes.multistep.kernels.tiles import RETARDED
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.right_factor import RightFactor
from hpcnegf.schemes.multistep.tile_store import TileStore

_PANEL_ROWS = 48
_SLAB_NUMBERS = 2**20


def slabs(G: TileStore) -> Iterator[slice]:
    """Parts of a batch whose matrices together take little memory."""
    nodes = 0 if G.mixed is None else len(G.grid.tau)
    length = max(_SLAB_NUMBERS // ((G.newest + 1) * (G.newest + 1 + nodes) * G.size**2), 1)
    return (slice(start, start + length) for start in range(0, G.count, length))


class Panels:
    """How the steps of a function are cut up, and the weights [t, t̄] that go with them."""

    def __init__(self, G: TileStore) -> None:
        self._rules, self.size = G.rules, G.size
        self.steps = range(G.newest + 1)
        length = max(_PANEL_ROWS // G.size, 8)
        starts = self.steps[self._rules.order + 1 :: length]
        self.all = [range(*ends) for ends in pairwise([0, *starts, len(self.steps)])]
        self.startup, *self.later = self.all
        self.near_lags = range(2 * len(self.startup))
        """Here the corrections at the two ends of an integral meet."""
        times = max(len(self.steps), len(self.near_lags))
        self._one_end = _by_lag(1 + self._rules.end_correction, 1.0, times)
        self._differences = _by_lag(-self._rules.wide_derivative[0], 0.0, times)

    def from_diagonal(self, rows: range) -> range:
        """The second times t′ ≥ t that lie after the start-up."""
        return self.steps[max(rows.start, self.startup.stop) :]

    def new_triangle(self, functions: int) -> RightFactor:
        """For the times t ≤ t′."""
        width = len(self.steps) * self.size
        return RightFactor(functions, width, width, below=self.size - 1)

    def corner(self, rows: range, columns: range) -> tuple[int, int]:
        return rows.start * self.size, columns.start * self.size

    def integrals(self, rows: range) -> Array:
        """The weights of ∫ dt̄ from 0 to t."""
        if rows.start < self.startup.stop:
            later = self.integrals(range(self.startup.stop, rows.stop))
            first = np.pad(self._rules.start, [(0, 0), (0, len(later))])
            return np.concatenate([first, later])
        weights = self.one_end(rows, range(rows.stop)).copy()
        weights[:, self.startup] += self._rules.end_correction
        return weights

    def slopes(self, rows: range) -> Array:
        """The weights of h·∂_t, over the same t̄."""
        weights = self.backward_differences(rows, range(rows.stop)).copy()
        if rows.start == 0:
            weights[: self.startup.stop, : self.startup.stop] = self._rules.derivative
        return weights

    def backward_differences(self, rows: range, columns: range) -> Array:
        return _cut(self._differences, rows, columns)

    def one_end(self, rows: range, columns: range) -> Array:
        """Gregory's weights for an integral that ends at t̄ = t and starts far before."""
        return _cut(self._one_end, rows, columns)

    def band(self, near: Array, rows: range) -> tuple[Array, Array]:
        """Lay out near[function, t′, t′ − t] in these rows, from the diagonal on. Also where."""
        columns = self.from_diagonal(rows)[: len(rows) + len(self.near_lags)]
        lags = np.subtract.outer(columns, rows).T
        values = near[:, np.array(columns) - self.startup.stop, lags.clip(0, self.near_lags[-1])]
        return as_matrix(values), self.spread(lags < len(self.near_lags))

    def spread(self, weights: Array) -> Array:
        """One entry for each pair of orbitals."""
        return weights.repeat(self.size, axis=0).repeat(self.size, axis=1)


class Matrices:
    """The components of some functions of a batch, or of the one that serves them all."""

    def __init__(self, function: TileStore, slab: slice) -> None:
        self._function, self._slab, self._size = function, slab, function.size
        self._tiles = share_of(function.tiles, slab)
        self._conjugate_tiles = share_of(function.conjugate.tiles, slab)
        self.count = len(self._tiles)

    def planes(
        self, component: int, rows: range, columns: range, weights: ArrayLike = 1.0
    ) -> Array:
        """Times weights[t, t′]. Above the diagonal, the retarded component goes on as −G^A."""
        out = np.empty((3, self.count, len(rows), self._size, len(columns) * self._size))
        factors = np.empty((len(rows), len(columns)))
        factors[...] = weights
        corner = rows.start, columns.start
        read_block(self._tiles, self._conjugate_tiles, component, *corner, factors, out)
        return out.reshape(3, self.count, len(rows) * self._size, -1)

    def read(self, component: int, rows: range, columns: range, weights: ArrayLike = 1.0) -> Array:
        return merge(self.planes(component, rows, columns, weights))

    def write(self, component: int, rows: range, columns: range, values: Array) -> None:
        """Store the part of `values` on and above the diagonal, as −values† below it."""
        shape = self.count, len(rows), self._size, len(columns), self._size
        write_block(self._tiles, component, rows.start, columns.start, values.reshape(shape))

    def near_diagonal(self, steps: range, first: range, second: range) -> Array:
        """[function, t, a, b]: the retarded component at (t − a, t − b), as far back as 0."""
        shape = self.count, len(steps), len(first), len(second), self._size, self._size
        out = np.empty(shape, complex)
        read_near_diagonal(self._tiles, self._conjugate_tiles, steps.start, out)
        return out

    def weigh_for_lesser(self, advanced: RightFactor, panels: Panels) -> None:
        """Add the correction of the end t̄ = 0 to −G^A(t̄, t′)."""
        rows, columns = panels.startup, panels.from_diagonal(panels.startup)
        weights = panels.integrals(columns)[:, : rows.stop].T
        advanced.write(*panels.corner(rows, columns), self.read(RETARDED, rows, columns, weights))

    def mixed(self, rows: range) -> Array:
        """[function, (t, i), (τ, j)], to read or write."""
        return self._flat(self._mixed_rows(rows))

    def mixed_times_matsubara(self, rows: range, B: TileStore) -> Array:
        """The rows of ∫ dτ̄ G^⌉(t, τ̄) B^M(τ̄ − τ)."""
        share = self._slab if B.count > 1 else slice(None)
        result = mixed.over_imaginary_time(self._mixed_rows(rows).swapaxes(0, 1), B, share)
        return self._flat(result.swapaxes(0, 1))

    def mixed_for_lesser(self, panels: Panels, sign: int) -> RightFactor:
        """The X in sign·(A∗G‡)^< = … + A^⌉ X."""
        axis, factor = self._function.axis, 1j * sign * self._function.statistics
        count, width, height = self.mixed(panels.steps).shape
        result = RightFactor(count, height, width)
        for rows in panels.all:
            weighed = mixed.weigh_reflected(axis, self._mixed_rows(rows))
            values = self._flat(factor * weighed.conj()).swapaxes(1, 2)
            result.write(0, rows.start * self._size, values)
        return result

    def _mixed_rows(self, rows: range) -> Array:
        assert self._function.mixed is not None
        return share_of(self._function.mixed, self._slab)[:, rows.start : rows.stop]

    def _flat(self, rows: Array) -> Array:
        return rows.reshape(len(rows), rows.shape[1] * self._size, -1)


def as_matrix(blocks: Array) -> Array:
    *batch, rows, columns, height, width = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*batch, rows * height, columns * width)


def _by_lag(first: Array, then: float, steps: int) -> Array:
    """A view [t, t′] of a function of t − t′, which is 0 for t < t′."""
    lags = np.arange(steps, -steps, -1)
    values = np.concatenate([[0.0], first, [then]]).take(lags + 1, mode="clip")
    return sliding_window_view(values, steps)[:0:-1]


def _cut(table: Array, rows: range, columns: range) -> Array:
    return table[rows.start : rows.stop, columns.start : columns.stop]
