"""Sums of tiles over the functions."""

from numba import types

from hpcnegf.arrays import Array
from hpcnegf.schemes.multistep.kernels.compiler import complexes, kernel
from hpcnegf.schemes.panels.loops.packed import strided


@kernel(complexes(4, writable=True), complexes(5), strided(1, types.int64), strided(1))
def add_weighted(sums: Array, tiles: Array, places: Array, weights: Array) -> None:
    for panel in range(len(places)):
        total = sums[panel].ravel()
        for f in range(len(weights)):
            weight, tile = weights[f], tiles[places[panel], f].ravel()
            for i in range(len(total)):
                total[i] += weight * tile[i]
