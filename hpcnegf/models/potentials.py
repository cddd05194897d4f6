"""Interactions between cells and other factors, sampled on the whole grid of momenta or sites.

V_ab(q) = Σ_R e^{iq·R} V_ab(R) couples the charge of orbital a to that of b in the cell R.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hpcnegf.arguments import real_array
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.zone import Zone, centred_momenta
from hpcnegf.models import tight_binding
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.lattice_bands import on_rows
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.numerics.point_group import image

Potential = float | Callable[..., Any]
"""The repulsion of nearest neighbours, or a function of (q_x, q_y, …)."""

_EQUALLY_FAR = 1.02
"""Wannier centres lie a little off their atoms."""
_REACH = 2
"""Cells along each axis, within which the nearest neighbours are sought."""


def interaction_on(lattice: Lattice, shape: tuple[int, ...], V: Potential) -> Array:
    """The model's V as [q, d, d]. A function that gives numbers couples whole cells."""
    size, momenta = lattice.size, centred_momenta(shape)
    if not V:
        return np.broadcast_to(0.0, (len(momenta), size, size))
    if not callable(V):
        values = np.zeros((len(momenta), size, size), complex)
        for a, b, R in _neighbours(lattice, shape):
            values[:, a, b] += V * np.exp(1j * momenta @ R)
        return values
    values = _matrices("V", V, momenta)
    if values.shape[-1] not in (1, size):
        raise InputError(f"V(q) has {values.shape[-1]} rows, but there are {size} orbitals.")
    if not agree(values[_opposite(shape)].conj(), values):
        raise InputError("V(q) differs from V(−q)*, but two charges act alike on each other.")
    return values * np.ones((size, size))


def potential_on(zone: Zone, v: Callable[..., Any]) -> Array:
    """[propagated point, d, d]."""
    values = _matrices("The potential", v, centred_momenta(zone.shape))
    return for_each_class("The potential v(q)", values, zone.classes)


def site_values_on(zone: Zone, f: Callable[..., Any]) -> Array:
    """[class of sites], where the components of r are whole numbers up to half a side."""
    sites = np.rint(centred_momenta(zone.shape) * zone.shape / (2 * np.pi))
    values = _numbers("The site factor", f, "r", sites)
    if not agree(values[_opposite(zone.shape)], values):
        raise InputError("The site factor f(r) differs from f(−r), so Σ would not be Hermitian.")
    return for_each_class("The site factor f(r)", values, zone.site_classes)


def for_each_class(name: str, values: Array, classes: Array) -> Array:
    kept = values[first_members(classes)]
    if not agree(kept[classes], values):
        raise InputError(
            f"{name} has less symmetry than the lattice and the field, whose point group is in "
            "use. Make the lattice with from_dispersion(..., merge=False) or from_hamiltonian."
        )
    return kept


def agree(a: Array, b: Array) -> bool:
    return largest(a - b) <= 1e-12 * largest(b)


def _neighbours(lattice: Lattice, shape: tuple[int, ...]) -> list[tuple[int, int, Array]]:
    """(a, b, R) of the shortest bonds. An axis with a single point lies across a layer."""
    cell, positions = np.eye(len(shape)), np.zeros((lattice.size, len(shape)))
    if (model := traits_of(lattice).model) is not None:
        unknown = tight_binding.unknown_of(model)
        if unknown and tight_binding.kind_of(model) == tight_binding.WANNIER90:
            raise InputError(
                f"V acts between nearest neighbours, but no file gives the {min(unknown)} to tell "
                f"which those are. Give `{min(unknown)}`, or V as a function of q."
            )
        cell = model.cell
        for site in tight_binding.sites_of(model):
            positions[site] = model.positions[site[0]] @ np.linalg.inv(cell)
    reach = _REACH * (np.array(shape) > 1)
    around = np.indices(tuple(2 * reach + 1)).reshape(len(shape), -1).T - reach
    within = (positions - positions[:, None])[:, :, None]
    cells = around - np.rint(within)
    distances = np.linalg.norm((cells + within) @ cell, axis=-1)
    shortest = distances[distances > 0].min(initial=np.inf)
    bonds = np.argwhere((distances > 0) & (distances <= _EQUALLY_FAR * shortest))
    return [(a, b, cells[a, b, n]) for a, b, n in bonds]


def _matrices(name: str, v: Callable[..., Any], momenta: Array) -> Array:
    if not _gives_matrices(v, momenta[-1]):
        return _numbers(name, v, "q", momenta)[:, None, None]
    values = np.array([v(*q) for q in momenta], complex)
    if values.shape[1] != values.shape[2] or not agree(dagger(values), values):
        raise InputError(f"{name} has to be a finite Hermitian matrix at every q.")
    return values


def _gives_matrices(v: Callable[..., Any], q: Array) -> bool:
    with np.errstate(all="ignore"), suppress(TypeError, ZeroDivisionError):  # told when sampled
        return np.ndim(v(*q)) == 2
    return False


def _numbers(name: str, f: Callable[..., Any], variable: str, points: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            values = on_rows(f, points)(points)
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"{name} has to be a function of {points.shape[1]} components of {variable}, with "
                f"a value at {variable} = 0 too, but it failed: {error}"
            ) from None
    return real_array(f"{name}, at {variable} = 0 and all other points,", values)


def _opposite(shape: tuple[int, ...]) -> Array:
    return image(shape, -np.eye(len(shape), dtype=int))
