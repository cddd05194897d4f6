"""Finding the k-points that need to be propagated only once.

With a local self-energy, G_k depends on k through ε_k(t) alone.
"""

from collections.abc import Callable, Iterable

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.models.fields import Field, field_traits

# Relative to the largest energy: above the rounding of a sum of cosines, and too small to be seen.
_TOLERANCE = 1e-14

# Two smooth curves ε(k − s·n) that meet at all these unrelated s are one curve.
_SHIFTS = (0.0, 0.7390851332, -1.9150080482, 2.6854520011, 0.2614972128, -1.1319882488)


def merge_momenta(energies_at: Callable[[Array], Array], field: Field | None) -> Array:
    """The class of each k, where `energies_at(A)` gives all ε(k − A)."""
    at_rest = energies_at(np.zeros(1))
    if field is None:
        return merge_equal([at_rest])
    if (direction := field_traits(field).direction) is None:
        return np.arange(len(at_rest))
    direction = direction / (largest(direction) or 1)
    return merge_equal(energies_at(shift * direction) for shift in _SHIFTS)


def merge_equal(features: Iterable[Array]) -> Array:
    """Classes of the points that agree in all features, numbered by first appearance."""
    features = list(features)
    tolerance = _TOLERANCE * max(map(largest, features))
    labels = np.zeros(len(features[0]), np.int64)
    for feature in features:
        pairs = labels * len(labels) + _levels(feature, tolerance)
        _, first, labels = np.unique(pairs, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]


def _levels(values: Array, tolerance: float) -> Array:
    """Number the distinct values. Splitting at gaps, unlike rounding, never parts equal ones."""
    order = np.argsort(values)
    levels = np.zeros(len(values), np.int64)
    levels[order[1:]] = np.cumsum(np.diff(values[order]) > tolerance)
    return levels


def class_means(index: Array, values: Array) -> Array:
    """The mean of the rows of `values` over each class."""
    sums = [np.bincount(index, column) for column in values.T]
    return np.stack(sums, axis=1) / np.bincount(index)[:, None]


def first_members(index: Array) -> Array:
    return np.unique(index, return_index=True)[1]
