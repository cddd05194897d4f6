"""Lattices: the points k whose G_k are propagated, their weights and their H_k(t)."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import positive, real, real_array, whole
from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.models import tight_binding
from hpcnegf.models.fields import JUST_AFTER_ZERO, Field, field_traits
from hpcnegf.models.fingerprint import exact_mark, rounded_mark
from hpcnegf.models.hopping_bands import Hoppings, merged
from hpcnegf.models.lattice_bands import Bands, Cosines, Dispersion, Levels, Matrices, on_rows
from hpcnegf.models.lattice_merging import first_members, merge_equal, merge_momenta
from hpcnegf.models.lattice_points import (
    Points,
    grid_shape,
    normalised,
    require_room_for,
    uniform_grid,
    without_noise,
)
from hpcnegf.models.site_symmetry import SiteSymmetry
from hpcnegf.models.spin import SpinForm
from hpcnegf.models.tight_binding import WANNIER90, Terms, TightBinding
from hpcnegf.models.units import NATURAL, Units, units_named
from hpcnegf.numerics.chemical_potential import free_mu
from hpcnegf.numerics.sampling import Sampler, sampler

_NO_POTENTIAL = np.zeros(1)
_SCANNED_POINTS = 6
_GOLDEN = (5**0.5 - 1) / 2


class Lattice:
    """A band structure, made by one of the class methods and not by calling the class.

    Points that have the same ε_k(t) at all times are merged into one propagated point:

    count           the number of propagated points
    energies        their energies at A = 0; for d×d Hamiltonians, rows of eigenvalues at t = 0
    weights         their weights, which sum to 1; None in closed form
    momenta         the full grid of k, one row each, or None
    index           for each point before merging, its propagated point; or None
    size            the number of orbitals, d
    field           the field, or None
    is_closed_form  whether it is made by `bethe_closed_form`
    """

    def __init__(
        self,
        description: dict[str, Any],
        bands: Bands,
        weights: Array | None,
        *,
        momenta: Array | None = None,
        index: Array | None = None,
        field: Field | None = None,
    ) -> None:
        self._bands = bands
        self.weights, self.momenta, self.index, self.field = weights, momenta, index, field
        H = bands.hamiltonian(0.0, _NO_POTENTIAL, slice(None))
        self.count, self.size = H.shape[:2]
        self.energies = H[:, 0, 0].real if self.size == 1 else np.linalg.eigvalsh(H)
        self.is_closed_form = weights is None
        self._traits = LatticeTraits(self, description, bands)

    @classmethod
    def bethe(cls, points: int, hopping: float = 1.0) -> Self:
        """A semicircular density of states of half-width 2·hopping, by Gauss-Chebyshev nodes."""
        points, hopping = whole("points", points), positive("hopping", hopping)
        require_room_for((points,))
        angles = np.pi * np.arange(1, points + 1) / (points + 1)
        return cls(
            {"kind": "bethe", "points": points, "hopping": hopping},
            Levels(-2 * hopping * np.cos(angles)),
            2 * np.sin(angles) ** 2 / (points + 1),
        )

    @classmethod
    def bethe_closed_form(cls, energies: ArrayLike = (), hopping: float = 1.0) -> Self:
        """The Bethe lattice with Δ = hopping²·G. The G_k at `energies` do not feed back."""
        followed, hopping = real_array("energies", energies), positive("hopping", hopping)
        description = {"kind": "bethe", "closure": "closed-form", "hopping": hopping}
        return cls({**description, "energies": followed.tolist()}, Levels(followed), None)

    @classmethod
    def chain(
        cls,
        points: Points,
        hopping: float = 1.0,
        field: Field | None = None,
        *,
        constant: float | None = None,
    ) -> Self:
        """ε = −2·hopping·cos(k − A(t)) at k = 2πm/points."""
        return cls._hypercubic("chain", 1, points, hopping, field, constant)

    @classmethod
    def square(
        cls,
        points: Points,
        hopping: float = 1.0,
        field: Field | None = None,
        *,
        constant: float | None = None,
    ) -> Self:
        """ε = −2·hopping·Σ_a cos(k_a − A_a(t)) on points² momenta."""
        return cls._hypercubic("square", 2, points, hopping, field, constant)

    @classmethod
    def cubic(
        cls,
        points: Points,
        hopping: float = 1.0,
        field: Field | None = None,
        *,
        constant: float | None = None,
    ) -> Self:
        """ε = −2·hopping·Σ_a cos(k_a − A_a(t)) on points³ momenta."""
        return cls._hypercubic("cubic", 3, points, hopping, field, constant)

    @classmethod
    def honeycomb(
        cls,
        points: Points,
        hopping: float = 1.0,
        field: Field | None = None,
        *,
        constant: float | None = None,
    ) -> Self:
        """Two sites with −hopping between them. `constant` is √3 times their distance."""
        model = tight_binding.honeycomb(real("hopping", hopping), _length(constant))
        return cls.from_hoppings(model, points, field)

    @classmethod
    def triangular(
        cls,
        points: Points,
        hopping: float = 1.0,
        field: Field | None = None,
        *,
        constant: float | None = None,
    ) -> Self:
        """One band, with −hopping to six neighbours at the distance `constant`."""
        model = tight_binding.triangular(real("hopping", hopping), _length(constant))
        return cls.from_hoppings(model, points, field)

    @classmethod
    def from_hoppings(
        cls, hoppings: TightBinding | Terms, points: Points, field: Field | None = None
    ) -> Self:
        """A TightBinding, or its dict of R to matrices, at the reduced momenta m/points.

        The field has Cartesian components. It enters by Peierls phases, and by any dipoles.
        """
        model = hoppings if isinstance(hoppings, TightBinding) else TightBinding(hoppings)
        dimensions, size = len(model.cell), len(model.positions)
        shape = grid_shape(points, dimensions)
        momenta, field = uniform_grid(shape, size), _fitted(field, dimensions)
        if field is not None:
            _require_coupling(model, field)
        index = merged(model, shape, field)
        description = {"kind": tight_binding.kind_of(model), "points": list(shape)}
        description["mark"] = tight_binding.mark_of(model)
        bands = Hoppings(model, momenta, index, field)
        return cls._on_grid(description, bands, momenta, index, field)

    @classmethod
    def _hypercubic(
        cls,
        kind: str,
        dimensions: int,
        points: Points,
        hopping: float,
        field: Field | None,
        constant: float | None,
    ) -> Self:
        shape, hopping = grid_shape(points, dimensions), real("hopping", hopping)
        points = shape[0] if len(set(shape)) == 1 else list(shape)
        momenta, field = uniform_grid(shape), _fitted(field, dimensions)
        cos, sin = np.cos(momenta), np.sin(momenta)

        def energies_at(A: Array) -> Array:
            A = np.broadcast_to(A, dimensions)
            # Offset, so that rounding is judged against the bandwidth even where all ε vanish.
            return 1 + cos @ np.cos(A) + sin @ np.sin(A)

        index = merge_momenta(energies_at, field)
        description = {"kind": kind, "points": points, "dimensions": dimensions, "hopping": hopping}
        if (constant := _length(constant)) is not None:
            description["constant"] = constant
        bands = Cosines(hopping, momenta, index, constant or 1.0)
        return cls._on_grid(description, bands, momenta, index, field)

    @classmethod
    def _on_grid(
        cls,
        description: dict[str, Any],
        bands: Bands,
        momenta: Array,
        index: Array,
        field: Field | None,
    ) -> Self:
        weights = np.bincount(index) / len(index)
        return cls(description, bands, weights, momenta=momenta, index=index, field=field)

    @classmethod
    def table(cls, energies: ArrayLike, weights: ArrayLike) -> Self:
        """Any density of states, as energies with weights. The weights are scaled to sum to 1.

        Negative weights that are mere noise count as 0.
        """
        levels = real_array("energies", energies)
        shares = normalised(without_noise(real_array("weights", weights)), len(levels), "energies")
        index = merge_equal([levels])
        return cls(
            {"kind": "table", "mark": exact_mark(levels, weights)},
            Levels(levels[first_members(index)]),
            np.bincount(index, shares),
            index=index,
        )

    @classmethod
    def from_dispersion(
        cls,
        dispersion: Callable[..., ArrayLike],
        points: int,
        dimensions: int,
        field: Field | None = None,
        *,
        merge: bool = True,
    ) -> Self:
        """One band ε(k_x, k_y, …) of period 2π, at k_a = 2πm/points.

        Merging under a field relies on a smooth dispersion; `merge=False` keeps every point.
        """
        points, dimensions = whole("points", points), whole("dimensions", dimensions)
        momenta, field = uniform_grid((points,) * dimensions), _fitted(field, dimensions)
        energies = on_rows(dispersion, momenta)
        mark = rounded_mark(real_array("The dispersion", energies(momenta)))
        index = np.arange(len(momenta))
        if merge:
            index = merge_momenta(lambda A: energies(momenta - A), field)
        return cls._on_grid(
            {"kind": "dispersion", "points": points, "dimensions": dimensions, "mark": mark},
            Dispersion(energies, momenta, index),
            momenta,
            index,
            field,
        )

    @classmethod
    def from_hamiltonian(
        cls,
        hamiltonian: Callable[[Any, float], ArrayLike],
        momenta: ArrayLike,
        weights: ArrayLike | None = None,
        field: Field | None = None,
    ) -> Self:
        """Several orbitals: `hamiltonian(k, t)` is a Hermitian d×d matrix.

        Each k is an entry of `momenta`: a number, or a row of them. The weights are equal unless
        given. With a field, k − A(t) is passed for k, and the current is measured.

            def two_sites(k, t):
                hop = -1 - 0.6 * np.exp(-1j * k)
                return [[0.3, hop], [np.conj(hop), -0.3]]

            Lattice.from_hamiltonian(two_sites, 2 * np.pi * np.arange(32) / 32)
        """
        given = real_array("momenta", momenta, (1, 2))
        count = len(given)
        shares = normalised(np.ones(count) if weights is None else weights, count, "momenta")
        rows = given.reshape(count, -1)
        bands = Matrices(hamiltonian, given, driven=field is not None)
        mark = rounded_mark(bands.hamiltonian(0.0, _NO_POTENTIAL, slice(None)).T * shares * count)
        return cls(
            {"kind": "hamiltonian", "mark": mark},
            bands,
            shares,
            momenta=rows,
            index=np.arange(count),
            field=_fitted(field, rows.shape[1]),
        )

    def hamiltonian(self, t: float, points: range | None = None) -> Array:
        """H_k(t) of a range of propagated points, or of all, with shape (points, d, d)."""
        return self._bands.hamiltonian(*self._arguments(t, points))

    def velocity(self, t: float, points: range | None = None) -> Array | None:
        """∂H/∂k at k − A(t), averaged over merged points, with shape (points, dimensions, d, d)."""
        return self._bands.velocity(*self._arguments(t, points))

    def _arguments(self, t: float, points: range | None) -> tuple[float, Array, slice]:
        A = _NO_POTENTIAL if self.field is None else self.field.vector_potential(t)
        points = range(self.count) if points is None else points
        is_run = isinstance(points, range) and points.step == 1
        if not (is_run and 0 <= points.start <= points.stop <= self.count):
            raise InputError(
                f"points = {points!r} must be a range(a, b) within range({self.count})."
            )
        return t, A, slice(points.start, points.stop)

    def __repr__(self) -> str:
        kind = self._traits.kind + " in closed form" * self.is_closed_form
        merged = 0 if self.momenta is None else len(self.momenta)
        parts = [kind, f"{merged} momenta as " * (merged > self.count) + f"{self.count} G_k"]
        parts += [f"{self.size} orbitals"] * (self.size > 1) + ["driven"] * (self.field is not None)
        return f"<Lattice: {', '.join(parts)}>"


class LatticeTraits:
    """What the package knows of a lattice beyond its public members.

    kind          such as "bethe", "square" or "hamiltonian"
    hopping       the hopping, or 1 for a lattice that has none
    center        the middle of the band, which depends on the zero of energy
    energy_scale  the largest |ε − center|, which does not
    energy_unit   the hopping or, for a lattice that has none, a quarter of the bandwidth
    is_static     whether H_k is certain not to depend on time
    model         the TightBinding that it was made of, or None
    has_dipoles   whether the electric field itself acts on it
    units         those of the user, if its numbers have been converted from them
    form          how its matrices stand for the two spins
    twins         [twin, point]: the points of `as_given` that each one stands for; or None
    symmetry      the SiteSymmetry whose images those are; or None
    is_paired     whether each G_k is its own twin, in a superconductor
    as_given      the lattice before `recast`; all other traits are of that one
    """

    def __init__(self, lattice: Lattice, description: dict[str, Any], bands: Bands) -> None:
        self._lattice, self._description, self._bands = lattice, description, bands
        self.as_given, self.form = lattice, SpinForm(lattice.size)
        self.twins: Array | None = None
        self.symmetry: SiteSymmetry | None = None
        self.is_paired = False
        self.kind: str = description["kind"]
        self.hopping: float = description.get("hopping", 1.0)
        band_edge = 2 * abs(description.get("hopping", 0)) * description.get("dimensions", 1)
        self.center, self.units, energies = 0.0, units_named(NATURAL), lattice.energies
        self.model, self.has_dipoles = None, False
        if isinstance(bands, Hoppings):
            self.model, self.has_dipoles = bands.model, bands.has_dipoles
            energies = np.append(energies, bands.extremes())
        if "hopping" not in description:
            self.center = float(energies.min() + energies.max()) / 2
        self.energy_scale: float = max(largest(energies - self.center), band_edge)
        width = np.ptp(energies) if lattice.count else 0.0
        self.energy_unit: float = abs(description.get("hopping", float(width) / 4))
        self.is_static = lattice.field is None and not isinstance(bands, Matrices)

    @cached_property
    def is_kicked(self) -> bool:
        """Whether A, a dipole term or the user's own H_k jumps just after t = 0."""
        lattice = self._lattice
        if lattice.field is not None and field_traits(lattice.field).is_kicked:
            return True
        if self.kind != "hamiltonian" and not self.has_dipoles:
            return False
        jump = lattice.hamiltonian(JUST_AFTER_ZERO) - lattice.hamiltonian(0.0)
        return largest(jump) > 1e-14 * self.reach(0.0)

    def reach(self, mu: float) -> float:
        """The largest |ε − μ|."""
        return self.energy_scale + abs(self.center - mu)

    def free_mu(self, filling: float, beta: float) -> float:
        """Roughly the μ of this filling without an interaction, and so μ less the Hartree term."""
        lattice = self._lattice
        if self.form.orbitals < lattice.size:  # the user's matrices hold both spins
            if self.form.has_holes:
                return 0.0
            filling *= 2
        if filling == lattice.size and "hopping" in self._description:
            return 0.0
        if lattice.weights is None:
            lattice = Lattice.bethe(100, self.hopping)
        assert lattice.weights is not None
        weights = np.repeat(lattice.weights / lattice.size, lattice.size)
        return free_mu(lattice.energies.ravel(), weights, beta, filling / (2 * lattice.size))

    @property
    def scanned_points(self) -> list[range]:
        """A few that stand for all, if the user's own H_k may depend on time; or else none."""
        count = self._lattice.count
        if self.kind != "hamiltonian":
            return []
        if count <= _SCANNED_POINTS:
            return [range(count)]
        # Equal strides may all fall on one symmetry line of a grid.
        chosen = {int(count * (n * _GOLDEN % 1)) for n in range(_SCANNED_POINTS)}
        return [range(k, k + 1) for k in sorted(chosen)]

    def own_hamiltonians(
        self, points: Sequence[int] | None = None, kicked: bool = True
    ) -> Sampler | None:
        """The user's H(k − A(0), t) of the scanned points or others; after a kick, if `kicked`."""
        lattice, bands = self._lattice, self._bands
        if not isinstance(bands, Matrices):
            return None
        A = _NO_POTENTIAL if lattice.field is None else lattice.field.vector_potential(0.0)
        chosen = [k for some in self.scanned_points for k in some] if points is None else points
        first = kicked * JUST_AFTER_ZERO
        shape = len(chosen), lattice.size, lattice.size
        return sampler(lambda t: bands.unchecked(max(t, first), A, chosen), shape)

    def displaced(self, t: float, shift: float, points: range) -> Array:
        """H(k − A, t) for an A of about this size. Without a field, k stays as it is."""
        A = _NO_POTENTIAL
        if (field := self._lattice.field) is not None:
            A = shift / np.arange(1, field.vector_potential(0.0).size + 1)
        return self._bands.hamiltonian(t, A, slice(points.start, points.stop))

    def shifted(self, shift: Array) -> Array:
        """H(k + shift) at t = 0, without the field."""
        return self._bands.hamiltonian(0.0, -shift, slice(None))

    def regrouped(self, index: Array) -> Lattice:
        """The lattice with other classes of merged momenta."""
        old = self._lattice
        assert isinstance(self._bands, Cosines | Dispersion | Hoppings) and old.momenta is not None
        bands, weights = self._bands.regrouped(old.momenta, index), np.bincount(index) / len(index)
        return self._like(bands, weights, old.momenta, index)

    def at(self, momenta: Array) -> Lattice:
        """The same band at other momenta, with no weight."""
        assert isinstance(self._bands, Cosines | Dispersion | Hoppings | Matrices)
        index = np.arange(len(momenta))
        return self._like(self._bands.regrouped(momenta, index), 0.0 * index, momenta, index)

    def in_solver_units(self, units: Units) -> Lattice:
        old, description, factor = self._lattice, dict(self._description), 1 / units.energy
        if units == self.units:
            if old.field is not None and units.name == NATURAL:
                field_traits(old.field).converted(units)  # a LaserPulse refuses other units
            return self.as_given
        if self.units.name != NATURAL:
            raise InputError("This lattice belongs to a simulation in other units. Make a new one.")
        if old.field is not None and not self._knows_its_size:
            advice = "`constant`" if self.kind not in (WANNIER90, "hoppings") else "`cell`"
            advice += " in Å" + ", or put its .win file beside it" * (self.kind == WANNIER90)
            raise InputError(
                f"A field in MV/cm needs the size of the {self.kind} lattice. Give its {advice}."
            )
        field = old.field and field_traits(old.field).converted(units)
        own: Any = self._bands
        bands = own.converted(factor, field) if self.model else own.times(factor)
        if "hopping" in description:
            description["hopping"] *= factor
        new = Lattice(
            description, bands, old.weights, momenta=old.momenta, index=old.index, field=field
        )
        traits_of(new).units = units
        return new

    @property
    def _knows_its_size(self) -> bool:
        if self.model is not None:
            return "cell" not in tight_binding.unknown_of(self.model)
        return "constant" in self._description or self.kind in ("dispersion", "hamiltonian")

    @property
    def vectors(self) -> Array:
        """Those of a lattice with momenta, whose length is 1 if it is not known."""
        assert self._lattice.momenta is not None
        if self.model is not None:
            return self.model.cell
        return self._description.get("constant", 1.0) * np.eye(self._lattice.momenta.shape[1])

    def _like(self, bands: Bands, weights: Array, momenta: Array, index: Array) -> Lattice:
        field = self._lattice.field
        new = Lattice(self._description, bands, weights, momenta=momenta, index=index, field=field)
        traits_of(new).units = self.units
        return new

    def acting_time(self, t: float) -> float:
        """The time to ask the lattice or its field for. The initial state has t < 0."""
        if t < 0:
            return 0.0
        return JUST_AFTER_ZERO if t == 0 and self.is_kicked else t

    def rates(self, h: float, duration: float, mu: float = 0.0) -> dict[str, float]:
        """How fast phases turn, by their cause. A field is sampled more finely than `h`.

        A field that does not cover the whole `duration` is refused.
        """
        rates = {"the band's largest |ε − μ|": self.reach(mu)}
        if (field := self._lattice.field) is not None and duration > 0:
            rates["the field's frequency or strength"] = field_traits(field).rate(h, duration)
        return rates

    def datasets(self) -> dict[str, Array]:
        """The arrays that results.h5 holds under `lattice`."""
        names = ("energies", "weights", "momenta", "index")
        arrays = {name: getattr(self._lattice, name) for name in names}
        if self.twins is not None:
            arrays["propagated"] = self.twins[0]
        if self.kind == WANNIER90:
            arrays["energies"] = arrays["energies"].reshape(self._lattice.count, -1)
        if self.model is not None:
            arrays |= {"cell": self.model.cell, "positions": self.model.positions}
            if len(points := self.model.symmetry_points) > 1:
                arrays["point_names"] = np.array([name.encode() for name in points])
                arrays["points"] = np.array(list(points.values()))
        return {name: array for name, array in arrays.items() if array is not None}

    def describe(self) -> dict[str, Any]:
        """What tells this lattice from others, in types that JSON can hold."""
        lattice = self._lattice
        field = None if lattice.field is None else field_traits(lattice.field).describe()
        return {**self._description, "count": lattice.count, "size": lattice.size, "field": field}


