"""The two ways to arrange the rows of the newest panel, and the way between them.

Solvers see a matrix [(node, orbital), (second time, orbital)], with the times ascending. Diagrams
see slices [node, lag, orbital, orbital]. There lag 0 is the equal time; then come the panel's
earlier nodes, its later nodes, and the older panels, all going back in time.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.slice import Parts
from hpcnegf.schemes.panels.gauss import NODES


class Rows(NamedTuple):
    """Values as matrices, each with an axis of functions in front."""

    spectral: Array
    """X^> − X^<, which is X^R continued across the diagonal."""
    lesser: Array
    mixed: Array | None

    def less(self, other: "Rows") -> "Rows":
        mixed = None if self.mixed is None or other.mixed is None else self.mixed - other.mixed
        return Rows(self.spectral - other.spectral, self.lesser - other.lesser, mixed)


@lru_cache(maxsize=4)
def lag_order(panels: int) -> Array:
    """[node, lag]: the second time, as an index among the nodes of so many panels."""
    older = (panels - 1) * NODES
    order = np.tile(np.arange(older + NODES)[::-1], (NODES, 1))
    order[:, :NODES] = older + np.subtract.outer(range(NODES), range(NODES)) % NODES
    return order


def to_parts(rows: Rows, size: int, is_batch: bool = False) -> Parts:
    """Of a single function, or with the axis of functions in front."""
    gather, _ = _permutations(rows.lesser.shape[-1] // (NODES * size), size)
    parts = {"retarded": _take(rows.spectral, gather), "lesser": _take(rows.lesser, gather)}
    if rows.mixed is not None:
        parts["mixed"] = to_blocks(rows.mixed, size)
    return parts if is_batch else {name: part[0] for name, part in parts.items()}


def to_rows(parts: Parts) -> Rows:
    if parts["lesser"].ndim == 4:
        parts = {name: part[None] for name, part in parts.items()}
    *_, lags, size, _ = parts["lesser"].shape
    _, gather = _permutations(lags // NODES, size)
    mixed = to_matrix(parts["mixed"]) if "mixed" in parts else None
    return Rows(_take(parts["retarded"], gather[0]), _take(parts["lesser"], gather[0]), mixed)


def _take(batch: Array, places: Array) -> Array:
    return batch.reshape(len(batch), -1).take(places, axis=1)


def to_blocks(matrix: Array, size: int) -> Array:
    """From [..., (i, a), (j, b)] to [..., i, j, a, b]."""
    *batch, height, width = matrix.shape
    return matrix.reshape(*batch, height // size, size, width // size, size).swapaxes(-3, -2)


def to_matrix(blocks: Array) -> Array:
    *batch, height, width, size, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*batch, height * size, width * size)


def spread(weights: Array, size: int) -> Array:
    """One entry for each orbital, along every axis."""
    for axis in range(weights.ndim * (size > 1)):
        weights = weights.repeat(size, axis)
    return weights


def for_orbitals(matrix: Array, size: int) -> Array:
    """The matrix that acts so on the times, and leaves the orbitals alone."""
    return matrix if size == 1 else np.kron(matrix, np.eye(size))


@lru_cache(maxsize=8)
def _permutations(panels: int, size: int) -> tuple[Array, Array]:
    """Where each entry of a slice lies in the matrix, and the other way round."""
    height = NODES * size
    positions = np.arange(height * height * panels)
    blocks = to_blocks(positions.reshape(height, -1), size)
    in_matrix = blocks[np.arange(NODES)[:, None], lag_order(panels)]
    in_slice = np.empty_like(positions)
    in_slice[in_matrix.ravel()] = positions
    return np.ascontiguousarray(in_matrix), in_slice.reshape(1, height, -1)
