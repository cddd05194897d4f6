"""Slices with a value for each momentum, which go to real space for a product.

A bubble is not worked out at once. It is noted, with all that is then done to it, until its values
in momentum space are needed. A whole diagram then takes one trip to real space, chunk by chunk.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger, product
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, require_same
from hpcnegf.greens.on_lattice import OnLattice, SiteFactor
from hpcnegf.greens.slice import Parts, Slice, partner_of, parts_of, wrap
from hpcnegf.greens.time_function import TimeFunction, adjoint
from hpcnegf.greens.values import as_matrices
from hpcnegf.greens.zone import Zone
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.layout import lag_order

Operation = Callable[..., Parts]
"""Takes the place of some columns, and each operand's components there in real space."""

_IN_REAL_TIME = ("retarded", "lesser")


class Term:
    """Components in momentum space, or else an operation on other terms in real space.

    They are [k, node, second time, d, d] with the times ascending, or [k, τ, d, d].
    """

    def __init__(
        self,
        values: Parts | None = None,
        operation: Operation | None = None,
        operands: Sequence[Term] = (),
    ) -> None:
        self.values, self._operation, self._operands = values, operation, operands
        self.shapes: dict[str, tuple[int, ...]] = (
            operands[0].shapes if values is None else {n: x.shape for n, x in values.items()}
        )

    def in_momentum_space(self, zone: Zone, number: complex) -> Parts:
        """Times a number. Collective, unless it has values."""
        if self.values is not None:
            return {name: number * part for name, part in self.values.items()}
        groups: list[Sequence[str]] = [_IN_REAL_TIME] * ("lesser" in self.shapes)
        groups += [(name,) for name in self.shapes if name not in _IN_REAL_TIME]
        return {n: x for names in groups for n, x in self._worked_out(zone, names, number).items()}

    def _worked_out(self, zone: Zone, names: Sequence[str], number: complex) -> Parts:
        leaves, size = self._leaves(), self.shapes[names[0]][-1]
        others = {name: np.empty((zone.count, 0, 1, size, size), complex) for name in self.shapes}

        def rule(arrays: list[Array], columns: slice) -> list[Array]:
            given = iter(arrays)
            known = {leaf: others | {name: next(given) for name in names} for leaf in leaves}
            place = dict.fromkeys(others, slice(0)) | dict.fromkeys(names, columns)
            parts = self._on_sites(known, place)
            return [parts[name] for name in names]

        inputs = [_in_columns(n, values[n]) for values in leaves.values() for n in names]
        found = zone.through_space(inputs, rule, len(names), number)
        return {n: _from_columns(n, x, self.shapes[n]) for n, x in zip(names, found, strict=True)}

    def _leaves(self) -> dict[Term, Parts]:
        if self.values is not None:
            return {self: self.values}
        return {leaf: x for operand in self._operands for leaf, x in operand._leaves().items()}

    def _on_sites(self, known: dict[Term, Parts], place: dict[str, slice]) -> Parts:
        if self not in known:
            assert self._operation is not None
            operands = (operand._on_sites(known, place) for operand in self._operands)
            known[self] = self._operation(place, *operands)
        return known[self]


