"""The symmetries of spin that let one G_k of an ordered state stand for two.

In a Néel state, G at k + π is σ₃ G_k σ₃. In a singlet superconductor, G^< at −k is σ_y G_k^>* σ_y.
Without a field k and −k are merged, and that ties the two columns of one G_k instead.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.hubbard import IteratedPerturbation, MeanField, SecondBorn
from hpcnegf.models.lattice import Lattice, bands_of, recast, traits_of
from hpcnegf.models.lattice_bands import Bands
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.models.self_energy import SelfEnergy
from hpcnegf.models.spin import Nambu, Sublattices

_ON_A_GRID = "chain", "square", "cubic", "dispersion"
_EQUAL_ENERGIES = 1e-9


def without_twins(lattice: Lattice, self_energy: SelfEnergy) -> Lattice:
    """One point of each pair, with the weight of both. A user's Σ may lack the symmetry."""
    traits = traits_of(lattice)
    is_built_in = type(self_energy) in (MeanField, SecondBorn, IteratedPerturbation)
    is_one_band = traits.as_given.size == 1 and traits.model is None
    if not (is_built_in and is_one_band and type(traits.form) in (Nambu, Sublattices)):
        return lattice
    twins = _twins(lattice)
    points = np.arange(lattice.count)
    if twins is None or np.array_equal(twins, points):
        traits.is_paired = traits.form.has_holes and traits.kind != "hamiltonian"
        return lattice
    # The lower one is chosen, so that a run under a field can start from one without.
    higher_by = np.round((lattice.energies - lattice.energies[twins]) / _EQUAL_ENERGIES)
    chosen = np.flatnonzero((higher_by < 0) | ((higher_by == 0) & (points <= twins)))
    halved = recast(lattice, _Chosen(bands_of(lattice), chosen), traits.form)
    traits_of(halved).twins = pairs = np.array([chosen, twins[chosen]])
    place = np.empty(lattice.count, int)
    place[pairs] = np.arange(len(chosen))
    halved.count, halved.energies = len(chosen), lattice.energies[chosen]
    assert lattice.weights is not None
    halved.weights = np.bincount(place, lattice.weights)
    halved.index = None if lattice.index is None else place[lattice.index]
    return halved


def _twins(lattice: Lattice) -> Array | None:
    """For each point. None if the points are not summed, or have no momentum to reverse."""
    traits = traits_of(lattice)
    if traits.kind in _ON_A_GRID:
        assert lattice.momenta is not None and lattice.index is not None
        shape = [len(np.unique(axis)) for axis in lattice.momenta.T]
        grid, axes = lattice.index.reshape(shape), tuple(range(len(shape)))
        if traits.form.has_holes:
            mirrored = np.roll(np.flip(grid), 1, axes)
        else:
            mirrored = np.roll(grid, [points // 2 for points in shape], axes)
        return mirrored.ravel()[first_members(lattice.index)]
    if lattice.is_closed_form or traits.form.has_holes:
        return None
    by_energy = np.argsort(lattice.energies)
    return by_energy[::-1][np.argsort(by_energy)]


class _Chosen:
    def __init__(self, bands: Bands, chosen: Array) -> None:
        self._bands, self._chosen = bands, chosen

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        around, within = self._cover(points)
        return self._bands.hamiltonian(t, A, around)[within]

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        around, within = self._cover(points)
        velocity = self._bands.velocity(t, A, around)
        return None if velocity is None else velocity[within]

    def _cover(self, points: slice) -> tuple[slice, Array]:
        chosen = self._chosen[points]
        first, last = chosen[[0, -1]] if len(chosen) else (0, 0)
        return slice(first, last + 1), chosen - first
