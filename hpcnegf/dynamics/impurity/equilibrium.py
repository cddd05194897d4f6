"""The thermal state at a fixed μ, where the unknown is (Δ, P, the field on the site).

These equations also have solutions with negative spectra, which Anderson's method finds from a
poor guess. Plain mixing keeps the spectra positive, but circles for ever around a cold metal. So
where it fails, the state is followed down from a high temperature.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.impurity.loop import ImpurityLoop
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import like
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.orders import seed_of
from hpcnegf.numerics.mixing import Mixer, Relaxation

_SETTLED, _ON_THE_WAY = 1e-3, 1e-5
_PATIENCE = 70
"""Iterations, before another way is tried."""
_DEPTH = 20
_NOISE = 1e-6
_HOT = 6.0
"""β times the largest energy of the band."""
_COOLING = 1.25


def iterate_site(loop: ImpurityLoop, pause: Callable[[], None], field: Array | None) -> None:
    """`field` is added to that on the site."""
    iteration, problem = _Iteration(loop, pause, field), loop.problem
    assert problem.iteration_tolerance and problem.iteration_limit
    if not loop.site.thermal.any():
        loop.closure.solve([MATSUBARA])
    guess = iteration.packed(loop.system.mean_field[MATSUBARA])
    patience = min(_PATIENCE, problem.iteration_limit)
    guess = iteration.relaxed(guess, patience)
    is_near = iteration.error < 10 * _SETTLED
    if not (is_near and iteration.converges(guess, problem.iteration_tolerance, patience)):
        iteration.follow(iteration.cooled(), problem.iteration_tolerance)


class _Iteration:
    """All unknowns are in one vector, without units. The functions hold the newest image."""

    def __init__(self, loop: ImpurityLoop, pause: Callable[[], None], field: Array | None) -> None:
        self._loop, self._pause, self._unit = loop, pause, loop.problem.unit
        self._field = loop.field_on_site(MATSUBARA) + (0 if field is None else field)
        assert loop.problem.mixing and loop.problem.iteration_limit
        self._mixing, self._limit = loop.problem.mixing, loop.problem.iteration_limit
        self.error = math.inf

    def relaxed(self, guess: Array, most: int) -> Array:
        mixer = Relaxation(self._mixing)
        for _ in range(most):
            image = self._image(guess)
            if not self.error > _SETTLED:
                break
            guess = mixer.next(guess, image)
        return guess

    def converges(self, guess: Array, tolerance: float, most: int) -> bool:
        """By Anderson's method, which starts anew whenever it would leave the physical states."""
        mixer = Mixer("anderson", self._mixing, _DEPTH)
        for _ in range(most):
            image = self._image(guess)
            if not self.error > tolerance:
                break
            if not self._is_physical(proposal := mixer.next(guess, image)):
                mixer.history, proposal = [], guess + self._mixing / 4 * (image - guess)
            guess = proposal
        return self.error <= tolerance and self._is_physical(image)

    def follow(self, guess: Array, tolerance: float) -> None:
        """From the state at a higher temperature, whose branch may have ended."""
        if self.converges(guess, tolerance, min(_PATIENCE, self._limit)):
            return
        if not self.converges(self.relaxed(guess, self._limit), tolerance, self._limit):
            raise ConvergenceError(
                f"The thermal state did not converge to one with positive spectra; it changes by "
                f"{self.error:.2g}. The NCA may have none in a cold metal. Lower beta or "
                f"iteration.mixing (now {self._mixing:g}), or raise iteration.limit."
            )

    def cooled(self) -> Array:
        """The state just above the model's temperature."""
        loop, problem, field = self._loop, self._loop.problem, self._field
        coldness = max(problem.beta * traits_of(problem.lattice).energy_scale / _HOT, _COOLING)
        shares = _COOLING ** np.arange(-math.ceil(math.log(coldness, _COOLING)), 0.0)
        seed = 0 * field  # it fades, and keeps the state on the ordered branch if there is one
        if problem.model_order:
            seed = math.copysign(1, problem.order_field_initial or 1) * seed_of(problem.lattice, 0)
        loop.site.open(field)
        loop.site.share_of_beta, loop.system.mean_field[MATSUBARA] = shares[0], field
        last = loop.system.G[MATSUBARA]  # it may not be finite
        loop.system.sigma[MATSUBARA] = like(last, {"matsubara": np.zeros_like(last.matsubara)})
        loop.closure.solve([MATSUBARA])
        guess = self.relaxed(self.packed(field), _PATIENCE)
        for share in shares.tolist():
            loop.site.share_of_beta, self._field = share, field + (1 - share) ** 2 * seed
            self.follow(guess, _ON_THE_WAY)
            guess = self.packed(self._field)
        loop.site.share_of_beta, self._field = 1.0, field
        return guess

    def packed(self, field: Array) -> Array:
        loop = self._loop
        delta = loop.closure.hybridisation(loop.system.G[MATSUBARA]).matsubara
        delta = _hermitian(delta) / (loop.site.share_of_beta * self._unit**2)
        parts = delta, loop.site.thermal, field / self._unit
        return np.concatenate([part.ravel() for part in parts])

    def _unpacked(self, guess: Array) -> tuple[Array, Array, Array]:
        system, blocks = self._loop.system, self._loop.site.atom.blocks
        size, nodes = system.G.size, len(system.grid.tau)
        delta, P, field = np.split(guess, [nodes * size**2, -(size**2)])
        delta, field = (_hermitian(x.reshape(-1, size, size)) for x in (delta, field))
        batches = blocks.split(P.reshape(-1, nodes))
        return delta, blocks.joined([_hermitian(batch) for batch in batches]), field[0]

    def _is_physical(self, guess: Array) -> bool:
        delta, P, _ = self._unpacked(guess)
        diagonals = np.einsum("tii->ti", delta), P[self._loop.site.atom.blocks.diagonal]
        return all(values.real.max() < _NOISE for values in diagonals)

    def _image(self, guess: Array) -> Array:
        self._pause()
        loop, system, site = self._loop, self._loop.system, self._loop.site
        delta, site.thermal, field = self._unpacked(guess)
        G, scale = site.green(MATSUBARA), site.share_of_beta * self._unit**2
        system.sigma[MATSUBARA] = of_lattice = like(G, {"matsubara": scale * delta})
        system.mean_field[MATSUBARA] = self._unit * field
        loop.couple(G, of_lattice)
        loop.closure.solve([MATSUBARA])
        image = self.packed(self._field)
        self.error = largest(image - guess) / max(largest(image), 1.0)
        return image


def _hermitian(values: Array) -> Array:
    return (values + dagger(values)) / 2