class LatticeSlice(OnLattice):
    """A number times a term. All ranks have to do the same with it, as it may have to travel."""

    _term: Term
    _number: complex = 1

    @property
    def _parts(self) -> Parts:
        if self._term.values is None or self._number != 1:
            self._parts = self._term.in_momentum_space(self.grid.zone, self._number)
        assert self._term.values is not None
        return self._term.values

    @_parts.setter
    def _parts(self, values: Parts) -> None:
        self._term, self._number = Term(values), 1

    @property
    def size(self) -> int:
        return next(iter(self._term.shapes.values()))[-1]

    @property
    def conjugate(self) -> Self:
        if self._partner is None:
            return self
        if callable(self._partner):
            self._partner = self._partner()
        return self._of(self._partner._term, self._partner._number, self.hermitian())

    def hermitian(self) -> Self:
        return self if self._partner is None else self._of(self._term, self._number, None)

    def density_matrix(self) -> Array:
        """That of a site, which is the mean over the momenta."""
        return self.grid.zone.mean(self._density_matrices())

    def at(self, step: Any) -> NoReturn:
        raise InputError("A slice with momenta cannot be moved to another step.")

    def _local(self) -> Slice:
        mean = self.grid.zone.mean
        parts = {name: self._by_lag(name, mean(part)) for name, part in self._parts.items()}
        return wrap(self.grid, self.step, self.statistics, parts)

    def _density_matrices(self) -> Array:
        if self.step is MATSUBARA:
            return -self._parts["matsubara"][:, -1]
        newest = self._parts["lesser"][:, :, -NODES:]
        node = self.step.node
        equal_times = np.einsum("kiiab->kiab", newest) if node is None else newest[:, 0, node]
        return 1j * self.statistics * equal_times

    def _bubble(self, rule: Callable[[Slice, Slice], Parts], A: Any, B: Any, reverses: bool) -> Any:
        """With its times exchanged B goes to the site −r, which is B‡ at r."""
        A, B = self._aligned(A), self._aligned(B)
        second = B.conjugate if reverses else B
        grid, step = self.grid, self.step

        def operation(_: Any, a: Parts, b: Parts) -> Parts:
            if reverses and step is MATSUBARA:
                b = {"matsubara": dagger(b["matsubara"])}
            return rule(wrap(grid, step, A.statistics, a), wrap(grid, step, B.statistics, b))

        def partner() -> Slice:
            return self._bubble(rule, A.conjugate, B.conjugate, reverses)

        is_hermitian = partner_of(A) is None and partner_of(B) is None
        number = A._number * (second._number.conjugate() if reverses else second._number)
        term = Term(None, operation, [A._term, second._term])
        bubble = self._of(term, number, None if is_hermitian else partner)
        bubble.statistics = A.statistics * B.statistics
        return bubble

    def _times_on_sites(self, values: Array) -> Self:
        def operation(_: Any, parts: Parts) -> Parts:
            return {name: values[:, None, None, None, None] * x for name, x in parts.items()}

        partner = self._partner and (lambda: self.conjugate._times_on_sites(values))
        return self._of(Term(None, operation, [self._term]), self._number, partner)

    def __mul__(self, factor: TimeFunction | ArrayLike) -> Self:
        if isinstance(factor, SiteFactor):
            return NotImplemented
        if isinstance(factor, Slice | numbers.Number):
            return super().__mul__(factor)
        return self._times(factor, left=False)

    def __rmul__(self, factor: TimeFunction | ArrayLike) -> Self:
        if isinstance(factor, numbers.Number):
            return self._scaled(factor)
        return self._times(factor, left=True)

    def __radd__(self, other: Any) -> Self:
        return self + other if isinstance(other, Slice) else super().__radd__(other)

    def __rsub__(self, other: Slice) -> Self:
        return -self + other

    def __repr__(self) -> str:
        return f"<{self.size}×{self.size} slice with momenta, at step {self.step}>"

    def _of(self, term: Term, number: complex, partner: Any) -> Self:
        new = wrap(self.grid, self.step, self.statistics, {}, partner, type(self))
        new._term, new._number = term, number
        return new

    def _part(self, name: str) -> Array:
        return self._by_lag(name, super()._part(name))

    def _by_lag(self, name: str, part: Array) -> Array:
        """In the order of a local slice."""
        if self.step is MATSUBARA:
            return part
        if name != "mixed":
            order = lag_order(part.shape[-3] // NODES)[self._nodes]
            part = part[..., np.arange(len(order))[:, None], order, :, :]
        return part if self.step.node is None else part[..., 0, :, :, :]

    @cached_property
    def _nodes(self) -> slice:
        node = self.step.node
        return slice(None) if node is None else slice(node, node + 1)

    def _aligned(self, other: Slice) -> LatticeSlice:
        """A local slice is the same for all momenta."""
        require_same("grid", self.grid, other.grid)
        require_same("step", self.step, other.step)
        require_same("size", self.size, other.size)
        found = other if isinstance(other, LatticeSlice) else for_all_momenta(other)
        require_same("components and sizes", self._term.shapes, found._term.shapes)
        return found

    def _scaled(self, number: Any) -> Self:
        is_hermitian = self._partner is None and number.imag == 0
        partner = None if is_hermitian else lambda: self.conjugate * number.conjugate()
        return self._of(self._term, self._number * number, partner)

    def _sum(self, other: Slice, operation: Callable[[Any, Any], Any]) -> Self:
        if not isinstance(other, Slice):
            return NotImplemented
        require_same("statistics", self.statistics, other.statistics)
        B = self._aligned(other)
        if self._term.values is not None or B._term.values is not None:
            return super()._sum(B, operation)
        x, y = self._number, B._number if operation is operator.add else -B._number
        term = Term(
            None, lambda _, a, b: {n: x * a[n] + y * b[n] for n in a}, [self._term, B._term]
        )
        is_hermitian = self._partner is None and B._partner is None
        partner = None if is_hermitian else lambda: operation(self.conjugate, B.conjugate)
        return self._of(term, 1, partner)

    def _times(self, factor: TimeFunction | ArrayLike, left: bool) -> Self:
        initial = factor[MATSUBARA] if isinstance(factor, TimeFunction) else as_matrices(factor)
        at = self._at_times(factor, initial, left)
        is_local, size = initial.ndim == 2, initial.shape[-1]
        if size != 1 and self.size != 1:
            require_same("size", self.size, size)
        if is_local and size == 1:
            number = next(iter(at.values())).flat[0].item()
            if all((values == number).all() for values in at.values()):
                return self._constant_times(number, factor, initial, left)

        def times(part: Array, values: Array) -> Array:
            return product(values, part) if left else product(part, values)

        def partner() -> Slice:
            return self.conjugate._times(adjoint(factor), not left)

        if self._term.values is not None or not is_local or size > self.size:
            if self._term.values is None:
                _ = self._parts
            held = self._term.values or {}
            term = Term({name: times(part, at[name]) for name, part in held.items()})
            return self._of(term, self._number, partner)
        columns = {
            name: _in_columns(name, np.broadcast_to(at[name], (1, *shape[1:-2], size, size)))
            for name, shape in self._term.shapes.items()
        }

        def operation(place: dict[str, slice], parts: Parts) -> Parts:
            return {n: times(x, columns[n][:, place[n], : x.shape[2]]) for n, x in parts.items()}

        return self._of(Term(None, operation, [self._term]), self._number, partner)

    def _constant_times(self, number: complex, factor: Any, initial: Array, left: bool) -> Self:
        """A factor that is constant at the first times need not be so at the second ones."""
        other_side = self._at_times(factor, initial, not left)
        if all((values == number).all() for values in other_side.values()):
            return self._scaled(number)
        return self._of(
            self._term,
            self._number * number,
            lambda: self.conjugate._times(adjoint(factor), not left),
        )

    def _at_times(self, factor: TimeFunction | ArrayLike, initial: Array, left: bool) -> Parts:
        """The factor at the first or the second times of each component."""
        if isinstance(factor, TimeFunction):
            require_same("grid", self.grid, factor.grid)
        if self.step is MATSUBARA:
            return {"matsubara": initial[..., None, :, :]}
        values = mixed = initial[..., None, None, :, :]
        if isinstance(factor, TimeFunction) and left:
            values = mixed = factor.by_lag(self.step, 1)
            if self.step.node is not None:
                values = mixed = values[..., None, :, :, :]
        elif isinstance(factor, TimeFunction):
            last, count = self.step.each_node()[-1], self._term.shapes["lesser"][2]
            values = factor.by_lag(last, count)[..., None, ::-1, :, :]
        return {name: mixed if name == "mixed" else values for name in self._term.shapes}


def for_all_momenta(A: Slice) -> LatticeSlice:
    parts = parts_of(A)
    if A.step is not MATSUBARA:
        if A.step.node is not None:
            parts = {name: part[None] for name, part in parts.items()}
        order = lag_order(parts["lesser"].shape[1] // NODES)[A.step.rows].argsort()
        order = np.atleast_2d(order)[..., None, None]
        parts = parts | {name: np.take_along_axis(parts[name], order, 1) for name in _IN_REAL_TIME}
    count = len(A.grid.zone.share)
    parts = {name: np.broadcast_to(part, (count, *part.shape)) for name, part in parts.items()}
    partner = None if partner_of(A) is None else lambda: for_all_momenta(A.conjugate)
    return wrap(A.grid, A.step, A.statistics, parts, partner, LatticeSlice)


def _in_columns(name: str, part: Array) -> Array:
    """[k, column, time, d, d], where a column is one pair of times, or τ together with β − τ."""
    if name not in _IN_REAL_TIME:
        half = part.shape[-3] // 2
        part = np.stack([part[..., :half, :, :], part[..., : half - 1 : -1, :, :]], axis=-3)
    else:
        part = part[..., None, :, :]
    return part.reshape(len(part), math.prod(part.shape[1:-3]), *part.shape[-3:])


def _from_columns(name: str, columns: Array, shape: tuple[int, ...]) -> Array:
    if name in _IN_REAL_TIME:
        return columns.reshape(shape)
    pairs = columns.reshape(*shape[:-3], shape[-3] // 2, 2, *shape[-2:])
    return np.concatenate([pairs[..., 0, :, :], pairs[..., ::-1, 1, :, :]], axis=-3)
