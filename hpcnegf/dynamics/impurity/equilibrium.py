"""The thermal state at a fixed μ, where the unknown is (Δ, P, the field on the site)."""

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.dynamics.impurity.loop import ImpurityLoop
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import like


class Unknowns:
    """All in one vector, without units. The first guess is the atom, or else the last state."""

    def __init__(self, loop: ImpurityLoop, field: Array | None) -> None:
        self._loop, self._unit = loop, loop.problem.unit
        self._field = loop.field_on_site(MATSUBARA) + (0 if field is None else field)

    def first(self) -> Array:
        loop = self._loop
        if not loop.site.thermal.any():
            loop.closure.solve([MATSUBARA])
        return self._packed(loop.system.mean_field[MATSUBARA])

    def image(self, guess: Array) -> Array:
        loop, system, site = self._loop, self._loop.system, self._loop.site
        old, size = system.sigma[MATSUBARA], system.G.size
        delta, P, field = np.split(guess, [old.matsubara.size, -(size**2)])
        delta, field = (_hermitian(x.reshape(-1, size, size)) for x in (delta, field))
        system.sigma[MATSUBARA] = of_lattice = like(old, {"matsubara": self._unit**2 * delta})
        system.mean_field[MATSUBARA] = self._unit * field[0]
        blocks = site.atom.blocks
        batches = blocks.split(P.reshape(len(blocks.rows), -1))
        site.thermal = blocks.joined([_hermitian(batch) for batch in batches])
        loop.couple(site.green(MATSUBARA), of_lattice)
        loop.closure.solve([MATSUBARA])
        return self._packed(self._field)

    def amended(self, mixed: Array, image: Array, is_first: bool) -> Array:
        return mixed

    def keep(self, guess: Array) -> None:
        """The functions hold its image already."""

    def _packed(self, field: Array) -> Array:
        loop = self._loop
        delta = loop.closure.hybridisation(loop.system.G[MATSUBARA]).matsubara
        parts = _hermitian(delta) / self._unit**2, loop.site.thermal, field / self._unit
        return np.concatenate([part.ravel() for part in parts])


def _hermitian(values: Array) -> Array:
    return (values + dagger(values)) / 2
