"""Time slices: G(t, ·) at one time t. Diagrams are written on these, once for every branch."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest, product
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, ContourGrid, Step, require_same, time_of, timeline_of
from hpcnegf.greens.time_function import TimeFunction, adjoint, values_of
from hpcnegf.greens.values import as_matrices
from hpcnegf.numerics.distributions import BOSON, FERMION

Parts = dict[str, Array]
S = TypeVar("S", bound="Slice")


class Slice:
    """A two-time function at one step, or its Matsubara component.

    At a step, `retarded[j]` and `lesser[j]` are the d×d matrices at the times (t, t − j·h), and
    `mixed[m]` is that at (t, −iτ_m) while the imaginary branch is still in reach. For
    `step=MATSUBARA` there is `matsubara[m]` alone. A batch has one more axis in front.

    Slices do not change; arithmetic makes new ones. `f * A` is f(t)·A(t, t′) and `A * f` is
    A(t, t′)·f(t′), for a number, a matrix or a TimeFunction. A function without Hermitian
    symmetry carries its `conjugate`.
    """

    __array_ufunc__ = None  # so that `matrix * slice` reaches __rmul__
    grid: Any

    def __init__(
        self,
        grid: ContourGrid,
        step: Step,
        *,
        statistics: int = FERMION,
        retarded: ArrayLike | None = None,
        lesser: ArrayLike | None = None,
        mixed: ArrayLike | None = None,
        matsubara: ArrayLike | None = None,
        conjugate: Slice | None = None,
    ) -> None:
        require_statistics(statistics)
        given = {"retarded": retarded, "lesser": lesser, "mixed": mixed, "matsubara": matsubara}
        self.grid, self.step, self.statistics = grid, step, statistics
        self._parts = {name: as_part(name, v) for name, v in given.items() if v is not None}
        self._check_parts()
        # None for Hermitian symmetry; a function until the conjugate is first needed.
        self._partner: Any = conjugate
        if conjugate is not None:
            require_like(self, conjugate)

    @staticmethod
    def from_elements(rows: Sequence[Sequence[Slice]]) -> Slice:
        """Assemble a matrix from slices, which may be blocks themselves."""
        first = rows[0][0]
        if any(len(row) != len(rows) for row in rows):
            raise InputError(f"Rows of lengths {[len(row) for row in rows]} make no square matrix.")
        for row in rows:
            for element in row:
                require_like(first, element)

        def assemble(blocks: Sequence[Sequence[Slice]]) -> Parts:
            return {
                n: np.block([[parts_of(b)[n] for b in row] for row in blocks])
                for n in parts_of(first)
            }

        def partner() -> Slice:
            transposed = zip(*rows, strict=True)
            return like(first, assemble([[b.conjugate for b in row] for row in transposed]))

        return like(first, assemble(rows), partner)

    @property
    def retarded(self) -> Array:
        return self._part("retarded")

    @property
    def lesser(self) -> Array:
        return self._part("lesser")

    @property
    def greater(self) -> Array:
        return self.retarded + self.lesser

    @property
    def mixed(self) -> Array | None:
        return self._part("mixed") if "mixed" in self._parts else None

    @property
    def matsubara(self) -> Array:
        return self._part("matsubara")

    @property
    def time(self) -> Any:
        """The first time t; None on the imaginary branch and in a steady state."""
        has_time = self.step is not MATSUBARA and isinstance(self.grid, ContourGrid)
        return time_of(self.grid, self.step) if has_time else None

    @property
    def size(self) -> int:
        """The matrix dimension d."""
        return int(shape_of(self)[-1])

    @property
    def conjugate(self) -> Self:
        """The slice of A‡, where A‡(t, t′) = −A(t′, t)†. For a Hermitian function that is A."""
        if self._partner is None:
            return self
        if callable(self._partner):
            self._partner = self._partner()
        return like(self, parts_of(self._partner), self.hermitian())

    def hermitian(self) -> Self:
        """The same values, declared to have Hermitian symmetry: the conjugate is dropped."""
        return self if self._partner is None else like(self, self._parts)

    def density_matrix(self) -> Array:
        """ρ = iξ A^<(t, t), as an array (..., d, d)."""
        if self.step is MATSUBARA:
            return -self._parts["matsubara"][..., -1, :, :]
        return 1j * self.statistics * self._parts["lesser"][..., 0, :, :]

    def element(self, rows: int | Sequence[int], columns: int | Sequence[int]) -> Self:
        """One orbital element as a 1×1 slice or, for two lists of orbitals, a block."""
        i, j = np.atleast_1d(rows), np.atleast_1d(columns)
        if len(i) != len(j) or not all(0 <= index < self.size for index in (*i, *j)):
            raise InputError(
                f"Rows {rows} and columns {columns} are no square block of a "
                f"{self.size}×{self.size} function."
            )
        parts = {name: part[..., i[:, None], j] for name, part in self._parts.items()}
        if self._partner is None and np.array_equal(i, j):
            return like(self, parts)
        return like(self, parts, lambda: self.conjugate.element(columns, rows))

    def with_element(self, row: int, column: int, value: Slice) -> Self:
        """A copy in which one orbital element is the 1×1 slice `value`."""
        require_like(self.element(row, column), value)
        parts = {name: part.copy() for name, part in self._parts.items()}
        for name, part in parts.items():
            part[..., row, column] = parts_of(value)[name][..., 0, 0]
        return like(self, parts, lambda: self.conjugate.with_element(column, row, value.conjugate))

    def at(self, step: Step) -> Self:
        """The same values by lag, as the slice of another step."""
        self._part("retarded")
        moved = like(self, self._parts, self._partner and (lambda: self.conjugate.at(step)))
        moved.step = step
        return moved

    def __add__(self, other: Slice) -> Self:
        return self._sum(other, operator.add)

    def __radd__(self, other: int) -> Self:
        return self if other == 0 else NotImplemented  # lets sum() work

    def __sub__(self, other: Slice) -> Self:
        return self._sum(other, operator.sub)

    def __neg__(self) -> Self:
        return self._scaled(-1.0)

    def __truediv__(self, number: complex) -> Self:
        return self._scaled(1 / number)

    def __mul__(self, factor: TimeFunction | ArrayLike) -> Self:
        if isinstance(factor, Slice):
            raise InputError(
                "Slices have no plain product. Use particle_hole, particle_particle or convolve."
            )
        if isinstance(factor, numbers.Number):
            return self._scaled(factor)
        at = self._factor(factor, left=False)
        parts = {name: product(part, at[name]) for name, part in self._parts.items()}
        return like(self, parts, lambda: self.conjugate.__rmul__(adjoint(factor)))

    def __rmul__(self, factor: TimeFunction | ArrayLike) -> Self:
        if isinstance(factor, numbers.Number):
            return self._scaled(factor)
        at = self._factor(factor, left=True)
        parts = {name: product(at[name], part) for name, part in self._parts.items()}
        return like(self, parts, lambda: self.conjugate * adjoint(factor))

    def __repr__(self) -> str:
        kind = "fermionic" if self.statistics == FERMION else "bosonic"
        return f"<{kind} {type(self).__name__} at step {self.step}: {_layout(self)}>"

    def _part(self, name: str) -> Array:
        if name not in self._parts:
            raise InputError(f"A slice at step {self.step} has no {name} component.")
        view = self._parts[name].view()
        view.flags.writeable = False
        return view

    def _scaled(self, number: Any) -> Self:
        parts = {name: number * part for name, part in self._parts.items()}
        if self._partner is None and number.imag == 0:
            return like(self, parts)
        return like(self, parts, lambda: self.conjugate * number.conjugate())

    def _sum(self, other: Slice, operation: Callable[[Any, Any], Any]) -> Self:
        if not isinstance(other, Slice):
            return NotImplemented
        require_like(self, other)
        parts = {name: operation(part, parts_of(other)[name]) for name, part in self._parts.items()}
        if self._partner is None and partner_of(other) is None:
            return like(self, parts)
        return like(self, parts, lambda: operation(self.conjugate, other.conjugate))

    def _factor(self, factor: TimeFunction | ArrayLike, left: bool) -> Parts:
        """The factor at the first (left) or second time of each component."""
        if not isinstance(factor, TimeFunction):
            at = dict.fromkeys(self._parts, as_matrices(factor)[..., None, :, :])
        else:
            require_same("grid", self.grid, factor.grid)
            initial = values_of(factor).on_imaginary_branch()[..., None, :, :]
            if self.step is MATSUBARA:
                at = {"matsubara": initial}
            else:
                values = factor.by_lag(self.step, 1 if left else shape_of(self)[-3])
                at = {"retarded": values, "lesser": values, "mixed": values if left else initial}
        size = next(iter(at.values())).shape[-1]
        if size != 1 and self.size != 1:
            require_same("size", self.size, size)
        return at

    def _check_parts(self) -> None:
        needed = {"matsubara"} if self.step is MATSUBARA else {"retarded", "lesser"}
        if set(self._parts) - ({"mixed"} if "lesser" in needed else set()) != needed:
            raise InputError(
                f"A slice at step {self.step} needs {sorted(needed)}, not {sorted(self._parts)}."
            )
        for name, part in self._parts.items():
            length = shape_of(self)[-3] if name in ("retarded", "lesser") else len(self.grid.tau)
            expected = (*shape_of(self)[:-3], length, self.size, self.size)
            if part.shape != expected:
                raise InputError(f"The {name} component has shape {part.shape}, not {expected}.")


def wrap(
    grid: Any, step: Step, statistics: int, parts: Parts, partner: Any = None, kind: Any = Slice
) -> Any:
    """A slice of arrays that are known to be right, without a check or a copy.

    The `partner` is its conjugate, a function that makes that, or None for Hermitian symmetry.
    """
    new = kind.__new__(kind)
    new.grid, new.step, new.statistics = grid, step, statistics
    new._parts, new._partner = parts, partner  # noqa: SLF001
    return new


def like(A: S, parts: Parts, partner: Any = None, statistics: int | None = None) -> S:
    """A slice of A's class, grid and step. Every result of arithmetic and diagrams is made here."""
    return wrap(A.grid, A.step, statistics or A.statistics, parts, partner, type(A))


