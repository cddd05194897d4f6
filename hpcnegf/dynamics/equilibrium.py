"""The thermal initial state: self-consistency on the imaginary branch."""

import dataclasses
import math

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.loop import Loop
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.grid import MATSUBARA, axis_of
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.spectrum import spectrum_of
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.dos import Semicircle
from hpcnegf.numerics.mixing import Mixer

# Anderson's method also converges to unstable solutions, such as the unordered one below a
# transition. So plain mixing goes first, until it has settled on one.
_SETTLED = 1e-3
_MOST_PLAIN_ITERATIONS = 60


def solve_equilibrium(loop: Loop) -> None:
    """Set the Matsubara components and, for a given filling, μ."""
    system, problem = loop.system, loop.problem
    loop.open_step(MATSUBARA)
    system.mean_field[MATSUBARA] = problem.diagrams.seed
    if problem.lattice.is_closed_form:
        band = Semicircle(2 * problem.lattice._hopping)
        system.G[MATSUBARA] = spectrum_of(store_of(system.G), band, system.mu, problem.beta)[
            MATSUBARA
        ]
    if problem.filling is None:
        _iterate(loop)
    else:
        _find_mu(loop, problem.filling)
    loop.closure.finish(MATSUBARA)


def cutoff_error(loop: Loop) -> float:
    """How far G and Σ are from having their spectra within half of the grid's cut-off."""
    grid = loop.system.grid
    if grid.ntau is not None:
        return 0.0
    axis, narrower = axis_of(grid), axis_of(dataclasses.replace(grid, cutoff=grid.cutoff / 2))
    errors = []
    for function in (loop.system.G, loop.system.sigma):
        values = function[MATSUBARA].matsubara
        restored = narrower.interpolate(axis.interpolate(values, narrower.nodes), axis.nodes)
        errors.append(largest(restored - values) / max(largest(values), 1.0))
    return max(errors)


def _iterate(loop: Loop) -> None:
    """The unknown is (G, Σ, mean field) together, as a self-energy may read all three."""
    system, problem = loop.system, loop.problem
    assert problem.mixing and problem.iteration_limit and problem.iteration_tolerance
    plain, accelerated = Mixer("linear", problem.mixing), Mixer("anderson", problem.mixing)
    mixer, guess = plain, _pack(loop, system.sigma[MATSUBARA])
    for iteration in range(problem.iteration_limit):
        image = _apply(loop, guess)
        error = largest(image - guess) / max(largest(image), 1.0)
        if error <= problem.iteration_tolerance:
            system.mean_field[MATSUBARA] = guess[-1]  # the one that G was solved with
            return
        if not math.isfinite(error):
            break
        if error < _SETTLED or iteration >= _MOST_PLAIN_ITERATIONS:
            mixer = accelerated
        following = mixer.next(guess, image)
        if iteration == 0:  # G of a k-sum has had no value to be mixed with
            following[: len(system.grid.tau)] = image[: len(system.grid.tau)]
        guess = _hermitian(following)
    raise ConvergenceError(
        f"The thermal state did not converge: after {iteration + 1} iterations it still changes "
        f"by {error:.2g}, above iteration.tolerance = {problem.iteration_tolerance:g}. Lower "
        f"iteration.mixing (now {problem.mixing:g}) or raise iteration.limit."
    )


def _apply(loop: Loop, guess: Array) -> Array:
    system = loop.system
    G, sigma = (
        Slice(system.grid, MATSUBARA, matsubara=values) for values in np.split(guess[:-1], 2)
    )
    system.mean_field[MATSUBARA] = guess[-1]
    loop.store(G, sigma)
    loop.closure.solve(MATSUBARA)
    G = system.G[MATSUBARA]
    if not np.isfinite(G.matsubara).all():
        return np.full_like(guess, np.nan)
    system.mean_field[MATSUBARA] = loop.mean_field(G)
    return _hermitian(_pack(loop, loop.sigma(G)))


def _pack(loop: Loop, sigma: Slice) -> Array:
    system = loop.system
    parts = system.G[MATSUBARA].matsubara, sigma.matsubara, system.mean_field[MATSUBARA][None]
    return np.concatenate(parts)


def _hermitian(values: Array) -> Array:
    return (values + dagger(values)) / 2


def _find_mu(loop: Loop, filling: float) -> None:
    from scipy.optimize import brentq

    system = loop.system

    def excess(mu: float) -> float:
        system.mu = mu
        _iterate(loop)
        return float(2 * system.G[MATSUBARA].density_matrix().trace().real - filling)

    near, at_zero = 0.0, excess(0.0)
    if abs(at_zero) < 1e-11:
        return
    far = -math.copysign(loop.problem.lattice._energy_scale / 4 + 1 / loop.problem.beta, at_zero)
    while excess(far) * at_zero > 0:
        near, far = far, 1.5 * far
    missed = excess(brentq(excess, near, far, xtol=1e-12))
    if abs(missed) > 1e-8:
        raise ConvergenceError(
            f"No mu gives filling = {filling:g}: the density jumps at mu = {system.mu:.6g}, and "
            f"misses it by {missed:.2g}. Give mu itself, more k-points or a smaller beta."
        )
