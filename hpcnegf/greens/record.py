"""What a run can start from, as every scheme reads it. Times are ages, back from its end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader

Stored = Callable[[str], Array]
"""The dataset of this name in a checkpoint, for one function of a batch."""


class Decay(NamedTuple):
    """The moduli of a steady state's local G and Σ, at these lags."""

    lags: Array
    green: Array
    self_energy: Array


class Record(ABC):
    """The checkpoint of a propagation, whose functions can be read at any time. Not collective."""

    duration: float
    """The oldest age that it holds."""
    spacing: float
    """It resolves nothing shorter."""
    is_whole: bool
    """Whether nothing before its oldest time matters, or else its imaginary branch can be had."""

    def __init__(self, checkpoint: Reader) -> None:
        self.checkpoint = checkpoint

    @abstractmethod
    def square(self, stored: Stored, name: str, ages: Array) -> Array:
        """[X^> − X^< or X^<, first age, second age, d, d], for ages within the duration."""

    @abstractmethod
    def time_function(self, name: str, ages: Array) -> Array | None:
        """[age, d, d], or None if it was never assigned. The oldest value holds for older ages."""

    @abstractmethod
    def interaction(self, ages: Array) -> Array:
        """U, in the same way."""

    @abstractmethod
    def newest_row(self, name: str) -> Array:
        """[component, lag, d, d] of a single function, at equal lags over the duration."""

    def axis(self) -> tuple[float, Array] | None:
        """The cut-off and the nodes of its imaginary axis, if its functions may be taken over."""
        return None

    def single_square(self, name: str, ages: Array) -> Array:
        return self.square(lambda path: self.checkpoint.get(path)[0], name, ages)

    def density_matrix(self) -> Array:
        """The local one at its end."""
        return -1j * self.newest_row("local")[1, 0]

    def tail(self, names: Sequence[str]) -> float:
        """What these have left at the longest lags, as a share of their peak."""
        rows = [self.newest_row(name) for name in names]
        first = (rows[0].shape[1] - 1) * 9 // 10
        return max(largest(row[:, first:]) / (largest(row) or 1) for row in rows)

    def mirror_of(self, name: str) -> str:
        """The name of a function's Hermitian conjugate."""
        if name.endswith("/conjugate"):
            return name.removesuffix("/conjugate")
        return f"{name}/conjugate" if f"{name}/conjugate" in self.checkpoint else name


def interpolated(interpolate: Callable[[Array], Array], values: Array) -> Array:
    """So that a constant stays the same to the last bit."""
    return np.asarray(values[0] + interpolate(values - values[0]))
