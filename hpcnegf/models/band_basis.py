"""From matrices in the orbitals to the share of each band."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.two_by_two import eigh

_DEGENERATE = 1e-5
"""Of the energy scale: above the rounding of hoppings that were printed."""


class BandBasis:
    """Of H[k, d, d]. Degenerate bands share equally, since nothing tells them apart."""

    def __init__(self, H: Array, scale: float) -> None:
        self.energies, self.vectors = eigh(H)
        gaps = np.diff(self.energies, axis=1, prepend=-np.inf)
        levels = np.cumsum(gaps > _DEGENERATE * scale, axis=1)
        alike = levels[:, :, None] == levels[:, None]
        self._means = alike / alike.sum(axis=1, keepdims=True)

    def shares(self, matrices: Array) -> Array:
        """[k, any, band], from Hermitian matrices[k, any, d, d]."""
        count, others, d, _ = matrices.shape
        turned = (matrices.reshape(count, others * d, d) @ self.vectors).reshape(matrices.shape)
        return np.einsum("kan,kwan->kwn", self.vectors.conj(), turned).real @ self._means
