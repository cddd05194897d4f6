"""How a self-energy itself depends on time, which shows only once it has been called on a panel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, product
from hpcnegf.greens.slice import Slice, parts_of, wrap
from hpcnegf.greens.values import as_matrices

Formula = Callable[[float], Any]


def own_drive(
    formulas: Sequence[Formula], time_local: Callable[[Slice], Array] | None, G: Slice
) -> Formula | None:
    """Its functions of time, and its time-local part if that reads `G.time`, for a frozen G."""
    formulas = list(formulas)
    if time_local is not None:
        frozen = _Frozen(time_local, G)
        frozen(G.step.times[0])
        formulas += [frozen] * frozen.has_asked
    if not formulas:
        return None
    sizes = [as_matrices(f(G.step.times[0])).shape[-1] for f in formulas]
    terms = list(zip(formulas, map(np.eye, sizes), strict=True))
    return lambda t: np.concatenate([product(as_matrices(f(t)), one).ravel() for f, one in terms])


class _Frozen:
    """A term at any time, with G and all state as they are at the panel's first node."""

    def __init__(self, term: Callable[[Slice], Array], G: Slice) -> None:
        self._term, self._time, self.has_asked = term, 0.0, False
        parts = {name: part[0] for name, part in parts_of(G).items()}
        self._G = wrap(G.grid, replace(G.step, node=0, clock=self._clock), G.statistics, parts)

    def __call__(self, time: float) -> Array:
        self._time = time
        return self._term(self._G)

    def _clock(self) -> float:
        self.has_asked = True
        return self._time
