"""Slices with a value for each momentum, of which a rank holds its share."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.slice import Slice, distance, magnitude, partner_of
from hpcnegf.parallel import world


class OnLattice(Slice):
    """The base of a scheme's own class, which also has `_bubble` for the diagrams."""

    def _local(self) -> Slice:
        raise NotImplementedError

    def _density_matrices(self) -> Array:
        raise NotImplementedError

    def _times_on_sites(self, values: Array) -> Slice:
        raise NotImplementedError


class SiteFactor:
    """f(r), which multiplies a slice in real space. It has one value for each class of sites."""

    __array_ufunc__ = None

    def __init__(self, values: Array) -> None:
        self._values = values

    def __mul__(self, A: Slice) -> Slice:
        if not isinstance(A, OnLattice):
            raise InputError(f"A site factor multiplies a slice with momenta, and not {A!r}.")
        return A._times_on_sites(self._values)

    __rmul__ = __mul__


def local_part(A: Slice) -> Slice:
    """The mean over the momenta, declared to be Hermitian. Collective."""
    assert isinstance(A, OnLattice)
    return A._local()  # noqa: SLF001


def lattice_asymmetry(A: Slice) -> float:
    """How far A is from A‡, relative to its size. Collective."""
    if partner_of(A) is None:
        return 0.0
    found = [distance(A, A.conjugate), magnitude(A)]
    difference, size = world().max(np.nan_to_num(found)).tolist()
    return difference / size if size else 0.0


def density_matrices(A: Slice) -> Array:
    """[k, ..., d, d] for this rank's momenta."""
    assert isinstance(A, OnLattice)
    return A._density_matrices()  # noqa: SLF001
