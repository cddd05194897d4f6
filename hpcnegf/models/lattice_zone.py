"""A lattice as a self-energy that depends on momentum needs it: a whole grid, and its point group.

Equal energies no longer make two G_k equal. They have to be related by a rotation or a mirror that
leaves the band, the field and the interaction as they are.
"""

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.zone import Zone
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.potentials import Potential, agree, interaction_on
from hpcnegf.numerics.point_group import image, operations_keeping, orbits

_ROUNDING = 1e-9
_NEEDS = "momentum_dependent = true needs"


def by_point_group(lattice: Lattice, V: Potential) -> Lattice:
    """The same lattice, with one propagated point for each orbit."""
    shape, places = _grid_of(lattice)
    values, index = interaction_on(lattice, shape, V), lattice.index
    assert index is not None
    if lattice.count == len(index):
        if traits_of(lattice).kind in ("hamiltonian", "dispersion"):
            _require_periodic(lattice)
        return lattice
    of_band = operations_keeping(shape, index[np.argsort(places)])
    group = [M for M in of_band if agree(values[image(shape, M)], values)]
    return traits_of(lattice).regrouped(orbits(shape, group)[places])


def zone_of(lattice: Lattice) -> Zone:
    shape, places = _grid_of(lattice)
    assert lattice.index is not None
    return Zone(shape, lattice.index[np.argsort(places)])


def sampled_interaction(lattice: Lattice, V: Potential) -> Array:
    return interaction_on(lattice, _grid_of(lattice)[0], V)


def _grid_of(lattice: Lattice) -> tuple[tuple[int, ...], Array]:
    """Its sides, and the place of each of the lattice's momenta in C order."""
    if lattice.momenta is None:
        raise InputError(
            f"{_NEEDS} a grid of momenta, which the lattice {traits_of(lattice).kind!r} does not "
            "have. Take a chain, a square or cubic lattice, or a dispersion or Hamiltonian."
        )
    turns = lattice.momenta / (2 * np.pi)
    shape = tuple(len(np.unique(np.round((x - x[0] + _ROUNDING) % 1, 7))) for x in turns.T)
    steps = np.floor(turns * shape + 1e-6)
    places = np.ravel_multi_index(tuple(steps.astype(int).T), shape, "wrap")
    offsets = turns * shape - steps
    is_whole = len(np.unique(places)) == len(places) == np.prod(shape)
    if not is_whole or np.ptp(offsets, axis=0).max() > 1e-6:
        raise InputError(
            f"{_NEEDS} each point of a uniform grid once, but these {len(places)} momenta are not "
            "that. Give k = 2π(m + shift)/points for m = 0, …, points − 1 along each axis."
        )
    assert lattice.weights is not None and lattice.index is not None
    if largest(lattice.weights * len(places) - np.bincount(lattice.index)) > _ROUNDING:
        raise InputError(f"{_NEEDS} equal weights for all momenta. Leave out `weights`.")
    return shape, places


def _require_periodic(lattice: Lattice) -> None:
    """Scattering carries momenta out of the zone and back into it."""
    assert lattice.momenta is not None
    shifted, axes = traits_of(lattice).shifted, np.eye(lattice.momenta.shape[1])
    H = shifted(0 * axes[0])
    if any(largest(shifted(2 * np.pi * axis) - H) > _ROUNDING * largest(H) for axis in axes):
        raise InputError(
            f"{_NEEDS} an H(k) of period 2π along each axis. Give k in units of the reciprocal "
            "lattice, and leave the positions of the orbitals out of the phases."
        )
