"""The internal side of a function of time. Each scheme holds the values in its own way."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer

Formula = ArrayLike | Callable[[float], ArrayLike]
"""A constant, or a function of t."""

_HERMITIAN_WITHIN = 1e-9


class Values(ABC):
    formula: Callable[[float], ArrayLike] | None = None
    """f(t) at any time, if that is known."""
    is_in_drive = False
    """Whether the scheme was told of that formula beforehand."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The matrix dimension d."""

    @abstractmethod
    def on_imaginary_branch(self) -> Array:
        """(..., d, d), not to be changed."""

    @abstractmethod
    def by_lag(self, step: Any, count: int) -> Array:
        """(..., count, d, d), at the second times of a slice; a `count` of 1 is the first time."""

    def save(self, writer: Writer, name: str) -> None:
        raise NotImplementedError("Only assigned values are saved.")

    def load(self, reader: Reader, name: str) -> None:
        raise NotImplementedError("Only assigned values are saved.")


class GivenValues(Values):
    """Those of a formula, or of a constant that can be overwritten step by step."""

    def __init__(self, value: Formula, initial: ArrayLike | None) -> None:
        self.formula = value if callable(value) else None
        self.default = as_matrices(value(0.0) if callable(value) else value)
        self.initial = self.default if initial is None else self.conform(initial)

    @property
    def size(self) -> int:
        return int(self.default.shape[-1])

    def on_imaginary_branch(self) -> Array:
        return self.initial

    def conform(self, value: ArrayLike) -> Array:
        matrices = as_matrices(value)
        if matrices.shape == self.default.shape:
            return matrices
        if matrices.shape[-1] == 1 and self.size > 1:
            matrices = matrices * np.eye(self.size)
        if matrices.shape not in (self.default.shape, self.default.shape[-2:]):
            raise InputError(
                f"A value of shape {matrices.shape} does not fit a TimeFunction of shape "
                f"{self.default.shape}. Give every time a matrix of the same size."
            )
        return np.broadcast_to(matrices, self.default.shape)

    @abstractmethod
    def write(self, step: Any, value: ArrayLike) -> None:
        """Assign to a step in real time."""

    @abstractmethod
    def save(self, writer: Writer, name: str) -> None: ...

    @abstractmethod
    def load(self, reader: Reader, name: str) -> None: ...


class CombinedValues(Values):
    """Evaluated on demand, so that they follow later assignments to the operands."""

    def __init__(self, operation: Callable[..., Array], *operands: Values) -> None:
        self._operation, self._operands = operation, operands

    @property
    def size(self) -> int:
        return max(f.size for f in self._operands)

    def on_imaginary_branch(self) -> Array:
        return self._operation(*[f.on_imaginary_branch() for f in self._operands])

    def by_lag(self, step: Any, count: int) -> Array:
        return self._operation(*[f.by_lag(step, count) for f in self._operands])


def as_matrices(value: ArrayLike) -> Array:
    """A number, a matrix or a batch of matrices, as a complex array (..., d, d)."""
    try:
        matrices = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number nor a matrix.") from None
    if matrices.ndim == 0:
        return matrices.reshape(1, 1)
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(
            f"An array of shape {matrices.shape} is not a square matrix. Give a number, an array "
            "(d, d), or (nk, d, d) for a batch."
        )
    return matrices


def require_hermitian(H: Array, where: str) -> None:
    error = largest(H - dagger(H))
    if not error <= _HERMITIAN_WITHIN and not error <= _HERMITIAN_WITHIN * largest(H):
        if not np.isfinite(H).all():
            raise InputError(f"H holds {H[~np.isfinite(H)][0]} {where}. It has to be finite.")
        raise InputError(
            f"H is not Hermitian {where}: H and H† differ by {error:.3g}, and H is as large as "
            f"{largest(H):.3g}. Damping belongs in the self-energy."
        )
