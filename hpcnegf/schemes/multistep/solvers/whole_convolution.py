"""A∗B at all steps after the start-up, with the weights and so the results of `convolution`."""

import numpy as np

from hpcnegf.arrays import Array, share_of
from hpcnegf.numerics.compiled.lanes import WIDTH
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.kernels.contour_product import left_shape, multiply, pack_left
from hpcnegf.schemes.multistep.kernels.tiles import aligned, in_double
from hpcnegf.schemes.multistep.solvers.matrices import Matrices, Panels, slabs
from hpcnegf.schemes.multistep.solvers.mixed import weigh_reflected
from hpcnegf.schemes.multistep.tile_store import TileStore

Pair = tuple[TileStore, TileStore]
"""A function and its conjugate."""


def convolve_after_startup(C: TileStore, A: TileStore, B: Pair) -> None:
    """It spoils the steps of the start-up."""
    panels = Panels(C)
    for slab in slabs(C):
        if C.mixed is not None:
            result, first = Matrices(C, slab), Matrices(A, slab)
            for rows in panels.later:
                result.mixed(rows)[...] = first.mixed_times_matsubara(rows, B[0])
        _add_real_times(C, A, B, slab)


def _add_real_times(C: TileStore, A: TileStore, B: Pair, slab: slice) -> None:
    grid, newest = C.grid, C.newest
    weights = C.rules.end_correction, C.rules.start

    def mixed(function: TileStore) -> Array:
        if C.mixed is None or function.mixed is None:  # as one with no nodes
            return np.empty((1, 1, C.size, 0, C.size), complex)
        return share_of(function.mixed, slab)

    a, b, b_conjugate = (in_double(share_of(function.tiles, slab)) for function in (A, *B))
    left = aligned(left_shape(len(a), C.size, newest, mixed(C).shape[3]))
    weighed = mixed(A)
    if C.mixed is not None:
        weighed = weigh_reflected(C.axis, weighed)
    pack_left(a, np.ascontiguousarray(weighed), newest, *weights, left)
    jobs = len(C.tiles[slab]) * (newest // WIDTH + 1)
    result = C.tiles[slab], mixed(C), np.zeros(1, np.int64), newest
    factors = left, a, b, b_conjugate, mixed(B[0]), mixed(B[1]), C.statistics
    work = 16 * jobs * newest * (newest + 2 * mixed(C).shape[3]) * C.size**3
    threads.share_out(jobs, lambda *_: multiply(*result, *factors, grid.h, *weights), work)
