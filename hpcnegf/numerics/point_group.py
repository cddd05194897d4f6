"""The rotations and mirrors of a periodic grid, as matrices of whole numbers on its axes.

If a matrix M takes momenta to their equals, its transpose does that for the sites.
"""

import itertools
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from hpcnegf.arrays import Array

_SAMPLES = 12


def operations_keeping(shape: tuple[int, ...], classes: Array) -> list[Array]:
    """Those that leave each point, in C order, within its class."""
    if classes.max() + 1 == len(classes):
        return []
    found = _distinct_candidates(shape)
    for point in np.arange(1, _SAMPLES + 1) ** 5 % len(classes):  # most fail at once
        images = np.ravel_multi_index(
            tuple((found @ np.unravel_index(point, shape)).T), shape, "wrap"
        )
        found = found[classes[images] == classes[point]]
    return [M for M in found if np.array_equal(classes[image(shape, M)], classes)]


def image(shape: tuple[int, ...], M: Array) -> Array:
    """The place that each point goes to."""
    return np.ravel_multi_index(tuple(M @ np.indices(shape).reshape(len(shape), -1)), shape, "wrap")


def orbits(shape: tuple[int, ...], operations: Iterable[Array]) -> Array:
    """The class of each point under the group that these generate."""
    images, lowest = [image(shape, M) for M in operations], np.arange(np.prod(shape))
    while True:
        before = lowest
        for places in images:
            lowest = np.minimum(lowest, lowest[places])
        if np.array_equal(lowest, before):
            return np.unique(lowest, return_inverse=True)[1]


@lru_cache(maxsize=4)
def _distinct_candidates(shape: tuple[int, ...]) -> Array:
    return np.unique(candidates(shape) % np.array(shape), axis=0)


def candidates(shape: tuple[int, ...]) -> Array:
    """Entries up to 1 cover the usual cells of all lattices. Only equally long axes can mix."""
    size, sides = len(shape), np.array(shape)
    if size > 3:  # too many; a cube's will do
        signs = np.array(list(itertools.product((1, -1), repeat=size)))
        swaps = np.eye(size, dtype=int)[list(itertools.permutations(range(size)))]
        matrices = (signs[:, None, :, None] * swaps).reshape(-1, size, size)
    else:
        matrices = np.indices((3,) * size**2).reshape(size, size, -1).transpose(2, 0, 1) - 1
        matrices = matrices[np.rint(abs(np.linalg.det(matrices))) == 1]
    return matrices[~matrices[:, sides != sides[:, None]].any(axis=1)]
