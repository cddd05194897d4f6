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

_SETTLED, _CREEPING = 1e-5, 2e-3
_MOST_PLAIN_ITERATIONS = 80
_DEPTH = 20
_HOT = 6.0
"""β times the largest energy of the band."""
_COOLING = 1.25


def iterate_site(loop: ImpurityLoop, pause: Callable[[], None], field: Array | None) -> None:
    """`field` is added to that on the site."""
    iteration = _Iteration(loop, pause, field)
    assert loop.problem.iteration_tolerance
    if (guess := iteration.relaxed()) is None:
        guess = iteration.cooled()
    iteration.accelerated(guess, loop.problem.iteration_tolerance)


class _Iteration:
    """All unknowns are in one vector, without units. It begins with the atom or the last state."""

    def __init__(self, loop: ImpurityLoop, pause: Callable[[], None], field: Array | None) -> None:
        self._loop, self._pause, self._unit = loop, pause, loop.problem.unit
        self._field = loop.field_on_site(MATSUBARA) + (0 if field is None else field)
        assert loop.problem.mixing and loop.problem.iteration_limit
        self._mixing, self._limit = loop.problem.mixing, loop.problem.iteration_limit

    def relaxed(self) -> Array | None:
        """A guess close to a stable state, if plain mixing finds one."""
        loop, mixer, errors = self._loop, Relaxation(self._mixing), []
        if not loop.site.thermal.any():
            loop.closure.solve([MATSUBARA])
        guess = self._packed(loop.system.mean_field[MATSUBARA])
        for _ in range(min(_MOST_PLAIN_ITERATIONS, self._limit)):
            image, error = self._image(guess)
            errors.append(error)
            if not error > _SETTLED:
                return guess if math.isfinite(error) else None
            guess = mixer.next(guess, image)
        is_creeping = max(errors[-30:]) < _CREEPING  # as near a transition
        return guess if is_creeping else None

    def cooled(self) -> Array:
        loop, problem, field = self._loop, self._loop.problem, self._field
        coldness = max(problem.beta * traits_of(problem.lattice).energy_scale / _HOT, _COOLING)
        shares = _COOLING ** np.arange(-math.ceil(math.log(coldness, _COOLING)), 0.0)
        # A field that fades keeps the state on the ordered branch, if there is one.
        seed = 0 * field
        if problem.model_order:
            seed = seed_of(problem.lattice, 0.0) * math.copysign(1, problem.order_field_initial or 1)
        loop.site.open(field)
        loop.site.share_of_beta, loop.system.mean_field[MATSUBARA] = shares[0], field
        last = loop.system.G[MATSUBARA]  # it may not be finite
        loop.system.sigma[MATSUBARA] = like(last, {"matsubara": np.zeros_like(last.matsubara)})
        loop.closure.solve([MATSUBARA])
        guess = self._packed(field)
        for loop.site.share_of_beta in shares.tolist():
            self._field = field + (1 - loop.site.share_of_beta) ** 2 * seed
            guess = self.accelerated(guess, _SETTLED)
        loop.site.share_of_beta, self._field = 1.0, field
        return guess

    def accelerated(self, guess: Array, tolerance: float) -> Array:
        """The functions are left with the image of the result."""
        mixer = Mixer("anderson", self._mixing, _DEPTH)
        for _ in range(self._limit):
            image, error = self._image(guess)
            if error <= tolerance:
                return guess
            if not math.isfinite(error):
                break
            guess = mixer.next(guess, image)
        raise ConvergenceError(
            f"The thermal state did not converge: it still changes by {error:.2g}, above "
            f"iteration.tolerance = {tolerance:g}. Lower beta or iteration.mixing (now "
            f"{self._mixing:g}), or raise iteration.limit."
        )

    def _image(self, guess: Array) -> tuple[Array, float]:
        """And how far that is from the guess."""
        self._pause()
        loop, system, site = self._loop, self._loop.system, self._loop.site
        old, size = system.G[MATSUBARA], system.G.size
        delta, P, field = np.split(guess, [old.matsubara.size, -(size**2)])
        delta, field = (_hermitian(x.reshape(-1, size, size)) for x in (delta, field))
        of_lattice = like(old, {"matsubara": site.share_of_beta * self._unit**2 * delta})
        system.sigma[MATSUBARA] = of_lattice
        system.mean_field[MATSUBARA] = self._unit * field[0]
        blocks = site.atom.blocks
        batches = blocks.split(P.reshape(len(blocks.rows), -1))
        site.thermal = blocks.joined([_hermitian(batch) for batch in batches])
        loop.couple(site.green(MATSUBARA), of_lattice)
        loop.closure.solve([MATSUBARA])
        image = self._packed(self._field)
        return image, largest(image - guess) / max(largest(image), 1.0)

    def _packed(self, field: Array) -> Array:
        loop = self._loop
        delta = loop.closure.hybridisation(loop.system.G[MATSUBARA]).matsubara
        delta = _hermitian(delta) / (loop.site.share_of_beta * self._unit**2)
        parts = delta, loop.site.thermal, field / self._unit
        return np.concatenate([part.ravel() for part in parts])


def _hermitian(values: Array) -> Array:
    return (values + dagger(values)) / 2
