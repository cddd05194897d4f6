"""The self-consistency of the four programs in two times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import largest
from hpcnegf.errors import ConvergenceError, warn_of_doubt
from hpcnegf.greens.equations import dyson, extrapolate
from hpcnegf.greens.grid import Step
from hpcnegf.greens.slice import Slice, distance
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.spin import second_born
from hpcnegf.parallel.memory import require_room
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.step_size import check_step

_DIVERGED = 1.5  # no entry of a fermionic function exceeds 1
_DOUBTFUL = 1e-3


@dataclass
class Bethe:
    """Second order in U with no Hartree term, and the hybridisation G.

    With a `weiss` field, Σ is built from that and not from G.
    """

    G: Any
    sigma: Any
    kernel: Any
    weiss: Any
    U: TimeFunction | float
    mu: float
    _largest_change: float = 0.0
    _largest_asymmetry: float = 0.0

    @classmethod
    def of(
        cls, new: Callable[[], Any], U: TimeFunction | float, mu: float = 0.0, ipt: bool = False
    ) -> "Bethe":
        """`new` makes a contour function or a window."""
        return cls(new(), new(), new(), new() if ipt else None, U, mu)

    def iterate(self, *steps: Step) -> None:
        """One pass over a step, or over all steps of the start-up."""
        if self.weiss:
            dyson(self.weiss, 0.0, self.G, steps[-1], mu=self.mu)
        for step in steps:
            G = self.G[step]
            sigma = second_born(self.weiss[step] if self.weiss else G, self.U).hermitian()
            self.sigma[step], self.kernel[step] = sigma, sigma + G
        dyson(self.G, 0.0, self.kernel, steps[-1], mu=self.mu)

    def advance(self, step: int, corrector_steps: int) -> None:
        """As in NESSi, there is one pass more than `corrector_steps`."""
        self.G[step] = extrapolate(self.G, step)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(corrector_steps):
                self.iterate(step)
            before = self.G[step]
            self.iterate(step)
        require_bounded(after := self.G[step])
        self._largest_change = max(self._largest_change, distance(before, after))
        self._largest_asymmetry = max(self._largest_asymmetry, largest(after.lesser[0].real))

    def warn_of_doubts(self) -> None:
        if self._largest_change > _DOUBTFUL:
            warn_of_doubt(
                f"The last pass of a step still changed G by {self._largest_change:.2g}. Raise "
                "CorrectorSteps, or take a smaller h."
            )
        if self._largest_asymmetry > _DOUBTFUL:
            warn_of_doubt(
                f"The density gained an imaginary part of {self._largest_asymmetry:.2g}, and its "
                f"real part is no more accurate. {_remedy(isinstance(self.G, Window))}."
            )


def require_bounded(G: Slice) -> None:
    if not (size := np.max([largest(G.retarded), largest(G.lesser)])) < _DIVERGED:
        raise ConvergenceError(
            f"The run diverged at step {G.step}: |G| reached {size:.3g}, where it cannot exceed 1. "
            f"{_remedy(G.mixed is None)}; or raise CorrectorSteps."
        )


def check_levels(h: float, energies: ArrayLike = (), mu: float = 0.0) -> float:
    """Judge h for the Bethe lattice with these levels, and return its largest |ε|."""
    traits = traits_of(Lattice.bethe_closed_form(energies))
    check_step(h, traits.rates(h, 0.0, mu))
    return traits.energy_scale


def require_room_for(functions: int, name: str, steps: int, ranks: int | None = None) -> None:
    """Each function has two triangles of complex numbers."""
    require_room(functions * 16.0 * steps**2, f"{name} = {steps}", f"Lower {name}.", ranks)


def _remedy(is_truncated: bool) -> str:
    return "Raise tc, or take a smaller h" if is_truncated else "Take a smaller h"
