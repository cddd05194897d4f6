"""H_k(t) of a tight-binding model in a uniform field, for many k in one matrix product.

    H_ab(k, t) = Σ_R e^{ik·R} e^{−iA(t)·(R + τ_b − τ_a)} [t_ab(R) − E(t)·D_ab(R)]

The positions τ stand in the Peierls phase alone. So H has the period of the zone, and the sum of
the G_k is the function within one cell.
"""

from collections.abc import Iterator

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.fields import Field, field_traits
from hpcnegf.models.lattice_merging import merge_equal
from hpcnegf.models.tight_binding import TightBinding, spacing_of, times

_SLAB = 2**20
_GOLDEN = (5**0.5 - 1) / 2
_UNRELATED_POTENTIALS = 6
_SCATTERED_POINTS = 300
_WATCHED_BONDS = 48


class Hoppings:
    """The `momenta` are rows of k·a_i, and `index` gives the propagated point of each."""

    def __init__(
        self, model: TightBinding, momenta: Array, index: Array, field: Field | None
    ) -> None:
        self.model, self._field = model, field
        self._momenta, self._index = momenta, index
        self._cells, self._hoppings, self._dipoles = _terms(model, field)
        self._vectors, positions = self._cells @ model.cell, model.positions.T
        bonds = self._vectors[..., None, None] + positions[:, None] - positions[..., None]
        self._slopes = 1j * bonds
        self._members = np.argsort(index, kind="stable")
        self._firsts = np.append(0, np.cumsum(np.bincount(index)))
        self._held = slice(0), np.zeros((0, len(self._cells)), complex)

    @property
    def has_dipoles(self) -> bool:
        return self._dipoles is not None

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        return self._summed(self._in_field(t), A, points)[:, 0]

    def velocity(self, t: float, A: Array, points: slice) -> Array:
        return self._summed(self._slopes * self._in_field(t), A, points)

    def moments(self, times: Array, weights: Array, rho: Array, points: slice) -> Array:
        """[time, H and then ∂H/∂k]: Σ_k w_k tr O_k ρ[k, time], without building any O_k."""
        flat = rho.reshape(len(rho), len(times) * rho.shape[-1] ** 2)
        by_cell = ((self._held_phases(points).T * weights) @ flat).reshape(-1, *rho.shape[1:])
        found = np.empty((len(times), 1 + self._vectors.shape[1]))
        for n, t in enumerate(times.tolist()):
            terms = self._in_field(t)[:, 0] * by_cell[:, n].swapaxes(1, 2)
            if self._field is not None:
                terms *= _peierls(
                    self._vectors, self.model.positions, self._field.vector_potential(t)
                )
            found[n] = terms.sum().real, *np.einsum("rxab,rab->x", self._slopes, terms).real
        return found

    def dipole(self, A: Array, points: slice) -> Array:
        """[point, axis, d, d]."""
        assert self._dipoles is not None
        return self._summed(self._dipoles, A, points)

    def dipole_slope(self, A: Array, points: slice, along: Array) -> Array:
        """The change of D with k − A in one direction, as [point, axis, d, d]."""
        assert self._dipoles is not None
        slopes = np.einsum("x,rxab->rab", along, self._slopes)[:, None]
        return self._summed(slopes * self._dipoles, A, points)

    def extremes(self) -> Array:
        """Nearly those of the bands between the points of the grid, where a field takes them."""
        energies = self.model.energies(irregular(_SCATTERED_POINTS, len(self.model.cell)))
        return np.array([energies.min(), energies.max()])

    def regrouped(self, momenta: Array, index: Array) -> "Hoppings":
        return Hoppings(self.model, momenta, index, self._field)

    def converted(self, factor: float, field: Field | None) -> "Hoppings":
        """With energies times this factor, in a field of those units."""
        return Hoppings(times(self.model, factor), self._momenta, self._index, field)

    def _in_field(self, t: float) -> Array:
        """The initial state knows no electric field."""
        if self._dipoles is None or self._field is None or t == 0:
            return self._hoppings
        E = self._field.electric_field(t)
        return self._hoppings - np.einsum("x,rxab->rab", E, self._dipoles)[:, None]

    def _summed(self, terms: Array, A: Array, points: slice) -> Array:
        """From terms[R, component, a, b]."""
        if A.any():
            terms = terms * _peierls(self._vectors, self.model.positions, A)[:, None]
        flat = terms.reshape(len(terms), -1)
        if points.stop is None:  # every rank asks for all once, and could not keep their phases
            sums = np.concatenate([some @ flat for some in self._phases(0, len(self._firsts) - 1)])
        else:
            sums = self._held_phases(points) @ flat
        return sums.reshape(len(sums), *terms.shape[1:])

    def _held_phases(self, points: slice) -> Array:
        if points != self._held[0]:
            slabs = [self._held[1][:0], *self._phases(points.start, points.stop)]
            self._held = points, np.concatenate(slabs)
        return self._held[1]

    def _phases(self, start: int, stop: int) -> Iterator[Array]:
        """e^{ik·R} in slabs of points. All is linear in it, so a mean stands for merged k."""
        step = _SLAB // (len(self._cells) * np.diff(self._firsts).max()) + 1
        for first in range(start, stop, step):
            edges = self._firsts[first : min(first + step, stop) + 1]
            momenta = self._momenta[self._members[edges[0] : edges[-1]]]
            sums = np.add.reduceat(np.exp(1j * (momenta @ self._cells.T)), edges[:-1] - edges[0])
            yield sums / np.diff(edges)[:, None]