def parts_of(A: Slice) -> Parts:
    """The components that A has, by name. They are not copies."""
    return A._parts  # noqa: SLF001


def partner_of(A: Slice) -> Any:
    """None if A is declared to be Hermitian."""
    return A._partner  # noqa: SLF001


def shape_of(A: Slice) -> tuple[int, ...]:
    """That of the retarded or the Matsubara component."""
    parts = parts_of(A)
    return parts["retarded" if "retarded" in parts else "matsubara"].shape


def at_single_times(A: Slice) -> list[Slice] | None:
    """The slices of a Hermitian function at each of its first times, if those are several."""
    steps = timeline_of(A.grid).single_times(A.step)
    return steps and [
        wrap(A.grid, step, A.statistics, {name: part[i] for name, part in parts_of(A).items()})
        for i, step in enumerate(steps)
    ]


def stacked(slices: Sequence[Slice], whole: Slice) -> Slice:
    """The other way round, at the step of `whole`."""
    parts = {name: np.array([parts_of(A)[name] for A in slices]) for name in parts_of(whole)}
    return like(whole, parts, lambda: stacked([A.conjugate for A in slices], whole))


def magnitude(A: Slice) -> float:
    """The largest modulus of any entry; NaN if there is one."""
    return float(np.max([largest(part) for part in parts_of(A).values()]))


