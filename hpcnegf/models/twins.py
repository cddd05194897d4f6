"""The symmetries that let one G_k stand for others: those of spin, and those of an atom's site.

In a Néel state, G at k + π is σ₃ G_k σ₃. In a singlet superconductor, G^< at −k is σ_y G_k^>* σ_y.
Without a field k and −k are merged, and that ties the two columns of one G_k instead.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.hopping_bands import Hoppings
from hpcnegf.models.hubbard import IteratedPerturbation, MeanField, SecondBorn
from hpcnegf.models.impurity.nca import NCA
from hpcnegf.models.kanamori import Shells
from hpcnegf.models.lattice import Lattice, bands_of, recast, traits_of
from hpcnegf.models.lattice_bands import Bands
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.models.lattice_points import shape_of
from hpcnegf.models.self_energy import SelfEnergy
from hpcnegf.models.site_symmetry import site_symmetry
from hpcnegf.models.spin import Nambu, Sublattices
from hpcnegf.numerics.point_group import image

_ON_A_GRID = "chain", "square", "cubic", "dispersion"
_EQUAL_ENERGIES = 1e-9
_ASYMMETRY = 0.05
"""Of the accuracy: by how much a printed hopping may miss its image."""


def without_twins(lattice: Lattice, self_energy: SelfEnergy) -> Lattice:
    """One point of each pair, with the weight of both. A user's Σ may lack the symmetry."""
    traits = traits_of(lattice)
    is_built_in = type(self_energy) in (MeanField, SecondBorn, IteratedPerturbation, NCA)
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
    return _reduced(lattice, _Chosen(bands_of(lattice), chosen), np.array([chosen, twins[chosen]]))


def without_images(lattice: Lattice, accuracy: float) -> Lattice:
    """One point of each star of `site_symmetry.py`, for a Σ that has that symmetry."""
    traits, bands, index = traits_of(lattice), bands_of(lattice), lattice.index
    form = traits.form
    if not (isinstance(bands, Hoppings) and isinstance(form, Shells) and form.copies == 2):
        return lattice
    assert lattice.momenta is not None and index is not None
    shape = shape_of(lattice.momenta)
    tolerance = _ASYMMETRY * accuracy * traits.energy_unit
    symmetry = site_symmetry(bands.model, shape, lattice.field, form.shells, tolerance)
    if symmetry is None or traits.has_dipoles:
        return lattice
    images = np.array([index[image(shape, M)][first_members(index)] for M in symmetry.on_grid])
    chosen = np.flatnonzero(images.min(axis=0) == images[0])
    if len(np.unique(images[:, chosen])) < lattice.count:
        return lattice
    is_kept = np.isin(index, chosen)
    bands = bands.regrouped(lattice.momenta[is_kept], np.searchsorted(chosen, index[is_kept]))
    reduced = _reduced(lattice, bands, images[:, chosen])
    traits_of(reduced).symmetry = symmetry
    return reduced


def _reduced(lattice: Lattice, bands: Bands, twins: Array) -> Lattice:
    reduced, chosen = recast(lattice, bands, traits_of(lattice).form), twins[0]
    traits_of(reduced).twins = twins
    place = np.empty(lattice.count, int)
    place[twins] = np.arange(len(chosen))
    reduced.count, reduced.energies = len(chosen), lattice.energies[chosen]
    assert lattice.weights is not None
    reduced.weights = np.bincount(place, lattice.weights)
    reduced.index = None if lattice.index is None else place[lattice.index]
    return reduced


def _twins(lattice: Lattice) -> Array | None:
    """For each point. None if the points are not summed, or have no momentum to reverse."""
    traits = traits_of(lattice)
    if traits.kind in _ON_A_GRID:
        assert lattice.momenta is not None and lattice.index is not None
        shape = shape_of(lattice.momenta)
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
