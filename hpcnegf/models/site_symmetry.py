"""The rotations and mirrors that let one G_k of an atom's orbitals stand for its whole star.

Each takes k to Mk, keeps the field, and only exchanges orbitals and their signs:
H(Mk, t) = P H(k, t) Pᵀ. Kanamori's interaction does not change under P, so G(Mk) = P G(k) Pᵀ too.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.models.fields import Field, field_traits
from hpcnegf.models.tight_binding import TightBinding, as_arrays, spacing_of
from hpcnegf.numerics.point_group import candidates

MOST_ORBITALS = 5
_SAME_LENGTH = 1e-6


class SiteSymmetry(NamedTuple):
    """Each array has a row for each operation, and the first is the identity."""

    on_grid: Array
    in_space: Array
    on_orbitals: Array

    def mean_matrix(self, matrices: Array) -> Array:
        """The mean of P X Pᵀ. What the symmetry forbids comes out as exactly zero."""
        size = matrices.shape[-1] ** 2
        rule = np.einsum("gab,gcd->bdac", self.on_orbitals, self.on_orbitals).reshape(size, size)
        return (matrices.reshape(-1, size) @ (rule / len(self.on_grid))).reshape(matrices.shape)

    def mean_vector(self, vectors: Array) -> Array:
        return vectors @ self.in_space.mean(axis=0)


def site_symmetry(
    model: TightBinding,
    shape: tuple[int, ...],
    field: Field | None,
    shells: list[list[int]],
    tolerance: float,
) -> SiteSymmetry | None:
    """None if there is only the identity. Each hopping may miss its image by the `tolerance`."""
    size, dimensions = model.positions.shape
    direction = np.zeros(dimensions) if field is None else field_traits(field).direction
    is_one_site = np.ptp(model.positions, axis=0).max() <= _SAME_LENGTH * spacing_of(model)
    if direction is None or not is_one_site or not 1 < size <= MOST_ORBITALS:
        return None
    on_grid, reciprocal = candidates(shape), np.linalg.inv(model.cell).T
    in_space = model.cell.T @ on_grid.swapaxes(1, 2) @ reciprocal
    bent = np.abs(in_space @ in_space.swapaxes(1, 2) - np.eye(dimensions)).max(axis=(1, 2))
    turned = np.abs(direction @ in_space - direction).max(axis=1) / (largest(direction) or 1)
    kept = np.flatnonzero((bent < _SAME_LENGTH) & (turned < 1e-12 + bent))
    kept = kept[np.argsort((on_grid[kept] != np.eye(dimensions)).any(axis=(1, 2)), kind="stable")]
    exchanges = _exchanges(size, shells)
    best = [_best_exchange(model, M, exchanges, tolerance) for M in on_grid[kept]]
    on_orbitals, misses = (np.array(column) for column in zip(*best, strict=True))
    for limit in np.unique(misses[misses <= tolerance])[::-1]:
        some = misses <= limit
        if some.sum() > 1 and _is_a_group(on_grid[kept[some]]):
            return SiteSymmetry(on_grid[kept[some]], in_space[kept[some]], on_orbitals[some])
    return None


def _exchanges(size: int, shells: list[list[int]]) -> Array:
    """All P that keep the shells, up to their own sign. The identity is the first."""
    groups = set(map(frozenset, shells))
    return np.array(
        [
            np.eye(size)[list(order)] * (1, *signs)
            for order in itertools.permutations(range(size))
            if {frozenset(order[a] for a in shell) for shell in shells} == groups
            for signs in itertools.product((1, -1), repeat=size - 1)
        ]
    )


def _best_exchange(
    model: TightBinding, M: Array, exchanges: Array, tolerance: float
) -> tuple[Array, float]:
    """The first P with t(R) = P t(RM) Pᵀ, and by how much it misses that."""
    cells, hoppings = as_arrays(model.hoppings)
    misses = np.zeros(len(exchanges))
    for n in np.argsort(-np.abs(hoppings).max(axis=(1, 2))):  # the largest rule out the most
        image = model.hoppings.get(tuple((cells[n] @ M).tolist()), 0 * hoppings[n])
        moved = exchanges @ image @ exchanges.swapaxes(1, 2)
        misses = np.maximum(misses, np.abs(moved - hoppings[n]).max(axis=(1, 2)))
        exchanges, misses = exchanges[misses <= tolerance], misses[misses <= tolerance]
        if not len(misses):
            return np.zeros(image.shape), np.inf
    return exchanges[0], float(misses[0])


def _is_a_group(matrices: Array) -> bool:
    products = (matrices[:, None] @ matrices).reshape(-1, *matrices.shape[1:])
    return len(np.unique(products, axis=0)) == len(matrices)