def merged(model: TightBinding, shape: tuple[int, ...], field: Field | None) -> Array:
    """The class of each k of a grid. Within one, H_k(t) is the same matrix at all times."""
    cells, hoppings, dipoles = _terms(model, field)
    size, dimensions = model.positions.shape
    potentials = np.zeros((2, dimensions))
    if field is not None:
        potentials = irregular(_UNRELATED_POTENTIALS, dimensions) * 6 / spacing_of(model)
        if (direction := field_traits(field).direction) is not None:
            potentials = potentials[:, :1] * direction / (np.abs(direction).max() or 1)
    weights = irregular(len(potentials), size, size, 2).view(complex)[..., 0]
    features = []
    for A, W in zip(potentials, weights, strict=True):
        terms = (
            hoppings[:, 0] if dipoles is None else hoppings[:, 0] + np.tensordot(A, dipoles, (0, 1))
        )
        terms = (W * terms * _peierls(cells @ model.cell, model.positions, A)).sum(axis=(1, 2))
        folded = np.zeros(shape, complex)
        np.add.at(folded, tuple((cells % shape).T), terms)
        # Offset, so that rounding is judged against the hoppings even where all sums vanish.
        features.append(np.fft.ifftn(folded, norm="forward").real.ravel() + np.abs(terms).sum())
    return merge_equal(features)


def strongest_bonds(model: TightBinding) -> tuple[Array, Array]:
    """The vectors of those that carry most of the current, and their |t|·length/spacing."""
    cells, hoppings, _ = _terms(model, None)
    within = model.positions - model.positions[:, None]
    bonds = ((cells @ model.cell)[:, None, None] + within).reshape(-1, len(model.cell))
    bonds, which = np.unique(bonds, axis=0, return_inverse=True)
    # The norm over an atom's orbitals does not depend on how they are turned.
    norms = np.sqrt(np.bincount(which.ravel(), np.abs(hoppings).ravel() ** 2))
    weights = norms * np.linalg.norm(bonds, axis=1) / spacing_of(model)
    chosen = np.argsort(-weights, kind="stable")[:_WATCHED_BONDS]
    return bonds[chosen], weights[chosen]


def irregular(*shape: int) -> Array:
    """Numbers between −½ and ½ that have no simple relation, and are the same everywhere."""
    return (np.arange(1, np.prod(shape) + 1) ** 1.5 * _GOLDEN % 1 - 0.5).reshape(shape)


def _terms(model: TightBinding, field: Field | None) -> tuple[Array, Array, Array | None]:
    """R, t[R, 1, a, b] and, if they act, D[R, axis, a, b]."""
    size, dimensions = model.positions.shape
    dipoles = model.dipoles if field is not None and model.dipoles else {}
    cells, nothing = sorted({*model.hoppings, *dipoles}), np.zeros((dimensions, size, size))
    hoppings = np.array([model.hoppings.get(R, nothing[0]) for R in cells], complex)[:, None]
    D = np.array([dipoles.get(R, nothing) for R in cells], complex) if dipoles else None
    return np.array(cells), hoppings, D


def _peierls(vectors: Array, positions: Array, A: Array) -> Array:
    within = np.exp(-1j * (positions @ A))
    return np.exp(-1j * (vectors @ A))[:, None, None] * np.outer(within.conj(), within)
