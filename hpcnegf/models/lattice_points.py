"""The grids of k and the weights that a lattice is made of, with their checks."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import real_array, whole
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.parallel.memory import require_room

_BYTES_TO_BUILD = 150  # for each point of the full grid, while the points are merged

# Of the positive weight. Tetrahedra, smearing and analytic continuation leave small negative ones.
NEGATIVE_SHARE = 1e-2
_HARMLESS_SHARE = 1e-4

Points = int | Sequence[int]
"""Of a grid: one number for all directions, or one for each."""


def require_room_for(shape: tuple[int, ...], size: int = 1) -> None:
    points = shape[0] if len(set(shape)) == 1 else list(shape)
    what = f"A lattice with points = {points} in {len(shape)} dimensions"
    each = _BYTES_TO_BUILD + 48 * (size**2 - 1)
    require_room(each * math.prod(shape), what, "Take fewer points.")


def grid_shape(points: Points, dimensions: int) -> tuple[int, ...]:
    if not isinstance(points, list | tuple | np.ndarray):
        return (whole("points", points),) * dimensions
    if len(points) != dimensions:
        raise InputError(
            f"points = {list(points)} has {len(points)} numbers, but the lattice has {dimensions} "
            "dimension(s). Give one for each, with 1 across a layer."
        )
    return tuple(whole(f"points[{i}]", n) for i, n in enumerate(points))


def uniform_grid(shape: tuple[int, ...], size: int = 1) -> Array:
    require_room_for(shape, size)
    return 2 * np.pi / np.array(shape) * np.indices(shape).reshape(len(shape), -1).T


def shape_of(momenta: Array) -> tuple[int, ...]:
    """The inverse of `uniform_grid`."""
    return tuple(len(np.unique(axis)) for axis in momenta.T)


def negative_share(weights: Array) -> float:
    negative, positive = -weights[weights < 0].sum(), weights[weights > 0].sum()
    return float(negative / max(positive, negative)) if negative else 0.0


def without_noise(weights: Array) -> Array:
    if (share := negative_share(weights)) > NEGATIVE_SHARE:
        return weights
    if share > _HARMLESS_SHARE:
        warn_of_doubt(
            f"Negative weights, down to {weights.min():g}, were set to 0. They make up "
            f"{share:.2%} of the density of states, and results may be off by as much."
        )
    return np.maximum(weights, 0)


def normalised(weights: ArrayLike, count: int, of: str) -> Array:
    shares = real_array("weights", weights)
    if len(shares) != count or count == 0:
        raise InputError(
            f"There are {len(shares)} weights for {count} {of}. Give as many, and at least one."
        )
    if (shares < 0).any():
        raise InputError(f"The weight {shares.min():g} is negative. Weights must be 0 or more.")
    if not shares.any():
        raise InputError("All weights are 0. At least one must be positive.")
    return shares / shares.sum()
