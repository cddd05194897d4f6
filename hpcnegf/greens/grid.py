"""The discretisation that all functions of one calculation share."""

import enum
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Final

import numpy as np

from hpcnegf import arguments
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
        arguments.positive("h", self.h)
        arguments.positive("cutoff", self.cutoff)
        if arguments.whole("order", self.order, 1) > MAX_ORDER:
            raise InputError(f"order = {self.order} must be from 1 to {MAX_ORDER}.")
        if self.beta is not None:
            arguments.positive("beta", self.beta)
        if self.ntau is not None:
            arguments.whole("ntau", self.ntau, 1)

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

    def _use_nodes(self, nodes: Array) -> None:
        """Take the Lehmann nodes that another process chose: rounding can sway that choice."""
        axis = self._axis
        if isinstance(axis, LehmannAxis) and not np.array_equal(axis.first_half, nodes):
            self.__dict__["_axis"] = LehmannAxis(axis.beta, self.cutoff, nodes)

    @cached_property
    def _rules(self) -> Rules:
        return rules(self.order)


_lehmann_axis = lru_cache(maxsize=8)(LehmannAxis)


def require_same(what: str, first: object, second: object) -> None:
    if first is not second and first != second:
        raise InputError(f"The two functions differ in their {what}: {first} against {second}.")
