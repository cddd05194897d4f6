"""A lattice in the form that an order needs: with two sublattices, or with particles and holes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.models.hopping_bands import Hoppings
from hpcnegf.models.lattice import Lattice, bands_of, recast, traits_of
from hpcnegf.models.lattice_bands import Bands
from hpcnegf.models.lattice_merging import first_members
from hpcnegf.models.lattice_points import shape_of
from hpcnegf.models.spin import BothSpins, Nambu, NeelCell, SpinForm, Sublattices
from hpcnegf.models.tight_binding import TightBinding

ANTIFERROMAGNET, SUPERCONDUCTOR = "antiferromagnet", "superconductor"
EQUAL, BOTH, NAMBU = "equal", "both", "nambu"

NO_ORDER = 1e-7
"""An order parameter below this is what the iteration has left of the seed."""

_SYMMETRIC = 1e-9
_NEARLY_REAL = 1e-3
"""The share of the largest hopping that the noise of a fit may leave in imaginary parts."""
_SHIFTS = (0.0, 0.7390851332, -1.9150080482)


def in_form(lattice: Lattice, order: str | None, spin: str) -> Lattice:
    """The lattice with the matrices that are propagated. Its points and energies stay the same."""
    lattice = traits_of(lattice).as_given
    if order or spin == NAMBU:
        _require_simple_hoppings(lattice, order if spin == EQUAL else None)
    if spin != EQUAL:
        return _as_declared(lattice, order, spin)
    model, bands = traits_of(lattice).model, bands_of(lattice)
    if order == ANTIFERROMAGNET and model is not None and lattice.size > 1:
        return recast(lattice, _TwoSpins(bands), NeelCell(_sublattices_of(model)))
    if order == ANTIFERROMAGNET:
        if reason := _why_not_bipartite(lattice):
            raise InputError(f'order = "{order}" needs two sublattices, but {reason}')
        return recast(lattice, _TwoSublattices(bands), Sublattices())
    if order == SUPERCONDUCTOR:
        _require_time_reversal(lattice)
        if isinstance(bands, Hoppings):
            assert lattice.momenta is not None and lattice.index is not None
            bands = _TwoSpins(bands, bands.regrouped(-lattice.momenta, lattice.index))
            return recast(lattice, bands, Nambu(2 * lattice.size, has_sites=lattice.size > 1))
        is_matrix = traits_of(lattice).kind == "hamiltonian"
        bands = _ParticlesAndHoles(bands, lattice.momenta if is_matrix else None)
        return recast(lattice, bands, Nambu(2 * lattice.size))
    return lattice


def is_bipartite(lattice: Lattice) -> bool:
    return not _why_not_bipartite(traits_of(lattice).as_given)


def seed_of(lattice: Lattice, U: float) -> Array:
    """A mean field that orders more than the state will, so that the iteration comes from above."""
    traits = traits_of(lattice)
    assert traits.form.order_operator is not None
    return -max(abs(U) / 2, traits.energy_scale / 4) * traits.form.order_operator


def absence_of(order: str, beta: float) -> str:
    return (
        f"The order parameter is zero: at beta = {beta:g} this model is no {order}. It lies above "
        "its transition, or has none. Raise beta or the coupling, or give an order_field."
    )


class _TwoSublattices:
    def __init__(self, bands: Bands) -> None:
        self._bands, self._hop = bands, Sublattices().hop

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        return self._bands.hamiltonian(t, A, points) * self._hop

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        velocity = self._bands.velocity(t, A, points)
        return None if velocity is None else velocity * self._hop


class _TwoSpins:
    """The same bands for both. With those `at_minus_k`, spin down is in the form of holes."""

    def __init__(self, bands: Bands, at_minus_k: Bands | None = None) -> None:
        self._bands, self._at_minus_k = bands, at_minus_k

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        return self._joined(lambda bands: bands.hamiltonian(t, A, points))

    def velocity(self, t: float, A: Array, points: slice) -> Array:
        return self._joined(lambda bands: bands.velocity(t, A, points))

    def _joined(self, matrices_of: Callable[[Bands], Any]) -> Array:
        up = matrices_of(self._bands)
        if self._at_minus_k is None:
            return _blocks(up, up)
        return _blocks(up, -matrices_of(self._at_minus_k).swapaxes(-1, -2))


class _ParticlesAndHoles:
    """H(k − A) and −H(−k − A)ᵀ. Without `momenta` the band is even, so the latter is −H(k + A)."""

    def __init__(self, bands: Bands, momenta: Array | None) -> None:
        self._bands, self._momenta = bands, momenta

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        at = partial(self._bands.hamiltonian, t, points=points)
        return _blocks(at(A), -at(self._mirrored(A, points)).swapaxes(-1, -2))

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        """−∂H/∂A."""
        up, down = (self._bands.velocity(t, x, points) for x in (A, self._mirrored(A, points)))
        if up is None or down is None:
            return None
        return _blocks(up, down if self._momenta is None else -down.swapaxes(-1, -2))

    def _mirrored(self, A: Array, points: slice) -> Array:
        return -A if self._momenta is None else 2 * self._momenta[points] + A


class _OppositeCharges:
    """The user's Nambu matrix, with particles at k − A, holes at k + A, and pairing at k."""

    def __init__(self, bands: Bands, form: SpinForm) -> None:
        self._bands, self._charges = bands, np.add.outer(form.charge, form.charge) / 2

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        at = partial(self._bands.hamiltonian, t, points=points)
        if not A.any():
            return at(A)
        return np.sum([(self._charges == q) * at(q * A) for q in (1, 0, -1)], axis=0)

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        particles, holes = (self._bands.velocity(t, q * A, points) for q in (1, -1))
        if particles is None or holes is None:
            return None
        return (self._charges == 1) * particles - (self._charges == -1) * holes