def asymmetry(A: Slice) -> float:
    """How far A is from A‡, relative to its size."""
    if partner_of(A) is None:
        return 0.0
    scale = magnitude(A)
    return distance(A, A.conjugate) / scale if scale else 0.0


def require_aligned(A: Slice, B: Slice) -> None:
    if A.grid is not B.grid or A.step is not B.step:
        require_same("grid", A.grid, B.grid)
        require_same("step", A.step, B.step)
    if shape_of(A) != shape_of(B) or len(parts_of(A)) != len(parts_of(B)):
        require_same("components and sizes", _layout(A), _layout(B))


def require_like(A: Slice, B: Slice) -> None:
    require_aligned(A, B)
    require_same("statistics", A.statistics, B.statistics)


def distance(A: Slice, B: Slice, *, norm: Literal["max", "l2"] = "max") -> float:
    """The largest modulus of any entry of A − B or, for "l2", the root of their summed squares."""
    require_like(A, B)
    if norm not in ("max", "l2"):
        raise InputError(f'norm = {norm!r} is not known. Give "max" or "l2".')
    a, b = parts_of(A), parts_of(B)
    moduli = np.abs(np.concatenate([part - b[name] for name, part in a.items()], axis=-3))
    return float(moduli.max(initial=0.0) if norm == "max" else np.linalg.norm(moduli))


def require_statistics(statistics: int) -> None:
    if statistics not in (FERMION, BOSON):
        raise InputError(f"statistics = {statistics!r} is neither FERMION (-1) nor BOSON (1).")


def as_part(name: str, values: ArrayLike) -> Array:
    part = np.array(values, dtype=complex)
    if part.ndim == 1:
        return part[:, None, None]
    if part.ndim not in (3, 4):
        raise InputError(f"The {name} component has shape {part.shape}. Give (n,) or (n, d, d).")
    return part


def _layout(A: Slice) -> Mapping[str, tuple[int, ...]]:
    return {name: part.shape[-3:] for name, part in parts_of(A).items()}
