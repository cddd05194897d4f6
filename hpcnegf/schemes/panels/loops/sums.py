"""Sums of tiles over the functions."""

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INT, kernel, reals, strided


@kernel(reals(2, writable=True), reals(3), strided(1, INT), reals(1, layout="A"))
def add_weighted(sums: Array, tiles: Array, places: Array, weights: Array) -> None:
    """sums[i] += Σ_f weights[f]·tiles[places[i], f], in the order of f."""
    for i in range(len(places)):
        place = places[i]
        for f in range(len(weights)):
            weight = weights[f]
            for number in range(sums.shape[1]):
                sums[i, number] += weight * tiles[place, f, number]
