"""The equation on the imaginary branch."""

import numpy as np

from hpcnegf.arrays import Array, dagger, largest, product
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import require_within_cutoff
from hpcnegf.numerics.distributions import BOSON, thermal_weight
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.solvers.equation import Equation, share_of

_SLAB = 8
"""Functions solved at once. Each needs a few matrices of nodes², as much as a short window."""


def solve_matsubara(equation: Equation) -> None:
    G, axis = equation.G, equation.G.axis
    target = G.require_matsubara()
    kernel = equation.sign * equation.kernel.require_matsubara()
    if equation.source is None:
        source, remainder = _reference(equation)
    else:
        source = equation.source.require_matsubara()

    def solve(start: int, stop: int) -> None:
        for first in range(start, stop, _SLAB):
            slab = slice(first, min(first + _SLAB, stop))
            K, Q = share_of(kernel, slab), share_of(source, slab)
            if equation.source is None:  # G = g + g∗(Σ + remainder)∗G
                left_out = product(Q, share_of(remainder, slab)[:, None])
                K = axis.convolve(Q, K, G.statistics) + left_out if K.any() else left_out
            target[slab] = axis.solve(-K, Q, G.statistics) if K.any() else Q

    threads.share_out(G.count, solve)


def _reference(equation: Equation) -> tuple[Array, Array]:
    """A free function g, and the part of H − μ that it leaves out.

    That is nothing, except that a bosonic level near μ, whose g diverges, is moved away from it.
    """
    grid, statistics, metric = equation.G.grid, equation.G.statistics, equation.metric
    generator = -metric @ equation.initial_local()
    if np.array_equal(metric, np.eye(len(metric))):
        energies, vectors = np.linalg.eigh(generator)
        inverse = dagger(vectors)
    else:
        energies, vectors = np.linalg.eig(generator)
        if largest(energies.imag) > 1e-9 * largest(energies):
            raise InputError("With this metric H has complex frequencies. It must be positive.")
        energies, inverse = energies.real, np.linalg.inv(vectors)
    require_within_cutoff(grid, energies)
    beta = equation.G.axis.beta
    kept = energies
    if statistics == BOSON:
        kept = np.where(np.abs(energies) < 0.1 / beta, 0.1 / beta, energies)
    levels = -thermal_weight(kept[:, None], grid.tau[:, None], beta, statistics)
    free = product(vectors[:, None] * levels[:, :, None, :], (inverse @ metric)[:, None])
    return free, metric @ (vectors * (energies - kept)[:, None, :]) @ inverse
