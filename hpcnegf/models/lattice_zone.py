"""A lattice as a self-energy that depends on momentum needs it: a whole grid, and its point group.

Equal energies no longer make two G_k equal. They have to be related by a rotation or a mirror that
leaves the band, the field and the interaction as they are.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hpcnegf.arguments import real_array
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.zone import Zone, centred_momenta
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.lattice_bands import on_rows
from hpcnegf.models.lattice_merging import first_members

Potential = float | Callable[..., Any]
"""The repulsion of nearest neighbours, or a function of (q_x, q_y, …)."""

_ROUNDING = 1e-9
_NEEDS = "momentum_dependent = true needs"


def by_point_group(lattice: Lattice, V: Potential) -> Lattice:
    """The same lattice, with one propagated point for each orbit."""
    shape, places = _grid_of(lattice)
    values, index = interaction_on(shape, V), lattice.index
    assert index is not None
    if lattice.count == len(index):
        if traits_of(lattice).kind in ("hamiltonian", "dispersion"):
            _require_periodic(lattice)
        return lattice
    lowest = np.arange(len(index))
    for image in _operations(shape):
        if np.array_equal(index[image], index) and _agree(values[image], values):
            lowest = np.minimum(lowest, image)
    return traits_of(lattice).regrouped(np.unique(lowest, return_inverse=True)[1][places])


def zone_of(lattice: Lattice) -> Zone:
    shape, places = _grid_of(lattice)
    assert lattice.index is not None
    return Zone(shape, lattice.index[np.argsort(places)])


def interaction_on(shape: tuple[int, ...], V: Potential) -> Array:
    """V(q) on the whole grid."""
    if not callable(V):
        return 2 * V * np.cos(centred_momenta(shape)).sum(axis=1)
    values = _sampled("V", V, "q", centred_momenta(shape))
    if not _is_even(values, shape):
        raise InputError("V(q) differs from V(−q), but two charges act alike on each other.")
    return values


def potential_on(zone: Zone, v: Callable[..., Any] | None, V: Potential, size: int) -> Array:
    """[propagated point, d, d]: the user's v(q), or else the model's V between all orbitals."""
    momenta = centred_momenta(zone.shape)
    if v is None:
        values = interaction_on(zone.shape, V)[:, None, None] * np.ones((size, size))
    elif _gives_matrices(v, momenta[-1]):
        values = np.array([v(*q) for q in momenta], complex)
        if values.shape[1] != values.shape[2] or not _agree(dagger(values), values):
            raise InputError("The potential v(q) has to be a finite Hermitian matrix at every q.")
    else:
        values = _sampled("The potential", v, "q", momenta)[:, None, None]
    return _for_each_class("The potential v(q)", values, zone)


def site_values_on(zone: Zone, f: Callable[..., Any]) -> Array:
    """[class of sites], where the components of r are whole numbers up to half a side."""
    sites = np.rint(centred_momenta(zone.shape) * zone.shape / (2 * np.pi))
    values = _sampled("The site factor", f, "r", sites)
    if not _is_even(values, zone.shape):
        raise InputError("The site factor f(r) differs from f(−r), so Σ would not be Hermitian.")
    return _for_each_class("The site factor f(r)", values, zone)


def _for_each_class(name: str, values: Array, zone: Zone) -> Array:
    kept = values[first_members(zone.classes)]
    if not _agree(kept[zone.classes], values):
        raise InputError(
            f"{name} has less symmetry than the lattice and the field, whose point group is in "
            "use. Make the lattice with Lattice.from_dispersion(..., merge=False)."
        )
    return kept


def _gives_matrices(v: Callable[..., Any], q: Array) -> bool:
    with np.errstate(all="ignore"), suppress(TypeError, ZeroDivisionError):  # told when sampled
        return np.ndim(v(*q)) == 2
    return False


def _sampled(name: str, f: Callable[..., Any], variable: str, points: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            values = on_rows(f, points)(points)
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"{name} has to be a function of {points.shape[1]} components of {variable} that "
                f"gives a number, at {variable} = 0 too, but it failed: {error}"
            ) from None
    return real_array(f"{name}, at {variable} = 0 and all other points,", values)


def _is_even(values: Array, shape: tuple[int, ...]) -> bool:
    opposite = np.ravel_multi_index(tuple(-np.indices(shape)), shape, "wrap").ravel()
    return _agree(values[opposite], values)


def _agree(a: Array, b: Array) -> bool:
    return largest(a - b) <= 1e-12 * largest(b)


def _operations(shape: tuple[int, ...]) -> list[Array]:
    """The image of each point of a cubic grid, for each signed permutation of the axes."""
    steps = np.indices(shape).reshape(len(shape), -1)
    return [
        np.ravel_multi_index(tuple(np.array(signs)[:, None] * steps[list(axes)]), shape, "wrap")
        for axes in itertools.permutations(range(len(shape)))
        if tuple(shape[axis] for axis in axes) == shape
        for signs in itertools.product((1, -1), repeat=len(shape))
    ]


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
