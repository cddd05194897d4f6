"""A crystal's orbitals and the hoppings between them."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import real_array
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.models.fingerprint import exact_mark
from hpcnegf.options import flag

WANNIER90 = "wannier90"

_HERMITIAN = 1e-10
_FARTHEST = 10_000
_SAME_SITE = 0.05
"""Of the shortest lattice vector. Wannier centres lie a little off their atom."""

Terms = Mapping[Any, ArrayLike]


class TightBinding:
    """H_ab(k) = Σ_R e^{ik·R} t_ab(R), with t_ab(R) = ⟨a, 0|H|b, R⟩.

    hoppings         t by R, which is a tuple of whole numbers of lattice vectors. Where −R is
                     left out, it gets t(R)†.
    cell             the lattice vectors, one row each; by default the unit matrix
    positions        the Cartesian position of each orbital; by default the origin
    dipoles          ⟨a, 0|r|b, R⟩ less those positions by R, each as [axis, a, b]
    spinors          whether the orbitals hold both spins, as pairs of up and down
    symmetry_points  momenta by name, as fractions of the reciprocal vectors

    The attributes of these names are read-only, and `hoppings` and `dipoles` have every R.
    """

    def __init__(
        self,
        hoppings: Terms,
        cell: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        *,
        dipoles: Terms | None = None,
        spinors: bool = False,
        symmetry_points: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.hoppings = _completed("hoppings", hoppings)
        R, t = next(iter(self.hoppings.items()))
        dimensions, size = len(R), len(t)
        self.dipoles = None
        if dipoles is not None:
            self.dipoles = _completed("dipoles", dipoles, dimensions, (dimensions, size, size))
        self.cell = np.eye(dimensions) if cell is None else _cell(cell, dimensions)
        self.positions = np.zeros((size, dimensions))
        if positions is not None:
            self.positions = _rows("positions", positions, size, dimensions, "orbital")
        self.spinors = flag("spinors", spinors)
        if spinors and size % 2:
            raise InputError(f"spinors come in pairs, but there are {size} orbitals.")
        self.symmetry_points = {
            str(name): _rows(f"The symmetry point {name}", k, 1, dimensions, "point")[0]
            for name, k in (symmetry_points or {}).items()
        }
        self._kind, self._unknown = "hoppings", {"cell"} if cell is None else set()
        self._unknown |= {"positions"} if positions is None and size > 1 + spinors else set()

    def energies(self, momenta: ArrayLike) -> Array:
        """[k, band], ascending, at rows of momenta in fractions of the reciprocal vectors."""
        R, t = as_arrays(self.hoppings)
        k = _rows("momenta", momenta, None, R.shape[1], "momentum")
        return np.linalg.eigvalsh(np.tensordot(np.exp(2j * np.pi * k @ R.T), t, 1))

    def __repr__(self) -> str:
        size, dimensions = self.positions.shape
        return f"<TightBinding: {size} orbitals, {len(self.hoppings)} cells, {dimensions}D>"


def unknown_of(model: TightBinding) -> set[str]:
    """Of "cell" and "positions", those that were not given although they matter."""
    return model._unknown  # noqa: SLF001


def kind_of(model: TightBinding) -> str:
    return model._kind  # noqa: SLF001


def named(model: TightBinding, kind: str, *unknown: str) -> TightBinding:
    """Tell a new model where it comes from."""
    vars(model).update(_kind=kind, _unknown=unknown_of(model) | set(unknown))
    return model


def as_arrays(terms: Mapping[tuple[int, ...], Array]) -> tuple[Array, Array]:
    return np.array(list(terms)), np.array(list(terms.values()))


def mark_of(model: TightBinding) -> str:
    parts = [*as_arrays(model.hoppings), *(as_arrays(model.dipoles) if model.dipoles else ())]
    parts += [model.cell, model.positions, np.array(model.spinors)]
    return exact_mark(*(part for array in parts for part in (array.real, array.imag)))


def times(model: TightBinding, factor: float) -> TightBinding:
    """With all energies multiplied."""
    scaled = copy.copy(model)
    scaled.hoppings = {R: factor * t for R, t in model.hoppings.items()}
    return scaled


def spacing_of(model: TightBinding) -> float:
    """The length of the shortest lattice vector."""
    return float(np.linalg.norm(model.cell, axis=1).min())


def sites_of(model: TightBinding) -> list[list[int]]:
    """The orbitals in groups that share a position. Two spins always do."""
    step, sites = 1 + model.spinors, list[list[int]]()
    for a in range(0, len(model.positions), step):
        distances = np.linalg.norm(model.positions - model.positions[a], axis=1)
        near = [site for site in sites if distances[site[0]] < _SAME_SITE * spacing_of(model)]
        if near:
            near[0].extend(range(a, a + step))
        else:
            sites.append(list(range(a, a + step)))
    return sites


_HEXAGONAL = np.array([[1, 0], [0.5, 3**0.5 / 2]])
_HEXAGONAL_POINTS: dict[str, Any] = {
    "G": [0, 0],
    "K": [2 / 3, 1 / 3],
    "M": [0.5, 0.5],
    "K'": [1 / 3, 2 / 3],
}


def triangular(hopping: float, constant: float | None) -> TightBinding:
    hoppings = dict.fromkeys([(1, 0), (0, 1), (1, -1)], -hopping)
    return _hexagonal("triangular", hoppings, None, constant)


def honeycomb(hopping: float, constant: float | None) -> TightBinding:
    from_B = np.array([[0, 0], [-hopping, 0]])
    hoppings = {(0, 0): from_B + from_B.T, (1, 0): from_B, (0, 1): from_B}
    return _hexagonal("honeycomb", hoppings, np.array([[0, 0], [1 / 3, 1 / 3]]), constant)


def _hexagonal(
    kind: str, hoppings: Terms, reduced: Array | None, constant: float | None
) -> TightBinding:
    cell = (constant or 1.0) * _HEXAGONAL
    positions = None if reduced is None else reduced @ cell
    model = TightBinding(hoppings, cell, positions, symmetry_points=_HEXAGONAL_POINTS)
    return named(model, kind, *["cell"] * (constant is None))


def _completed(
    name: str, terms: Terms, dimensions: int = 0, shape: tuple[int, ...] = ()
) -> dict[tuple[int, ...], Array]:
    """Exactly Hermitian, with −R for each R, and sorted."""
    if not isinstance(terms, Mapping) or not terms:
        raise InputError(f"{name} must be a dict of R to matrices, as in {{(1, 0): [[-1.0]]}}.")
    given = {}
    for key, value in terms.items():
        R, matrix = _vector(name, key), _matrix(f"{name}[{key}]", value)
        dimensions, shape = dimensions or len(R), shape or (len(matrix),) * 2
        if len(R) != dimensions or matrix.shape != shape or R in given:
            raise InputError(
                f"{name}[{key}] has shape {matrix.shape}. Give each R once, with {dimensions} "
                f"numbers and an array of shape {shape}."
            )
        given[R] = matrix
    size, whole = max(map(largest, given.values())), {}
    for R, matrix in given.items():
        opposite = tuple(-n for n in R)
        mirrored = dagger(given[opposite]) if opposite in given else matrix
        if largest(mirrored - matrix) > _HERMITIAN * size:
            raise InputError(
                f"{name}[{R}] differs from the adjoint of {name}[{opposite}] by "
                f"{largest(mirrored - matrix):.2g}, so the operator is not Hermitian."
            )
        whole[R] = (matrix + mirrored) / 2
        whole[opposite] = dagger(whole[R])
    return dict(sorted(whole.items()))


def _vector(name: str, key: Any) -> tuple[int, ...]:
    R = key if isinstance(key, tuple) else (key,)
    is_whole = all(isinstance(n, numbers.Integral) and abs(int(n)) <= _FARTHEST for n in R)
    if not (is_whole and 1 <= len(R) <= 3):
        raise InputError(
            f"The key {key!r} of {name} must be one to three whole numbers of lattice vectors, "
            f"up to {_FARTHEST}."
        )
    return tuple(map(int, R))


def _matrix(name: str, value: ArrayLike) -> Array:
    try:
        matrix = np.atleast_2d(np.array(value, complex))
    except (TypeError, ValueError):
        raise InputError(f"{name} = {value!r} must be a number or a matrix.") from None
    if not (matrix.size and np.isfinite(matrix).all()):
        raise InputError(f"{name} = {value!r} must hold finite numbers.")
    return matrix


def _rows(name: str, values: ArrayLike, count: int | None, width: int, each: str) -> Array:
    rows = real_array(name, values, (0, 1, 2))
    if rows.ndim < 2:
        rows = rows.reshape((-1, 1) if width == 1 else (1, -1))
    if rows.shape != (count or len(rows), width):
        wanted = f"{count} rows, one" if (count or 0) > 1 else "one row"
        raise InputError(
            f"{name} has shape {rows.shape}. Give {wanted} for each {each}, with {width} numbers."
        )
    return rows


def _cell(cell: ArrayLike, dimensions: int) -> Array:
    vectors = _rows("cell", cell, dimensions, dimensions, "lattice vector")
    if not is_a_cell(vectors):
        raise InputError(f"cell = {vectors.tolist()} has no volume. Give independent vectors.")
    return vectors


def is_a_cell(vectors: Array) -> bool:
    lengths = np.abs(vectors).max(axis=1, keepdims=True)
    return bool(lengths.all() and abs(np.linalg.det(vectors / lengths)) > 1e-9)
