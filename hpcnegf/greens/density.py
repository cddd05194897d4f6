"""A density of states A(ω), its spectral integrals, and whether it can be filled thermally."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.numerics.quadrature import spectral_rule
from hpcnegf.showing import ShownAsMade


class DensityOfStates(ShownAsMade):
    """A(ω) = function(ω) between `low` and `high`, and zero outside. It is not normalised.

    The function takes an array of frequencies, or one at a time. It may vanish or diverge like
    a square root at the two edges. List other jumps, kinks, narrow peaks and van Hove
    singularities in `singular_at`.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        low: float,
        high: float,
        *,
        singular_at: Sequence[float] | Array = (),
    ) -> None:
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"A density of states needs finite bounds with low < high, not {low} and {high}."
            )
        self._function = function
        self.low, self.high = float(low), float(high)
        self._breaks = np.unique(np.clip([low, *singular_at, high], self.low, self.high))

    def __call__(self, omega: ArrayLike) -> Array:
        omega = np.asarray(omega, float)
        inside = (omega > self.low) & (omega < self.high)
        values = np.zeros(omega.shape)
        values[inside] = self._evaluate(omega[inside])
        return values

    def _evaluate(self, omega: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            try:
                values = np.asarray(self._function(omega))
            except (TypeError, ValueError):  # written with `math` or `if`, for one frequency
                values = np.array([self._function(one) for one in omega])
        values = np.array(np.broadcast_to(values, omega.shape))
        # A divergence that was announced is integrable, so its one point carries no weight.
        diverging = np.flatnonzero(~np.isfinite(values))
        values[[index for index in diverging if omega[index] in self._breaks]] = 0
        wrong = ~np.isfinite(values) | (values.imag != 0)
        if wrong.any():
            raise InputError(
                f"The density of states is {values[wrong][0]} at ω = {omega[wrong][0]:.17g}. It "
                "must be real and finite between its bounds; list a divergence in `singular_at`."
            )
        return values.real


def quadrature_of(
    dos: DensityOfStates, *, beta: float, mu: float, max_time: float
) -> tuple[Array, Array]:
    """Energies and weights with Σ weights·g(energies) = ∫ A(ω) g(ω) dω, to about 1e-13.

    g is a Fermi or Bose factor at `beta` and `mu`, times exp(−iωt) with |t| ≤ `max_time`
    or times exp(−ωτ) with 0 ≤ τ ≤ β. The energies are not shifted by μ, and none equals it.
    """
    breaks = np.union1d(dos._breaks, np.clip(mu, dos.low, dos.high))  # noqa: SLF001
    return spectral_rule(dos, breaks, beta=beta, mu=mu, max_time=max_time)


def require_density(dos: DensityOfStates, mu: float, statistics: int) -> None:
    if not isinstance(dos, DensityOfStates):
        raise InputError(f"{dos!r} has no bounds. Wrap it as DensityOfStates(function, low, high).")
    if statistics == BOSON:
        require_node(float(dos(mu)), largest(dos(np.linspace(dos.low, dos.high, 1001))), mu)


def require_node(value: float, peak: float, mu: float) -> None:
    if abs(value) > 1e-3 * peak:
        raise InputError(
            f"A bosonic spectrum must vanish at mu = {mu:g}, where the Bose function diverges; "
            f"this one has {abs(value) / peak:.2g} of its peak there. Put mu below the spectrum."
        )
