"""The thermal state at a fixed μ, where each rank iterates the Σ_k of its own momenta."""

import math
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.momenta.loop import MomentumLoop
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.grid import MATSUBARA, require_within_cutoff
from hpcnegf.greens.slice import like
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.mixing import Mixer
from hpcnegf.parallel import world

_SETTLED, _MOST_PLAIN_ITERATIONS = 1e-2, 30
_RECENT = 20
"""Iterations in which an instability is blamed, if they do not converge."""


def iterate_resolved(loop: MomentumLoop, pause: Callable[[], None]) -> None:
    """The unknown is (Σ_k, Fock term, mean field), and the last is the same on all ranks."""
    problem, scheme, ranks = loop.problem, loop.scheme, world()
    assert problem.mixing and problem.iteration_limit and problem.iteration_tolerance
    guess = _pack(loop, scheme.sigma_k[MATSUBARA].matsubara)
    # Each momentum of the whole grid counts alike, however the ranks share them.
    weights = np.sqrt(np.append(loop.zone.weights, 1 / ranks.size))[:, None, None, None]
    plain = Mixer("linear", problem.mixing)
    accelerated = Mixer("anderson", problem.mixing, total=ranks.sum)
    mixer, doubts = plain, []
    for iteration in range(problem.iteration_limit):
        pause()
        image = _apply(loop, guess)
        doubts.append(scheme.instability())
        found = np.nan_to_num([largest(image - guess), largest(image)], nan=np.inf, posinf=np.inf)
        change, size = ranks.max(found).tolist()
        if (error := change / max(size, 1.0)) <= problem.iteration_tolerance:
            if doubts[-1]:
                raise ConvergenceError(doubts[-1])
            _unpack(loop, guess)  # the G_k were solved with it
            return
        if not math.isfinite(error):
            break
        if error < _SETTLED or iteration >= _MOST_PLAIN_ITERATIONS:
            mixer = accelerated
        guess = mixer.next(guess, image, weights)
    raise ConvergenceError(
        f"The thermal state did not converge: after {iteration + 1} iterations it still changes "
        f"by {error:.2g}, above iteration.tolerance = {problem.iteration_tolerance:g}. Lower "
        f"iteration.mixing (now {problem.mixing:g}) or raise iteration.limit. "
        + next((doubt for doubt in doubts[: -_RECENT - 1 : -1] if doubt), "")
    )


def _apply(loop: MomentumLoop, guess: Array) -> Array:
    system, points = loop.system, loop.closure.points
    _unpack(loop, guess)
    # Here all ranks know of a level beyond the cut-off, and not only the one that has it.
    band, levels = traits_of(system.lattice), np.linalg.eigvalsh(system.mean_field[MATSUBARA])
    fock = world().max(np.linalg.norm(loop.scheme.fock, axis=(1, 2)).max(initial=0.0))
    require_within_cutoff(
        system.grid, band.energy_scale + fock + abs(band.center + levels - system.mu)
    )
    loop.closure.solve([MATSUBARA])
    system.mean_field[MATSUBARA] = loop.mean_field(system.G[MATSUBARA])
    loop.scheme.fock = loop.fock(points.function[MATSUBARA].matsubara[:, -1] * -1)
    return _pack(loop, loop.resolved_sigma(MATSUBARA).matsubara)


def _pack(loop: MomentumLoop, sigma: Array) -> Array:
    """[k, τ, d, d] without units. The Fock term is one more τ, and the mean field one more k."""
    unit = loop.problem.unit
    packed = np.zeros((len(sigma) + 1, sigma.shape[1] + 1, *sigma.shape[2:]), complex)
    packed[:-1, :-1], packed[:-1, -1] = sigma / unit**2, loop.scheme.fock / unit
    packed[-1, -1] = loop.system.mean_field[MATSUBARA] / unit
    return (packed + dagger(packed)) / 2


def _unpack(loop: MomentumLoop, packed: Array) -> None:
    unit, scheme = loop.problem.unit, loop.scheme
    loop.system.mean_field[MATSUBARA], scheme.fock = unit * packed[-1, -1], unit * packed[:-1, -1]
    loop.store_resolved(like(scheme.sigma_k[MATSUBARA], {"matsubara": unit**2 * packed[:-1, :-1]}))
