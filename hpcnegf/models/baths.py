"""Weak baths that damp a steady state whose functions would not decay otherwise."""

from dataclasses import dataclass

import numpy as np

from hpcnegf.arguments import positive, real
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.dos import semicircle_resolvent
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.numerics.distributions import BOSON, FERMION, occupation
from hpcnegf.schemes.steady.grid import SteadyGrid

_KINDS = ("constant", "gauss", "ohmic")


@dataclass(frozen=True)
class Bath:
    """A self-energy Σ^R = −iΓ(ω), in equilibrium at `beta` with its Fermi level at `mu`.

    "constant"  Γ = eta, for fermions
    "gauss"     Γ = eta·exp(−ω²/cutoff²), for fermions
    "ohmic"     Γ = eta·ω·exp(−ω²/cutoff²), for bosons, with mu = 0

    The cutoff is π/(10h) unless given. The real part of Σ^R is neglected, which changes the
    total spectral weight by about eta/cutoff, or by up to eta for "ohmic".
    """

    kind: str
    eta: float
    beta: float
    mu: float = 0.0
    cutoff: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(f"kind = {self.kind!r} is none of {', '.join(map(repr, _KINDS))}.")
        positive("beta", self.beta)
        if real("eta", self.eta) < 0:
            raise InputError(f"eta = {self.eta} must not be negative.")
        if real("mu", self.mu) != 0 and self.kind == "ohmic":
            raise InputError(f"An ohmic bath has no chemical potential; leave out mu = {self.mu}.")
        if self.cutoff is not None:
            positive("cutoff", self.cutoff)
            if self.kind == "constant":
                raise InputError("A constant bath has no cutoff. Leave it out, or take 'gauss'.")

    @property
    def _statistics(self) -> int:
        return BOSON if self.kind == "ohmic" else FERMION

    def _self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        """Σ^R and Σ^< in the grid's window."""
        omega = grid._window_omega
        rate = np.full_like(omega, self.eta)
        if self.kind != "constant":
            rate *= np.exp(-((omega / self._cutoff(grid)) ** 2))
        if self.kind != "ohmic":
            return -1j * rate, 2j * rate * occupation(omega - self.mu, self.beta)
        classical = np.full_like(omega, 1 / self.beta)  # the limit of ω·F(ω) at ω = 0
        bose = occupation(omega, self.beta, BOSON)
        occupied = np.multiply(omega, bose, classical, where=omega != 0)
        return -1j * rate * omega, -2j * rate * occupied

    def _weight_change(self, grid: SteadyGrid) -> float:
        """The most by which this bath alone breaks the sum rule, to first order in eta."""
        if self.kind == "constant":
            return 2 * self.eta / (np.pi * grid._highest)
        if self.kind == "gauss":
            return 2 * self.eta / (np.sqrt(np.pi) * self._cutoff(grid))
        return self.eta

    def _cutoff(self, grid: SteadyGrid) -> float:
        return np.pi / (10 * grid.h) if self.cutoff is None else self.cutoff


@dataclass(frozen=True)
class Surroundings:
    """A site's `bath` and `reservoir` as one bath. `beta` is the reservoir's unless it has one."""

    bath: Bath | None
    reservoir: Reservoir | None
    beta: float

    _statistics = FERMION

    @property
    def distributions(self) -> set[tuple[float, float]]:
        """The inverse temperature and the Fermi level of each that is coupled to the site."""
        found = set()
        if self.bath and self.bath.eta:
            found.add((self.bath.beta, self.bath.mu))
        if self.reservoir and self.reservoir.coupling:
            found.add((self.reservoir.beta or self.beta, 0.0))
        return found

    def _self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        omega = grid._window_omega
        total = np.zeros((2, len(omega)), complex)
        if self.bath:
            total += self.bath._self_energy(grid)
        if self.reservoir:
            g = semicircle_resolvent(omega, self.reservoir.bandwidth / 2)
            lesser = -2j * g.imag * occupation(omega, self.reservoir.beta or self.beta)
            total += self.reservoir.coupling**2 * np.array([g, lesser])
        return total[0], total[1]

    def _weight_change(self, grid: SteadyGrid) -> float:
        return self.bath._weight_change(grid) if self.bath else 0.0
