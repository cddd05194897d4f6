"""The discretisation that all functions of one calculation share."""

import enum
import math
import numbers
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Final

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.numerics.axis import ImaginaryAxis
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.numerics.uniform_axis import UniformAxis
from hpcnegf.numerics.weights import MAX_ORDER, Rules, rules


class Branch(enum.Enum):
    MATSUBARA = "matsubara"

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__


MATSUBARA: Final = Branch.MATSUBARA
"""Stands in place of a step for the imaginary branch: `G[MATSUBARA]`."""

Step = int | Branch


@dataclass(frozen=True)
class Grid:
    """Real times t_n = n·h, and an imaginary branch of length `beta`, if that is given.

    `order` (1 to 5) is that of the solvers. The imaginary axis has `ntau` equal intervals or,
    without `ntau`, a few dozen nodes that are exact for spectra within |ω − μ| ≤ `cutoff`.
    """

    h: float
    beta: float | None = None
    order: int = MAX_ORDER
    ntau: int | None = None
    cutoff: float = 100.0

    def __post_init__(self) -> None:
        require_positive("h", self.h)
        require_positive("cutoff", self.cutoff)
        require_whole("order", self.order, 1, MAX_ORDER)
        if self.beta is not None:
            require_positive("beta", self.beta)
        if self.ntau is not None:
            require_whole("ntau", self.ntau, 1)

    @property
    def tau(self) -> Array:
        """The imaginary times at which Matsubara and mixed components are held."""
        return self._axis.nodes

    @cached_property
    def _axis(self) -> ImaginaryAxis:
        if self.beta is None:
            raise InputError(f"{self} has no imaginary branch. Give the grid a beta.")
        if self.ntau is None:
            return _lehmann_axis(self.beta, self.cutoff)
        return UniformAxis(self.beta, self.ntau, self.order)

    @cached_property
    def _rules(self) -> Rules:
        return rules(self.order)


_lehmann_axis = lru_cache(maxsize=8)(LehmannAxis)


def require_positive(name: str, value: object) -> None:
    if not (is_real(value) and 0 < value < math.inf):  # type: ignore[operator]
        raise InputError(f"{name} = {value!r} is not possible. Give a finite number above 0.")


def require_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and least <= value <= most):  # type: ignore[operator]
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} = {value!r} is not possible. Give a whole number {bounds}.")


def is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def require_same(what: str, first: object, second: object) -> None:
    if first is not second and first != second:
        raise InputError(f"The two functions differ in their {what}: {first} against {second}.")
