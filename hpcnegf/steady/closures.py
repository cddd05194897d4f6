"""From a local self-energy to the lattice's local G and Weiss field, frequency by frequency."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from hpcnegf.arrays import Array, dagger, largest, product, trace
from hpcnegf.errors import ConvergenceError
from hpcnegf.models.dos import semicircle_resolvent
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.distributions import occupation
from hpcnegf.parallel import threads, world
from hpcnegf.schemes.steady.dyson import from_window, in_window, inverse, sandwich
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import fourier_of
from hpcnegf.steady.problem import SteadyProblem
from hpcnegf.steady.smoothing import NONE, Dampings

_LEAST_DAMPING = 1e-150
_ROUNDING, _SYMMETRIC = 1e-13, 1e-10

Spectra = tuple[Array, Array]
"""The retarded and the lesser component in the grid's window."""


class Closure:
    """The lattice with one self-energy, at any μ. `last` is the iterate. Collective.

    Here μ and the H_k count from the middle of the band, so that no digits are lost.
    """

    def __init__(
        self,
        problem: SteadyProblem,
        sigma: SteadyFunction,
        mean_field: Array,
        last: SteadyFunction,
        dampings: Dampings = NONE,
    ) -> None:
        self._problem, self._sigma, self._last, self._dampings = problem, sigma, last, dampings
        self._omega, self._unit = fourier_of(sigma.grid).window_omega, np.eye(sigma.size)
        self._form, self._charge = problem.form, np.diag(problem.form.charge)
        own, own_lesser = in_window(sigma)
        is_ordered_band = sigma.size == 2 and not self._form.is_plain
        self._own = _damped(own, self._omega) if is_ordered_band else _causal(own), own_lesser
        outside = np.multiply.outer(problem.surroundings.self_energy(sigma.grid), self._unit)
        # G_k⁻¹ = this + μ − H_k.
        self._inverse = np.multiply.outer(self._omega, self._unit) - mean_field
        self._inverse = self._inverse - self._own[0] - outside[0]
        self._inflow = own_lesser + outside[1]
        self._fermi = None
        if problem.equilibrium:
            beta, edge = problem.equilibrium
            self._fermi = occupation(self._omega - edge, beta)[:, None, None]

    def solve(self, mu: float) -> tuple[SteadyFunction, SteadyFunction]:
        """The local G, and the Weiss field with 𝒢⁻¹ = G⁻¹ + Σ."""
        spectra = self._undamped(partial(self._with_weiss, mu))
        return from_window(self._sigma, *spectra[:2]), from_window(self._sigma, *spectra[2:])

    def find_mu(self, filling: float, near: float) -> float:
        """The μ that gives this filling, searched for in ever wider steps."""
        from scipy.optimize import brentq

        grid, form, full = self._sigma.grid, self._form, 2 * self._form.orbitals

        @cache
        def spectra(mu: float) -> tuple[Array, float]:
            retarded, lesser = self._green(mu)
            density = form.density(-1j * lesser.sum(axis=0) / (grid.size * grid.h))
            return self._states(retarded), float(world().max(density))  # the same bits steer all

        def excess(mu: float) -> float:
            return spectra(mu)[1] - filling

        # Weight that the grid has lost would push a symmetric state off its centre, in a gap far.
        lost = 0.0 if form.has_holes else full - spectra(near)[0].sum()
        if near == 0 and filling == full / 2 and abs(excess(near) + lost / 2) < _SYMMETRIC:
            return near
        unit = traits_of(self._problem.lattice).energy_unit or 1 / self._problem.beta
        step = -unit * np.copysign(max(4 * abs(excess(near)), 1e-13), excess(near))
        while not excess(near) * excess(near + step) <= 0:
            near, step = near + step, 2 * step
            if not abs(near) < fourier_of(grid).highest:
                raise ConvergenceError(
                    f"No μ within the grid's frequencies gives the filling {filling}. Take a "
                    "smaller h, a bath if the spectrum has sharp lines, or a filling further from "
                    "an empty or full band."
                )
        return float(brentq(excess, near, near + step, xtol=1e-15 * unit))

    def doubt_of_mu(self, mu: float) -> float:
        """How far the error of the density may have moved μ. In a gap that is far."""
        states = self._states(self._green(mu)[0])
        beta, edge = self._problem.equilibrium or (self._problem.beta, 0.0)
        # A window that is no narrower than the spacing of the frequencies.
        beta = min(beta, 1 / fourier_of(self._sigma.grid).spacing)
        filled = occupation(self._omega - edge, beta)
        error = abs(2 * self._form.orbitals - states.sum()) / 2 + _ROUNDING
        return float(error / max(beta * states @ (filled * (1 - filled)), 1e-300))

    def _states(self, retarded: Array) -> Array:
        """Their number at each frequency, for both spins."""
        grid = self._sigma.grid
        states = -2 * self._form.copies * np.einsum("wii->w", retarded).imag
        return world().broadcast(states / (grid.size * grid.h))

    def _undamped(self, solve: Callable[[float], tuple[Array, ...]]) -> tuple[Array, ...]:
        if self._dampings is NONE:
            return solve(0.0)
        terms = [[weight * part for part in solve(eta)] for weight, eta in self._dampings]
        return tuple(map(sum, zip(*terms, strict=True)))  # type: ignore[arg-type]

    def _with_weiss(self, mu: float, eta: float) -> tuple[Array, ...]:
        retarded, lesser = self._damped_green(mu, eta)
        undressing = inverse(self._unit + product(retarded, self._own[0]))
        weiss = product(undressing, retarded)
        if self._fermi is None:
            weiss_lesser = sandwich(undressing, lesser) - sandwich(weiss, self._own[1])
        else:
            weiss_lesser = _occupied(weiss, self._fermi)
        return retarded, lesser, weiss, weiss_lesser

    def _green(self, mu: float) -> tuple[Array, ...]:
        return self._undamped(partial(self._damped_green, mu))

    def _damped_green(self, mu: float, eta: float) -> Spectra:
        z = self._inverse + (mu * self._charge + 1j * eta * self._unit)
        if not self._problem.lattice.is_closed_form:
            retarded, lesser = self._k_sum(z)
        elif fourier_of(self._sigma.grid).is_spectral:
            retarded, lesser = self._hilbert_transform(z)
        else:
            retarded, lesser = self._one_more_shell(z)
        return retarded, lesser if self._fermi is None else _occupied(retarded, self._fermi)

    def _k_sum(self, z: Array) -> Spectra:
        lattice = self._problem.lattice
        assert lattice.weights is not None
        share, totals = world().share(lattice.count), np.zeros((2, *z.shape), complex)

        def add_points(start: int, stop: int) -> None:
            for H, weight in zip(hamiltonians, weights, strict=True):
                G = inverse(z[start:stop] - H)
                totals[0, start:stop] += weight * G
                if self._fermi is None:
                    totals[1, start:stop] += weight * sandwich(G, self._inflow[start:stop])

        with world().together():
            hamiltonians, weights = lattice.hamiltonian(0.0, share), lattice.weights[share]
            hamiltonians = hamiltonians - traits_of(lattice).center * self._charge
            threads.share_out(len(z), add_points)
        retarded, lesser = self._form.on_site(world().sum(totals))
        return retarded, lesser

    def _hilbert_transform(self, z: Array) -> Spectra:
        if self._sigma.size > 1:
            return self._ordered_hilbert_transform(z)
        G = semicircle_resolvent(z, 2 * traits_of(self._problem.lattice).hopping)
        # Every G_k has the distribution of the local self-energy, and so has their sum.
        return G, _occupied(G, np.clip(self._inflow.imag / (2 * z.imag), 0, 1))

    def _ordered_hilbert_transform(self, z: Array) -> Spectra:
        """G = ∫ ρ(ε) (z − εM)⁻¹ = M f(zM), with the resolvent f of the semicircle."""
        v, M = traits_of(self._problem.lattice).hopping, self._form.hop
        Z = z @ M
        middle = trace(Z)[:, None, None] / 2
        traceless = Z - middle * self._unit
        split = np.sqrt((traceless @ traceless)[:, :1, :1])
        upper, lower = (semicircle_resolvent(middle + x, 2 * v) for x in (split, -split))
        # The last factor is the divided difference of f, since λ = v²f + 1/f.
        G = M @ ((upper + lower) / 2 * self._unit + traceless / (v**2 - 1 / (upper * lower)))
        if self._fermi is not None:
            return G, 0 * G
        # G^< = G (Σ^< + v² M G^< M) G†, for its four entries.
        feedback = v**2 * np.einsum("wac,wbd->wabcd", G @ M, (G @ M).conj()).reshape(-1, 4, 4)
        source = sandwich(G, self._inflow).reshape(-1, 4, 1)
        return G, np.linalg.solve(np.eye(4) - feedback, source).reshape(G.shape)

    def _one_more_shell(self, z: Array) -> Spectra:
        """NESSi's iteration, whose fixed point holds the error of transforming Δ = hopping²·G."""
        hopping = traits_of(self._problem.lattice).hopping
        retarded, lesser = in_window(hopping**2 * self._form.hopped(self._last))
        G = inverse(z - retarded)
        return G, sandwich(G, self._inflow + lesser)


def _occupied(retarded: Array, distribution: Array) -> Array:
    return distribution * (dagger(retarded) - retarded)


def _causal(self_energy: Array) -> Array:
    """A scalar Σ^R with no gain, which noise or an extrapolated iterate may have given it."""
    if self_energy.shape[-1] > 1:
        return self_energy
    return self_energy.real + 1j * np.minimum(self_energy.imag, -_LEAST_DAMPING)


def _damped(self_energy: Array, omega: Array) -> Array:
    """The same for a 2×2 one, with so much damping that rounding picks no wrong square root."""
    rates = 0.5j * (self_energy - dagger(self_energy))
    middle = trace(rates).real / 2
    lowest = middle - np.hypot(rates[:, 0, 0].real - middle, np.abs(rates[:, 0, 1]))
    missing = np.maximum(_ROUNDING * largest(omega) - lowest, 0)
    return self_energy - 1j * missing[:, None, None] * np.eye(2)