def traits_of(lattice: Lattice) -> LatticeTraits:
    return lattice._traits  # noqa: SLF001


def recorded_count(lattice: Lattice) -> int:
    """The points in the results, where each twin has a row of its own."""
    traits = traits_of(lattice)
    return lattice.count if traits.twins is None else traits.as_given.count


def bands_of(lattice: Lattice) -> Bands:
    return lattice._bands  # noqa: SLF001


def recast(lattice: Lattice, bands: Bands, form: SpinForm) -> Lattice:
    """The same points, with the matrices of another form."""
    twin, traits = copy.copy(lattice), copy.copy(traits_of(lattice))
    twin.size, traits.form = form.size, form
    twin._bands, twin._traits = bands, traits  # noqa: SLF001
    return twin


def _length(constant: float | None) -> float | None:
    return None if constant is None else positive("constant", constant)


def _require_coupling(model: TightBinding, field: Field) -> None:
    if model.dipoles and field_traits(field).is_kicked:
        raise InputError(
            "A kick is an infinite electric field, which the dipoles cannot follow. Take a short "
            "pulse, or leave the dipoles out with dipoles = false."
        )
    if tight_binding.kind_of(model) == WANNIER90 and "positions" in tight_binding.unknown_of(model):
        warn_of_doubt(
            "No file gives the Wannier centres, so the field acts as if all orbitals were on one "
            "atom. Put _centres.xyz, .wout or _tb.dat beside the hoppings, or give `positions`."
        )


def _fitted(field: Field | None, dimensions: int) -> Field | None:
    if field is not None and not isinstance(field, Field):
        raise InputError(f"field = {field!r} is not a Field. Wrap a function A(t) as Field(A).")
    return None if field is None else field_traits(field).in_dimensions(dimensions)