def _blocks(upper: Array, lower: Array) -> Array:
    d = upper.shape[-1]
    whole = np.zeros((*upper.shape[:-2], 2 * d, 2 * d), np.result_type(upper, lower))
    whole[..., :d, :d], whole[..., d:, d:] = upper, lower
    return whole


def _as_declared(lattice: Lattice, order: str | None, spin: str) -> Lattice:
    if lattice.size % 2:
        raise InputError(
            f"spin = {spin!r} describes matrices with two halves, but those of this lattice are "
            f"{lattice.size}×{lattice.size}. Leave it out; `order` builds such matrices for you."
        )
    if order is not None and (order, spin) != (SUPERCONDUCTOR, NAMBU):
        raise InputError(
            f"order = {order!r} cannot be built on matrices with spin = {spin!r}. Leave out one "
            "of them. The `seed` of a SelfEnergy breaks any symmetry of your own matrices."
        )
    if spin == BOTH:
        return recast(lattice, bands_of(lattice), BothSpins(lattice.size))
    form = Nambu(lattice.size)
    return recast(lattice, _OppositeCharges(bands_of(lattice), form), form)


def _why_not_bipartite(lattice: Lattice) -> str | None:
    traits = traits_of(lattice)
    if traits.kind in ("bethe", "honeycomb"):
        return None
    if traits.kind == "table":
        assert lattice.weights is not None
        by_energy = np.argsort(lattice.energies)
        energies, weights = lattice.energies[by_energy], lattice.weights[by_energy]
        if _agree(energies, -energies[::-1]) and _agree(weights, weights[::-1]):
            return None
        return "this density of states is not symmetric about 0, as that of such a lattice is."
    if traits.model is not None and lattice.size == 1:
        if any(sum(R) % 2 == 0 and t.any() for R, t in traits.model.hoppings.items()):
            return "these hoppings also join sites of the same one."
    elif traits.kind not in ("chain", "square", "cubic", "dispersion"):
        return (
            "which sites of your own H(k) lie on which is not known. Write the magnetic cell "
            'yourself, with spin = "both".'
        )
    assert lattice.momenta is not None
    for points in shape_of(lattice.momenta):
        if points % 2:
            return f"a ring of points = {points} sites has none. Take an even number."
    if traits.kind != "dispersion":
        return None
    at = partial(bands_of(lattice).hamiltonian, 0.0, points=slice(None))
    if all(_agree(at(A), -at(A + np.pi)) for A in _some_potentials(lattice)):
        return None
    return (
        "this dispersion also joins sites of the same one: ε(k + π) is not −ε(k). Write the "
        'magnetic cell with `from_hamiltonian` and spin = "both".'
    )


def _sublattices_of(model: TightBinding) -> Array:
    """1 or −1 for each site of the cell, so that every hopping joins opposite ones."""
    bonds = [t if any(R) else t - np.diag(t.diagonal()) for R, t in model.hoppings.items()]
    is_joined, signs = np.any(bonds, axis=0), np.zeros(len(model.positions))
    while not signs.all():
        reached = (signs == 0) & is_joined[:, signs != 0].any(axis=1)
        site = np.flatnonzero(reached if reached.any() else signs == 0)[0]
        signs[site] = -1 if is_joined[site, signs > 0].any() else 1
    if len(frustrated := np.argwhere(is_joined & (np.outer(signs, signs) > 0))):
        a, b = frustrated[0] + 1
        raise InputError(
            f'order = "{ANTIFERROMAGNET}" needs two sublattices within the cell, but the hopping '
            f"between the orbitals {a} and {b} joins sites of the same one. Take a larger cell, "
            'or write the magnetic one yourself, with spin = "both".'
        )
    return signs


def _require_simple_hoppings(lattice: Lattice, order: str | None) -> None:
    """`order` is one that has to be built."""
    traits = traits_of(lattice)
    if traits.has_dipoles:
        raise InputError("An order or a Nambu matrix takes no dipoles. Give dipoles = false.")
    if traits.model is None or order is None:
        return
    hoppings = np.array(list(traits.model.hoppings.values()))
    is_complex = largest(hoppings.imag) > _NEARLY_REAL * largest(hoppings)
    if traits.model.spinors or (is_complex and order == SUPERCONDUCTOR):
        need = "equal spins, not spinors" if traits.model.spinors else "real hoppings"
        raise InputError(
            f'order = "{order}" needs {need}. Write the ordered cell yourself, with '
            'spin = "both" or "nambu".'
        )


def _require_time_reversal(lattice: Lattice) -> None:
    if traits_of(lattice).kind not in ("dispersion", "hamiltonian"):
        return
    assert lattice.momenta is not None
    assert lattice.index is not None
    momenta = lattice.momenta[first_members(lattice.index)]
    at = partial(bands_of(lattice).hamiltonian, 0.0, points=slice(None))
    for A in _some_potentials(lattice):
        if not _agree(at(A), at(2 * momenta - A).swapaxes(-1, -2)):
            raise InputError(
                f'order = "{SUPERCONDUCTOR}" pairs k with −k, but H(−k)ᵀ is not H(k) on this '
                'lattice. Write its Nambu matrix yourself, and give spin = "nambu".'
            )


def _some_potentials(lattice: Lattice) -> list[Array]:
    """Only a field takes the lattice off its grid."""
    assert lattice.momenta is not None
    axes = np.arange(1, lattice.momenta.shape[1] + 1)
    return [shift / axes for shift in (_SHIFTS if lattice.field else _SHIFTS[:1])]


def _agree(a: Array, b: Array) -> bool:
    return largest(a - b) <= _SYMMETRIC * largest(a) + 1e-14
