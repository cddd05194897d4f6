"""Weak baths that damp a steady state whose functions would not decay otherwise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.numerics.distributions import BOSON, FERMION, occupation
from hpcnegf.options import POSITIVE, Choice, Number, check_options, option
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of


@dataclass(frozen=True)
class Bath:
    """A self-energy Σ^R = −iΓ(ω), in equilibrium at `beta` with its Fermi level at `mu`.

    "constant"  Γ = eta, for fermions
    "gauss"     Γ = eta·exp(−ω²/cutoff²), for fermions
    "ohmic"     Γ = eta·ω·exp(−ω²/cutoff²), for bosons, with mu = 0

    The cutoff is π/(10h) unless given. The real part of Σ^R is neglected, which changes the
    total spectral weight by about eta/cutoff, or by up to eta for "ohmic".
    """

    kind: str = option(
        "bath.kind",
        Choice("constant", "gauss", "ohmic"),
        '`"constant"`: Σ^R = −iη. `"gauss"`: Σ^R = −iη·exp(−ω²/cutoff²).',
        in_file=Choice("constant", "gauss"),
    )
    eta: float = option("bath.eta", Number(may_be_negative=False), "η")
    beta: float = option("model.beta", POSITIVE)
    mu: float = option(None, Number(), default=0.0)
    cutoff: float | None = option(
        "bath.cutoff", POSITIVE, '`"gauss"` only.', default=None, otherwise="π/(10·`grid.h`)"
    )

    def __post_init__(self) -> None:
        check_options(self)
        if self.mu != 0 and self.kind == "ohmic":
            raise InputError(f"An ohmic bath has no chemical potential; leave out mu = {self.mu}.")
        if self.cutoff is not None and self.kind == "constant":
            raise InputError("A constant bath has no cutoff. Leave it out, or take 'gauss'.")


class Regulator(Protocol):
    """What the solvers need of a bath."""

    @property
    def statistics(self) -> int: ...

    def self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        """Σ^R and Σ^< in the grid's window."""

    def weight_change(self, grid: SteadyGrid) -> float:
        """The most by which the bath alone breaks the sum rule, to first order in its strength."""


class Damping:
    """The Regulator that a Bath describes."""

    def __init__(self, bath: Bath) -> None:
        self._bath = bath
        self.statistics = BOSON if bath.kind == "ohmic" else FERMION

    def self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        bath, omega = self._bath, fourier_of(grid).window_omega
        rate = np.full_like(omega, bath.eta)
        if bath.kind != "constant":
            rate *= np.exp(-((omega / self._cutoff(grid)) ** 2))
        if bath.kind != "ohmic":
            return -1j * rate, 2j * rate * occupation(omega - bath.mu, bath.beta)
        classical = np.full_like(omega, 1 / bath.beta)  # the limit of ω·F(ω) at ω = 0
        bose = occupation(omega, bath.beta, BOSON)
        occupied = np.multiply(omega, bose, classical, where=omega != 0)
        return -1j * rate * omega, -2j * rate * occupied

    def weight_change(self, grid: SteadyGrid) -> float:
        if self._bath.kind == "constant":
            return 2 * self._bath.eta / (np.pi * fourier_of(grid).highest)
        if self._bath.kind == "gauss":
            return 2 * self._bath.eta / (np.sqrt(np.pi) * self._cutoff(grid))
        return self._bath.eta

    def _cutoff(self, grid: SteadyGrid) -> float:
        return np.pi / (10 * grid.h) if self._bath.cutoff is None else self._bath.cutoff

    def __repr__(self) -> str:
        return repr(self._bath)
