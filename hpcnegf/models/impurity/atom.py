"""The Hamiltonian of one site, and the means of its operators."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.models.impurity.blocks import Blocks, DistinctBlocks
from hpcnegf.models.impurity.diagrams import Diagrams
from hpcnegf.models.impurity.fock import FockSpace, annihilators, spin_flip
from hpcnegf.models.impurity.interaction import interaction_of, pairs_of
from hpcnegf.models.impurity.nca import NCA, ROUNDING, own_terms
from hpcnegf.models.spin import SpinForm, Sublattices


class Atom:
    """H = U·H_U + a constant + Σ f·(a driven term) + Σ_ab h_ab c†_a c_b, as entries in its blocks.

    `joined` marks the entries of G that the lattice may give. ρ is a density matrix [entry, ...].
    `unit` is the solvers' unit of energy, in that of the user's terms. In a model of one orbital
    that `is_even`, particles and holes are alike.
    """

    def __init__(
        self, nca: NCA, form: SpinForm, joined: Array, unit: float = 1.0, is_even: bool = False
    ) -> None:
        self.space = space = FockSpace(form.orbitals)
        own, c, self._size = own_terms(nca), annihilators(space), form.size
        _require_fit(own.constant | own.driven | own.observed, space)
        for name, term in (own.constant | own.driven).items():
            _require_symmetries(name, term, space, form.copies == 2 or type(form) is Sublattices)
        of_U, pairs = interaction_of(form, c), pairs_of(form, c)
        constant = sum(own.constant.values(), 0 * of_U) / unit
        levels = np.kron(np.eye(form.copies), joined) > 0
        hops = np.einsum("aji,bjk->abik", c, c, optimize=True)
        terms = [of_U, constant, *own.driven.values(), *hops[levels]]
        self.blocks = blocks = Blocks(c, np.any(terms, axis=0), levels)
        symmetry = spin_flip(space) if form.copies == 2 else np.eye(len(of_U))
        if is_even:
            symmetry = symmetry[[3, 1, 2, 0]]
        self.distinct = DistinctBlocks(blocks, symmetry)
        self.diagrams = Diagrams(blocks, form.size)
        self.joined = blocks.joined_levels[: form.size, : form.size]
        """The entries that G has."""
        entries_of = blocks.entries_of
        self.unit = entries_of(np.eye(len(of_U)))
        self._of_U, self._constant = entries_of(of_U), entries_of(constant)
        self._driven = {name: entries_of(term) / unit for name, term in own.driven.items()}
        by_spin = entries_of(hops).reshape(-1, form.copies, form.size, form.copies, form.size)
        self._hops = np.einsum("esasb->eab", by_spin)
        observed = {"double_occupancy": pairs} | own.observed
        self._observed = {name: entries_of(operator) for name, operator in observed.items()}

    def hamiltonian(self, U: Any, h: Array, drives: Mapping[str, Any]) -> Array:
        """[entry, ...], for h[..., a, b] and numbers of the shape [...]."""
        factors = np.ones(h.shape[:-2])
        total = np.einsum("eab,...ab->e...", self._hops, h)
        return total + self._interaction(U * factors, drives)

    def levels(self, H: Array) -> Array:
        """All eigenvalues."""
        return np.concatenate([np.linalg.eigvalsh(x).ravel() for x in self.blocks.split(H)])

    def charge_gap(self, U: float, drives: Mapping[str, Any]) -> float:
        """The largest |E(N + 1) − 2E(N) + E(N − 1)| of the lowest levels: U for one orbital."""
        H = self._interaction(np.array(U), drives)
        lowest = np.full(2 * self.space.orbitals + 1, np.inf)
        for group, batch in zip(self.blocks.groups, self.blocks.split(H), strict=True):
            np.minimum.at(lowest, np.bitwise_count(group[:, 0]), np.linalg.eigvalsh(batch)[:, 0])
        return largest(np.diff(lowest, 2))

    def observables(self, rho: Array, U: Any, drives: Mapping[str, Any]) -> dict[str, Any]:
        rho = rho / mean(self.unit, rho)
        interaction = self._interaction(U * np.ones(rho.shape[1:]), drives)
        return {
            "interaction_energy": mean(interaction, rho),
            "state_probabilities": np.moveaxis(rho[self.blocks.diagonal].real, 0, -1),
            **{name: mean(operator, rho) for name, operator in self._observed.items()},
        }

    def forces(self, rho: Array) -> dict[str, Any]:
        """⟨∂H/∂x⟩ for U and for each drive."""
        terms = {"U": self._of_U} | self._driven
        return {name: mean(term, rho) / mean(self.unit, rho) for name, term in terms.items()}

    def _interaction(self, U: Array, drives: Mapping[str, Any]) -> Array:
        terms = [(self._of_U, U), (self._constant, 1.0)]
        terms += [(term, drives[name]) for name, term in self._driven.items()]
        return np.sum([np.multiply.outer(term, f + 0 * U) for term, f in terms], axis=0)


def mean(operator: Array, rho: Array) -> Any:
    """Tr ρO. Either may have further axes, behind that of the entries."""
    return np.einsum("e...,e...->...", operator.conj(), rho).real


def _require_fit(matrices: Mapping[str, Array], space: FockSpace) -> None:
    for name, matrix in matrices.items():
        if len(matrix) != len(space.labels):
            raise InputError(
                f"The NCA's {name} is {len(matrix)}×{len(matrix)}, but a site of this model has "
                f"{len(space.labels)} states. Build it with {space!r}."
            )


def _require_symmetries(name: str, term: Array, space: FockSpace, has_equal_spins: bool) -> None:
    def is_broken(operator: Array) -> bool:
        return largest(operator @ term - term @ operator) > 1e3 * ROUNDING * largest(term)

    if is_broken(space.n.sum(axis=(0, 1))):
        raise InputError(
            f"The NCA's {name} changes the number of electrons, which needs anomalous diagrams. "
            "Leave out such terms."
        )
    if has_equal_spins and (is_broken(space.n[0].sum(axis=0)) or is_broken(spin_flip(space))):
        raise InputError(
            f"The NCA's {name} tells spin up from down, but this model ties one to the other. "
            'Write the lattice with both spins, and give spin = "both".'
        )
