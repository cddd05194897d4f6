"""What the solvers need of the imaginary-time axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array

NOT_PERIODIC = 0
"""In place of a statistics, for functions that vanish before τ = 0. It needs a Lehmann axis."""

_LARGEST_DENSE = 240
"""Up to this size a matrix stays in the cache, and beats any other way to convolve."""
_MOST_NODES_AMONG_MANY = 64
"""Beyond this, such a matrix for each G_k would add too much to its window."""


class ImaginaryAxis(ABC):
    """Functions of τ, held as arrays (..., nodes, d, d) of their values.

    The nodes ascend from 0 to β and are symmetric about β/2, so τ → β − τ is `reflect`.
    Outside [0, β] a function continues as f(τ − β) = ξ f(τ), with ξ its statistics.
    """

    beta: float
    nodes: Array

    @abstractmethod
    def weigh(self, a: Array) -> Array:
        """The array w for which ∫ a(τ) b(τ) dτ is the sum over the nodes of w·b."""

    @abstractmethod
    def convolve(self, a: Array, b: Array, statistics: int) -> Array:
        """∫ a(τ − s) b(s) ds. A batch costs least if it is b that has it."""

    def convolver(self, b: Array, statistics: int, among_many: bool) -> Callable[[Array], Array]:
        """a → a∗b, for a batch b[function] that is used many times."""
        nodes, size = b.shape[-3:-1]
        if not is_dense(nodes, size, among_many):
            return self._convolver(b, statistics)
        units = np.zeros((nodes * size, nodes, size, size), complex)
        units[:, :, 0] = np.eye(nodes * size).reshape(-1, nodes, size)
        matrix = np.empty((len(b), nodes * size, nodes * size), complex)
        for one, values in zip(matrix, b, strict=True):
            one[...] = self.convolve(units, values, statistics)[:, :, 0].reshape(one.shape)

        def multiply(a: Array) -> Array:
            rows = np.ascontiguousarray(a.swapaxes(-3, -2))
            flat = rows.reshape(*rows.shape[:-2], nodes * size)
            result = flat @ matrix if among_many else flat.reshape(-1, nodes * size) @ matrix[0]
            return result.reshape(rows.shape).swapaxes(-3, -2)

        return multiply

    def _convolver(self, b: Array, statistics: int) -> Callable[[Array], Array]:
        return lambda a: self.convolve(a, b, statistics)

    def in_bulk(self) -> "ImaginaryAxis":
        """The same, but faster for a batch of kernels. Its rounding may depend on the batch."""
        return self

    @abstractmethod
    def solve(self, kernel: Array, source: Array, statistics: int) -> Array:
        """The g for which g + kernel∗g = source."""

    @abstractmethod
    def interpolate(self, a: Array, tau: Array) -> Array:
        """The values at other points of [0, β]."""


def is_dense(nodes: int, size: int, among_many: bool) -> bool:
    """Whether a convolver keeps a matrix."""
    return nodes * size <= _LARGEST_DENSE and (nodes <= _MOST_NODES_AMONG_MANY or not among_many)


def reflect(a: Array) -> Array:
    """a(β − τ)."""
    return a[..., ::-1, :, :]


def to_blocks(a: Array) -> Array:
    """View (..., n, d, d) as the block column (..., n·d, d)."""
    return a.reshape(*a.shape[:-3], a.shape[-3] * a.shape[-2], a.shape[-1])


def along_nodes(matrix: Array, a: Array) -> Array:
    """Apply a real matrix to the node axis of (..., nodes, d, d)."""
    pairs = a.astype(complex, order="C", copy=False).view(float)
    flat = matrix @ pairs.reshape(*a.shape[:-2], 2 * a.shape[-2] * a.shape[-1])
    return flat.view(complex).reshape(*flat.shape[:-1], *a.shape[-2:])
