"""How far the kernels have decayed where the memory cuts them off."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.hubbard import IteratedPerturbation, RandomPhase

if TYPE_CHECKING:
    from hpcnegf.dynamics.loop import Loop
    from hpcnegf.schemes.multistep.functions import Window

# The tails, as shares of the peak, from which occupations were seen to be off by some 1e-3.
# Σ meets G_k that oscillate with it and have not decayed, so it has to fall further than the rest.
_LIMIT, _SIGMA_LIMIT = 1.5e-2, 5e-3
_HARMLESS = 2e-3
_REVIVAL = 10


@dataclass
class Tail:
    """One function that has to decay, and the worst that it has shown so far."""

    name: str
    window: Window
    is_self_energy: bool
    limit: float = _LIMIT
    newest: float = 0.0
    worst: Array = field(default_factory=lambda: np.zeros(10))
    """The largest modulus in each tenth of the lags, over the peak, in the worst slice."""
    neglected: float = 0.0
    """A rough bound on the change of an occupation that the cut-off has caused."""
    excess: float = 0.0
    """The part of that from times when the tail was above its limit."""

    @property
    def is_poor(self) -> bool:
        """A high tail does no harm if the kernel is weak, or if it is cut off only briefly."""
        return self.excess > _HARMLESS

    @property
    def has_revived(self) -> bool:
        """Two tenths together are wider than a node of an oscillation."""
        return bool(self.worst[-1] > _REVIVAL * np.maximum(self.worst[1:], self.worst[:-1]).min())

    def update(self, step: int, duration: float, energy_scale: float) -> None:
        """Let the slice at `step` stand for a stretch of time."""
        modulus = moduli(self.window, step).max(axis=0)
        tenths = np.maximum.reduceat(modulus, np.arange(10) * len(modulus) // 10)
        tail, peak = tenths[-1], tenths.max()
        if not peak:
            return
        self.newest = tail / peak
        if self.newest > self.worst[-1]:
            self.worst = tenths / peak
        # A self-energy multiplies a G_k of modulus up to 1; G and χ₀ multiply their own tail.
        rate = tail / energy_scale if self.is_self_energy else tail**2 * energy_scale
        self.neglected += rate * duration
        self.excess += rate * duration if self.newest > self.limit else 0.0

    def needed_memory(self) -> int:
        """Extrapolate by a power law, which is how a cold state or a band edge decays."""
        halfway, tail = self.worst[4:].max(), max(self.worst[-1], 1e-300)
        power = max(math.log2(max(halfway / tail, 1)), 1)
        factor = np.clip((tail / (0.6 * self.limit)) ** (1 / power), 2, 4)
        needed = factor * self.window.memory
        unit = 5 * 10 ** max(math.floor(math.log10(needed)) - 1, 0)
        return unit * math.ceil(needed / unit)

    def quietest_memory(self) -> int:
        """Where the function is smallest, before it comes back."""
        memory = (int(self.worst.argmin()) + 1) * self.window.memory // 10
        return max(memory, 2 * self.window.grid.order + 1)


def tails(loop: Loop) -> list[Tail]:
    """What has to decay in this model. All of it is the same on every rank."""
    system, diagrams = loop.system, loop.problem.diagrams
    found = [Tail("Σ", system.sigma, is_self_energy=True, limit=_SIGMA_LIMIT)]
    if system._reservoir is not None:
        found.append(Tail("the reservoir's Σ", system._reservoir, is_self_energy=True))
    if system.lattice.is_closed_form:
        found.append(Tail("the hybridisation", system.G, is_self_energy=False))
    elif isinstance(diagrams, IteratedPerturbation):
        found.append(Tail("G, which makes the Weiss field,", system.G, is_self_energy=False))
    if isinstance(diagrams, RandomPhase):
        found.append(Tail("χ₀", diagrams._bare, is_self_energy=False))
    return found


def moduli(window: Window, step: int) -> Array:
    """[retarded or lesser, lag]: the largest modulus among the orbitals."""
    return np.abs(store_of(window).rows(step, store_of(window).lags(step), 1)[0]).max(axis=(2, 3))
