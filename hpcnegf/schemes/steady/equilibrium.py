"""Steady functions in equilibrium, where G^< = ξ F(ω − μ) (G^R − G^A)."""

from __future__ import annotations

import numpy as np

from hpcnegf.arguments import positive, real, whole
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.density import DensityOfStates, quadrature_of, require_density, require_node
from hpcnegf.greens.slice import like, require_statistics
from hpcnegf.numerics.distributions import BOSON, FERMION, occupation
from hpcnegf.numerics.quadrature import fourier_sum
from hpcnegf.schemes.steady import accuracy
from hpcnegf.schemes.steady.function import (
    SteadyFunction,
    hermitian,
    require_steady_grid,
    spectra_of,
)
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of

# Closer to μ than this, in units of the temperature, A·F is replaced by its limit A′/β.
_AT_THE_POLE = 1e-8


def equilibrium(
    grid: SteadyGrid,
    dos: DensityOfStates,
    *,
    beta: float,
    mu: float = 0.0,
    statistics: int = FERMION,
    size: int = 1,
    integration: str = "fft",
    check: bool = True,
) -> SteadyFunction:
    """The function with spectrum `dos`, times the unit matrix, occupied at `beta` up to `mu`.

    `mu` places the edge of the distribution, and does not shift the spectrum. `integration` is
    "fft", which samples the spectrum on the grid and suits smooth ones, or "adaptive", which is
    exact at each time for any spectrum but takes a time that grows as the size squared. With
    `check`, an "fft" result that the grid cannot hold gives an AccuracyWarning.
    """
    require_steady_grid(grid)
    require_statistics(statistics)
    beta, mu, unit = positive("beta", beta), real("mu", mu), np.eye(whole("size", size))
    if integration not in ("fft", "adaptive"):
        raise InputError(f"integration = {integration!r} is neither 'fft' nor 'adaptive'.")
    require_density(dos, mu, statistics)
    integrate = _by_fft if integration == "fft" else _by_quadrature
    retarded, lesser = (x * unit for x in integrate(grid, dos, beta, mu, statistics))
    G = SteadyFunction(grid, retarded, lesser, statistics=statistics)
    if check and integration == "fft":
        _assess_sampling(G, dos).at_temperature(beta, _width(dos)).warn()
    return G


def impose_equilibrium(G: SteadyFunction, *, beta: float, mu: float = 0.0) -> SteadyFunction:
    """G with the same retarded component, occupied at `beta` up to `mu`."""
    G, beta, mu = hermitian("G", G), positive("beta", beta), real("mu", mu)
    fourier, difference = fourier_of(G.grid), spectra_of(G).difference
    factors, at_pole = _occupations(fourier.omega - mu, beta, G.statistics)
    lesser = G.statistics * factors[:, None, None] * difference
    if G.statistics == BOSON:
        value, slope = _difference_and_slope(G, mu)
        require_node(largest(value), largest(difference), mu)
        lesser[at_pole] = slope / beta
    return like(G, {"retarded": G.retarded, "lesser": fourier.rule.to_time(lesser, fourier.whole)})


def _assess_sampling(G: SteadyFunction, dos: DensityOfStates) -> accuracy.Assessment:
    """Judge a function that was made of samples of `dos`."""
    energies, weights = quadrature_of(dos, beta=1e-6, mu=0.0, max_time=0.0)
    order = np.argsort(-np.abs(energies))
    distances, shares = np.abs(energies[order]), np.abs(weights[order]) / np.abs(weights).sum()
    lost = float(shares[distances > fourier_of(G.grid).highest].sum())
    if lost <= accuracy.tolerance(G.grid):
        return accuracy.assess_decay(G)
    extent = distances[np.searchsorted(shares.cumsum(), accuracy.tolerance(G.grid) / 10)]
    found = accuracy.Assessment(G.grid, lost, 0.0)
    return accuracy.too_coarse(found, accuracy.halvings_to_reach(G.grid, extent))


def _width(dos: DensityOfStates) -> float:
    """That of a Lorentzian with the same weight and height."""
    values = np.abs(dos(np.linspace(dos.low, dos.high, 1001)))
    return float(
        (dos.high - dos.low) * (values.mean() / values.max() if values.any() else 1) / np.pi
    )


def _by_fft(
    grid: SteadyGrid, dos: DensityOfStates, beta: float, mu: float, statistics: int
) -> tuple[Array, Array]:
    omega = fourier_of(grid).omega[1:]
    states = dos(omega)
    factors, at_pole = _occupations(omega - mu, beta, statistics)
    occupied = factors * states
    if at_pole.any():
        occupied[at_pole] = _slope(dos, mu) / beta
    retarded, lesser = (
        fourier_of(grid).rule.to_time(-2j * np.pi * spectrum[:, None, None], slice(1, grid.size))
        for spectrum in (states, statistics * occupied)
    )
    return retarded, lesser


def _by_quadrature(
    grid: SteadyGrid, dos: DensityOfStates, beta: float, mu: float, statistics: int
) -> tuple[Array, Array]:
    energies, weights = quadrature_of(dos, beta=beta, mu=mu, max_time=grid.times[-1])
    occupied = statistics * weights * occupation(energies - mu, beta, statistics)
    sums = fourier_sum(energies, -1j * np.stack([weights, occupied], 1), grid.h, grid.size // 2)
    return sums[:, 0, None, None], sums[:, 1, None, None]


def _occupations(energies: Array, beta: float, statistics: int) -> tuple[Array, Array]:
    """F at these energies, and where that was left at zero because of the Bose pole."""
    at_pole = (statistics == BOSON) & (np.abs(beta * energies) < _AT_THE_POLE)
    return np.where(at_pole, 0, occupation(energies, beta, statistics)), at_pole


def _slope(dos: DensityOfStates, mu: float) -> float:
    """A′(μ), averaged over both sides, by a formula that a kink like that of ω|ω| does not harm."""
    step = 2.0 ** np.round(np.log2(1e-8 * max(dos.high - dos.low, abs(mu))))
    return float(dos(mu + step * np.array([-2, -1, 1, 2])) @ [1, -4, 4, -1] / (4 * step))


def _difference_and_slope(G: SteadyFunction, mu: float) -> tuple[Array, Array]:
    """G^R − G^A and its derivative at ω = μ, which need not be on the grid."""
    times = G.grid.times
    weights = G.grid.h * np.exp(1j * mu * times)
    weights[0] /= 2
    value, slope = np.tensordot([weights, 1j * times * weights], G.retarded, 1)
    return value - dagger(value), slope - dagger(slope)
