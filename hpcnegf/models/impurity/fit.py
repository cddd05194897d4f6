"""Which models the non-crossing approximation takes, and the atom that a lattice gives it."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.models.impurity.nca import NCA, is_plain
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.orders import is_bipartite
from hpcnegf.models.phonons import Phonon
from hpcnegf.models.tight_binding import sites_of

_SAMPLED_POINTS = 24


def atom_on(
    lattice: Lattice,
    nca: NCA,
    hartree: bool,
    phonon: Phonon | None,
    unit: float = 1.0,
    is_centred: bool = False,
) -> Atom:
    """`is_centred` says that μ and the baths favour neither particles nor holes."""
    form = traits_of(lattice).form
    if form.has_holes:
        raise InputError(
            'self_energy = "nca" has no anomalous diagrams, so it cannot follow pairs. Take '
            '"second-born" or "ipt" for a superconductor.'
        )
    if not hartree:
        raise InputError(
            'self_energy = "nca" holds all orders in U, so hartree = false cannot drop the first. '
            "Leave that out."
        )
    if phonon and phonon.dressed:
        raise InputError(
            'With self_energy = "nca" a phonon cannot be dressed, since a bubble of G is far from '
            "the charge response of a correlated site. Give phonon.dressed = false."
        )
    if traits_of(lattice).has_dipoles:
        raise InputError(
            'self_energy = "nca" forms no Σ, from which the current of dipoles would follow. Give '
            "dipoles = false, which couples the light by Peierls' phases alone."
        )
    is_single_band = traits_of(lattice).as_given.size == 1
    is_even = is_centred and is_single_band and is_plain(nca) and is_bipartite(lattice)
    return Atom(nca, form, _joined_by(lattice), unit, is_even)


def _joined_by(lattice: Lattice) -> Array:
    """From a few points, off the lines of symmetry. Each loop checks the others."""
    joined = np.eye(lattice.size)
    if traits_of(lattice).form.orbitals > 1 or traits_of(lattice).as_given.size > 1:
        shares = np.arange(_SAMPLED_POINTS) * (np.sqrt(5) - 1) / 2 % 1
        some = np.unique((lattice.count * shares).astype(int)).tolist()
        for k in range(lattice.count) if lattice.count <= _SAMPLED_POINTS else some:
            joined = joined + np.abs(lattice.hamiltonian(0.0, range(k, k + 1))[0])
    return (joined > 0) & on_one_atom(lattice)


def on_one_atom(lattice: Lattice) -> Array:
    """The entries of G that are local. The hopping between two atoms of a cell belongs to Δ."""
    if (model := traits_of(lattice).model) is None:
        return np.ones((lattice.size, lattice.size), bool)
    atoms = np.zeros(len(model.positions), int)
    for number, orbitals in enumerate(sites_of(model)):
        atoms[orbitals] = number
    atoms = np.resize(atoms, lattice.size)  # for both spins
    return np.equal.outer(atoms, atoms)
