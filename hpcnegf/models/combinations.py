"""Which orders, self-energies and baths go together."""

import numpy as np

from hpcnegf.errors import InputError
from hpcnegf.models.hubbard import IteratedPerturbation, MeanField, SecondBorn, hubbard_term
from hpcnegf.models.impurity.nca import NCA
from hpcnegf.models.kanamori import Shells
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.orders import is_bipartite
from hpcnegf.models.reservoir import Reservoir, bands_in
from hpcnegf.models.self_energy import SelfEnergy, name_of
from hpcnegf.models.sums import Sum

_SAMPLED_TIMES = 0.0, 0.7, 1.9, 5.3


def require_diagrams_fit(lattice: Lattice, self_energy: SelfEnergy) -> None:
    term = hubbard_term(self_energy)
    if term is None or isinstance(term, NCA) or traits_of(lattice).form.is_plain:
        return
    form = traits_of(lattice).form
    if (isinstance(form, Shells) or form.has_sites) and type(term) not in (SecondBorn, MeanField):
        raise InputError(
            f'self_energy = "{name_of(term)}" has no diagrams for the shells of a cell with '
            'several orbitals. Take "second-born" or "mean-field".'
        )
    if type(term) not in (SecondBorn, IteratedPerturbation, MeanField):
        raise InputError(
            f'self_energy = "{name_of(term)}" sums the diagrams of a paramagnet, and an order or '
            'unequal spins would mix its channels. Take "second-born", "ipt" or "mean-field".'
        )


def require_momenta_fit(lattice: Lattice, self_energy: SelfEnergy, *bosons: object) -> None:
    """With a self-energy that depends on momentum."""
    reason = None
    if isinstance(traits_of(lattice).form, Shells):
        reason = "has its diagrams only for U on every single orbital, not for J, shells or spinors"
    elif traits_of(lattice).has_dipoles:
        reason = "takes no dipoles, which dipoles = false drops"
    elif not traits_of(lattice).form.is_plain:
        reason = "has its diagrams only for equal spins, so it takes neither `order` nor `spin`"
    elif any(bosons):
        reason = "takes no phonons, since their self-energy is that of a single site"
    elif isinstance(self_energy, Sum):
        reason = "takes no list of self-energies, since it keeps no share of Σ_k for each"
    if reason:
        raise InputError(f"momentum_dependent = true {reason}. Leave out one of the two.")


def require_mean_field(order: str | None, self_energy: SelfEnergy, hartree: bool, U: float) -> None:
    if order and U and not hartree and hubbard_term(self_energy) is self_energy:
        raise InputError(
            f'order = "{order}" arises from the first order in U, which hartree = false drops. '
            "Leave that out."
        )


def require_order(lattice: Lattice, has_field: bool) -> None:
    if has_field and traits_of(lattice).form.order_operator is None:
        raise InputError("order_field acts on an order parameter. Give `order` too.")


def require_reservoir_fit(lattice: Lattice, reservoir: Reservoir | None) -> None:
    if reservoir and traits_of(lattice).form.has_holes and bands_in(reservoir) != [(0, 0)]:
        raise InputError(
            "A reservoir with a `center` or a `fermi_level` tells particles from holes, which that "
            "of a superconductor cannot. Leave them out; the mu of the model dopes the lattice."
        )


def require_fixed_density(lattice: Lattice, sources: list[str], is_half_filled: bool) -> None:
    """A Holstein phonon needs it. `sources` names what exchanges particles with the lattice."""
    traits = traits_of(lattice)
    if traits.form.has_holes and traits.as_given.size == lattice.size:
        d = traits.form.orbitals
        if any(np.any(lattice.hamiltonian(t)[:, :d, d:]) for t in _times_of(lattice)):
            sources = [*sources, "the pairing terms of H(k)"]
    if sources and not (is_half_filled and is_bipartite(lattice)):
        raise InputError(
            f"With {sources[0]} the density changes, which displaces the phonon, and that is not "
            "followed. Leave out one of the two, or take a bipartite lattice at half filling."
        )


def _times_of(lattice: Lattice) -> tuple[float, ...]:
    """A table of the field may end before any of the later ones."""
    return _SAMPLED_TIMES[:1] if lattice.field else _SAMPLED_TIMES
