"""From the propagated G_k to all that are recorded; see `models/twins.py`."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.scheme import Points
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.parallel import world


def occupations(lattice: Lattice, rho: Array) -> Array:
    """[k, ..., orbital] of this rank's recorded points, from the ρ of its G_k. Collective."""
    traits = traits_of(lattice)
    own = traits.form.occupations(rho)
    if traits.twins is None:
        return own
    if traits.symmetry:
        return _unfolded(lattice, *(own @ np.abs(P).T for P in traits.symmetry.on_orbitals))
    return _unfolded(lattice, own, traits.form.occupations(traits.form.density_of_twin(rho)))


def probed_electrons(lattice: Lattice, points: Points, n: int, envelope: Array) -> Array:
    """`Points.probed_lesser` of one orbital and spin, for the recorded points. Collective."""
    traits = traits_of(lattice)
    W = traits.form.probed
    own = points.probed_lesser(n, envelope, W)
    if traits.twins is None or traits.symmetry:
        return same_for_images(lattice, own)
    if not traits.form.has_holes:
        return _unfolded(lattice, own, points.probed_lesser(n, envelope, np.eye(2) - W))
    holes = np.eye(2) - W
    greater = points.probed_lesser(n, envelope, holes) + points.probed_retarded(n, envelope, holes)
    return _unfolded(lattice, own, greater.conj())


def same_for_images(lattice: Lattice, own: Array) -> Array:
    """For what a rotation or mirror does not change. Collective."""
    symmetry = traits_of(lattice).symmetry
    return _unfolded(lattice, *[own] * len(symmetry.on_grid)) if symmetry else own


def _unfolded(lattice: Lattice, own: Array, *of_twins: Array) -> Array:
    """Send each row to the rank that records it."""
    traits, ranks = traits_of(lattice), world()
    assert traits.twins is not None
    share, recorded = ranks.share(lattice.count), ranks.share(traits.as_given.count)
    points = traits.twins[:, share.start : share.stop].ravel()
    rows, order = np.concatenate([own, *of_twins]), np.argsort(points, kind="stable")
    each, spare = divmod(traits.as_given.count, ranks.size)
    starts = each * np.arange(1, ranks.size) + np.minimum(np.arange(1, ranks.size), spare)
    parcels = np.split(order, np.searchsorted(points[order], starts))
    found = np.empty((len(recorded), *own.shape[1:]), own.dtype)
    for where, values in ranks.exchange([(points[some], rows[some]) for some in parcels]):
        found[where - recorded.start] = values
    return found
