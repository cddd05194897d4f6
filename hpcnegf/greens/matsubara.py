"""The Dyson and the Volterra equation on the imaginary branch, which all time schemes share.

Arrays are [function, τ, d, d]. A single function may stand for all of a batch.
"""

import math

import numpy as np

from hpcnegf.arrays import Array, dagger, largest, product, share_of
from hpcnegf.errors import InputError, InstabilityWarning, warn_of_doubt
from hpcnegf.greens.grid import ContourGrid, axis_of, require_within_cutoff
from hpcnegf.numerics.axis import ImaginaryAxis
from hpcnegf.numerics.distributions import BOSON, thermal_weight
from hpcnegf.parallel import threads

_SLAB = 8
"""Functions solved at once. Each needs a few matrices of nodes², as much as a short window."""


def solve_dyson(
    grid: ContourGrid, statistics: int, levels: Array, metric: Array, sigma: Array, out: Array
) -> None:
    """G = g + g∗(Σ + remainder)∗G, where levels[function] is H − μ."""
    axis, (free, remainder) = _axis_for(grid, sigma), _reference(grid, statistics, levels, metric)
    if statistics == BOSON:
        _require_stable(levels, axis.weigh(sigma).sum(axis=-3))

    def solve(start: int, stop: int) -> None:
        for first in range(start * _SLAB, stop * _SLAB, _SLAB):
            slab = slice(first, first + _SLAB)
            K, g = share_of(sigma, slab), share_of(free, slab)
            left_out = product(g, share_of(remainder, slab)[:, None])
            K = axis.convolve(g, K, statistics) + left_out if K.any() else left_out
            out[slab] = axis.solve(-K, g, statistics) if K.any() else g

    threads.share_out(math.ceil(len(out) / _SLAB), solve)


def solve_volterra(grid: ContourGrid, statistics: int, F: Array, Q: Array, out: Array) -> None:
    """G + F∗G = Q."""
    axis = _axis_for(grid, F)
    for first in range(0, len(out), _SLAB):
        slab = slice(first, first + _SLAB)
        kernel, source = share_of(F, slab), share_of(Q, slab)
        out[slab] = axis.solve(kernel, source, statistics) if kernel.any() else source


def static_gain(grid: ContourGrid, F: Array) -> Array:
    """[function]: the largest eigenvalue of −F(iν = 0). At 1, a bosonic G + F∗G = Q diverges."""
    static = np.nan_to_num(axis_of(grid).weigh(F).sum(axis=-3))
    return np.linalg.eigvals(-static).real.max(axis=-1)


def _axis_for(grid: ContourGrid, kernel: Array) -> ImaginaryAxis:
    """Functions that share a kernel have to come out the same, however the ranks share them."""
    return axis_of(grid).in_bulk() if len(kernel) > 1 else axis_of(grid)


def _require_stable(levels: Array, static: Array) -> None:
    """Bosons have a thermal state only if H − μ + Σ(iν = 0) is positive."""
    total = levels + static
    if (lowest := np.linalg.eigvalsh(total + dagger(total)).min(initial=np.inf) / 2) > 0:
        return
    if not static.any():
        raise InputError(
            f"The lowest level of H − mu, {lowest:g}, is not above 0: bosons would condense. "
            "Lower mu."
        )
    warn_of_doubt(
        "The bosons have no thermal state, since the lowest level of H − mu + Σ(iν = 0) is not "
        "above 0: they would condense. Lower mu, the coupling or beta.",
        InstabilityWarning,
    )


def _reference(
    grid: ContourGrid, statistics: int, levels: Array, metric: Array
) -> tuple[Array, Array]:
    """A free function g, and the part of H − μ that it leaves out.

    That is nothing, except that a bosonic level near μ, whose g diverges, is moved away from it.
    """
    generator = metric @ levels
    if np.array_equal(metric, np.eye(len(metric))):
        energies, vectors = np.linalg.eigh(generator)
        inverse = dagger(vectors)
    else:
        energies, vectors = np.linalg.eig(generator)
        if largest(energies.imag) > 1e-9 * largest(energies):
            raise InputError("With this metric H has complex frequencies. It must be positive.")
        energies, inverse = energies.real, np.linalg.inv(vectors)
    require_within_cutoff(grid, energies)
    beta = axis_of(grid).beta
    kept = energies
    if statistics == BOSON:
        kept = np.where(np.abs(energies) < 0.1 / beta, 0.1 / beta, energies)
    levels = -thermal_weight(kept[:, None], grid.tau[:, None], beta, statistics)
    free = product(vectors[:, None] * levels[:, :, None, :], (inverse @ metric)[:, None])
    return free, metric @ (vectors * (energies - kept)[:, None, :]) @ inverse
