"""What the full contour and the moving window have in common: they are stacks of slices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Grid, Step, require_same
from hpcnegf.greens.slice import Slice, require_statistics
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.multistep.kernels import tiles

if TYPE_CHECKING:
    from hpcnegf.greens.archive import Reader, Writer

_ROUNDING = 1e-12
_WHOLE = (int, np.integer)
_ALL = slice(None)


class TwoTimeFunction:
    """`G[step]` reads a slice and `G[step] = ...` writes one; so does `G[MATSUBARA]`.

    Once it is given a slice without Hermitian symmetry, it stores its conjugate as well.
    Internally every array has a batch axis, of length 1 for a single function.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        memory: int,
        span: int,
        newest: int,
        starts_at_zero: bool,
        size: int,
        statistics: int,
        batch: int | None,
        mixed: bool,
        dtype: DTypeLike,
    ) -> None:
        require_statistics(statistics)
        if np.dtype(dtype) not in (np.complex128, np.complex64):
            raise InputError(f"dtype = {dtype} is not possible. Give complex128 or complex64.")
        self.grid, self.statistics = grid, statistics
        self.size = arguments.whole("size", size, 1)
        self.batch = None if batch is None else arguments.whole("batch", batch, 0)
        self._memory, self._span, self._newest = memory, span, newest
        self._starts_at_zero = starts_at_zero
        self._count = count = 1 if batch is None else batch
        self._tiles = tiles.allocate(count, size, span, dtype)
        self._matsubara: Array | None = None
        # [function, step, orbital, τ, orbital]: both of its integrals are then one matrix product.
        self._mixed: Array | None = None
        if starts_at_zero and grid.beta is not None:
            self._matsubara = np.zeros((count, len(grid.tau), size, size), complex)
            if mixed:
                self._mixed = np.zeros((count, memory + 1, size, len(grid.tau), size), complex)
        self._partner: TwoTimeFunction | None = None
        self._writes = 0
        self._last_read: tuple[tuple[int, int, int], dict[str, Array]] | None = None
        self._convolvers: dict[range, tuple[bytes, Callable[[Array], Array]]] = {}

    @property
    def is_hermitian(self) -> bool:
        return self._partner is None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._tiles = tiles.allocate(self._count, self.size, self._span, self._dtype)
        twin._tiles[...] = self._tiles
        twin._matsubara, twin._mixed = copy.copy(self._matsubara), copy.copy(self._mixed)
        twin._convolvers = {}
        twin._partner = None if self._partner is None else self._partner.copy()
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_convolvers": {}}

    def __getitem__(self, step: Step) -> Slice:
        result = self._read(step)
        if self._partner is not None:
            result._partner = self._partner._read(step)
        return result

    def __setitem__(self, step: Step, value: Slice) -> None:
        self._require_fits(step, value)
        if self._partner is None and value._asymmetry() > _ROUNDING:
            self._partner = self.copy()
        if self._partner is not None:
            self._partner._write(step, value.conjugate)
        self._write(step, value)

    __iter__ = None  # or Python would count up the steps until one fails

    def __repr__(self) -> str:
        kind = "fermionic" if self.statistics == FERMION else "bosonic"
        batch = "" if self.batch is None else f"batch of {self.batch} "
        return f"<{batch}{self.size}×{self.size} {kind} {type(self).__name__}, {self._extent()}>"

    @property
    def _conjugate(self) -> TwoTimeFunction:
        return self if self._partner is None else self._partner

    @property
    def _dtype(self) -> Any:
        return np.result_type(self._tiles.dtype["real"].base, np.complex64)

    @property
    def _oldest(self) -> int:
        oldest = self._newest - self._span
        return max(oldest, 0) if self._starts_at_zero else oldest

    def _extent(self) -> str:
        return f"steps {self._oldest} to {self._newest}"

    def _full_lags(self, step: int) -> int:
        """The length of a slice while it is the newest."""
        return (min(step, self._memory) if self._starts_at_zero else self._memory) + 1

    def _lags(self, step: int) -> int:
        return min(self._memory, step - self._oldest) + 1

    def _has_mixed(self, step: int) -> bool:
        return self._mixed is not None and step <= self._memory

    @property
    def _keeps_all_mixed(self) -> bool:
        return self._mixed is not None and self._mixed.shape[1] > self._memory

    def _mixed_row(self, step: int) -> int:
        assert self._mixed is not None
        return min(step, self._mixed.shape[1] - 1)

    def _in_startup(self, step: int) -> bool:
        """Whether this is one of the steps 0 to k, which are solved together."""
        return self._starts_at_zero and 0 <= step <= self.grid.order

    def _on_contour(self, step: int) -> bool:
        """Whether the slice at this step reaches back to t = 0."""
        return self._starts_at_zero and step <= self._memory

    def _branches(self) -> list[Step]:
        """MATSUBARA, if that is there, and all steps."""
        imaginary: list[Step] = [] if self._matsubara is None else [MATSUBARA]
        return [*imaginary, *range(self._oldest, self._newest + 1)]

    def _move_to(self, step: int) -> None:
        """Make room for this step, if it is a new one."""

    def _require_holds(self, step: int, lags: int = 1) -> None:
        """The triangle of `lags` lags below `step` has to be there."""
        if not isinstance(step, _WHOLE):
            raise InputError(f"{step!r} is not a step. Give a whole number or MATSUBARA.")
        if not (self._oldest + lags - 1 <= step <= self._newest and lags <= self._memory + 1):
            history = f" with {lags - 1} steps of history" if lags > 1 else ""
            raise InputError(f"Step {step}{history} is not in {self}.")

    def _require_whole(self) -> None:
        if not self._on_contour(self._newest):
            raise InputError(f"{self} has moved on from t = 0. Say which step you mean.")

    def _require_writable(self, step: int) -> None:
        self._require_holds(step)

    def _require_matsubara(self) -> Array:
        if self._matsubara is None:
            raise InputError(f"{self} has no imaginary branch: it needs a beta and a start at 0.")
        return self._matsubara

    def _require_compatible(self, other: TwoTimeFunction | Slice) -> None:
        require_same("grid", self.grid, other.grid)
        require_same("size", self.size, other.size)
        require_same("statistics", self.statistics, other.statistics)

    def _require_fits(self, step: Step, value: Slice) -> None:
        if not isinstance(value, Slice):
            raise InputError(f"Only a Slice can be stored in {self}, not a {type(value).__name__}.")
        self._require_compatible(value)
        require_same("step", step, value.step)
        if value._shape[:-3] not in ((), (self._count,)):
            require_same("batch", self.batch, value._shape[0])
        if step is MATSUBARA:
            self._require_matsubara()
            return
        self._require_writable(step)
        lags = self._full_lags(step) if step > self._newest else self._lags(step)
        if value._shape[-3] < lags:
            raise InputError(f"{value} is too short for {self}, which needs {lags} lags there.")
        if self._has_mixed(step) and "mixed" not in value._parts:
            raise InputError(f"{value} lacks the mixed component that {self} has at this step.")

    def _read(self, step: Step) -> Slice:
        if step is MATSUBARA:
            return self._slice(step, {"matsubara": self._require_matsubara().copy()})
        self._require_holds(step)
        # Diagrams and observables ask for the same slice again and again.
        version = step, self._writes, self._newest
        if self._last_read is not None and self._last_read[0] == version:
            return self._slice(step, self._last_read[1])
        rows = self._rows(step, self._lags(step), 1)
        parts = {"retarded": rows[:, 0], "lesser": rows[:, 1]}
        if self._mixed is not None and (
            self._keeps_all_mixed or self._in_startup(step) or step == self._newest
        ):
            parts["mixed"] = self._mixed[:, self._mixed_row(step)].swapaxes(1, 2).copy()
        if self.batch is None:
            self._last_read = version, parts
        return self._slice(step, parts)

    def _slice(self, step: Step, parts: dict[str, Array], partner: Any = None) -> Slice:
        """Wrap arrays that have the batch axis."""
        if self.batch is None:
            parts = {name: part[0] for name, part in parts.items()}
        return Slice._of(self.grid, step, self.statistics, parts, partner)

    def _write(self, step: Step, value: Slice) -> None:
        self._writes += 1
        if step is MATSUBARA:
            self._require_matsubara()[...] = value._parts["matsubara"]
            return
        self._move_to(step)
        lags = self._lags(step)
        rows = np.empty((self._count, 2, lags, self.size, self.size), complex)
        rows[:, 0] = value._parts["retarded"][..., :lags, :, :]
        rows[:, 1] = value._parts["lesser"][..., :lags, :, :]
        self._write_rows(step, lags - 1, lags, rows)
        if self._mixed is not None:
            self._mixed[:, self._mixed_row(step)] = value._parts["mixed"].swapaxes(-3, -2)

    def _rows(self, step: int, lags: int, count: int) -> Array:
        """[function, component, position]: rows of `lags`, `lags` − 1, … lags, from `step` back."""
        return self._read_rows(step, lags - 1, lags, count * lags - count * (count - 1) // 2)

    def _read_rows(
        self, step: int, reach: int, longest: int, length: int, functions: slice = _ALL
    ) -> Array:
        """The first `length` positions of the rows that `tiles.copy_rows` describes."""
        store = self._tiles[functions]
        rows = np.empty((len(store), 2, length, self.size, self.size), complex)
        tiles.copy_rows(store, step, reach, longest, rows, False)
        return rows

    def _write_rows(
        self, step: int, reach: int, longest: int, rows: Array, functions: slice = _ALL
    ) -> None:
        tiles.copy_rows(self._tiles[functions], step, reach, longest, rows, True)

    def _square(self, step: int, count: int, conjugate: TwoTimeFunction | None = None) -> Array:
        """[function, component, t, t′] for the `count` steps up to `step`, in ascending order.

        The retarded component is continued across the diagonal as G^> − G^<.
        """
        a, b = count - 1 - np.array(np.triu_indices(count))
        square = np.empty((self._count, 2, count, count, self.size, self.size), complex)
        square[:, :, b, a] = -dagger((conjugate or self._conjugate)._rows(step, count, count))
        square[:, :, a, b] = self._rows(step, count, count)
        return square

    def _convolver(self, functions: range) -> Callable[[Array], Array]:
        """a → a∗G^M, prepared once for all steps."""
        matsubara = self._require_matsubara()[functions.start : functions.stop]
        if self._convolvers.get(functions, (None,))[0] != matsubara.tobytes():
            among_many = self.batch is not None
            convolver = self.grid._axis.convolver(matsubara.copy(), self.statistics, among_many)
            self._convolvers[functions] = matsubara.tobytes(), convolver
        return self._convolvers[functions][1]

    def _save(self, writer: Writer, name: str) -> None:
        """A batch is stored by k. `rows` has the slices by lag, newest first, end to end."""
        newest, reach, longest = self._newest, self._newest - self._oldest, self._memory + 1
        length = int(np.minimum(np.arange(1, reach + 2), longest).sum())
        shape = (2, length, self.size, self.size)

        def rows(start: int, stop: int) -> Array:
            return self._read_rows(newest, reach, longest, length, slice(start, stop))

        def put(part: str, row_shape: tuple[int, ...], get: Any) -> None:
            if self.batch is None:
                writer.put(f"{name}/{part}", get(0, 1))
            else:
                writer.put_rows(f"{name}/{part}", row_shape, complex, get)

        def put_array(part: str, values: Array | None) -> None:
            if values is not None:
                put(part, values.shape[1:], lambda start, stop: values[start:stop])

        writer.put(f"{name}/extent", [newest, reach, longest, self._starts_at_zero])
        put("rows", shape, rows)
        put_array("matsubara", self._matsubara)
        put_array("mixed", None if self._mixed is None else self._mixed[:, : newest + 1])
        if self._partner is not None:
            self._partner._save(writer, f"{name}/conjugate")

    def _load(self, reader: Reader, name: str) -> None:
        newest, reach, longest, starts_at_zero = map(int, reader.get(f"{name}/extent"))
        self._newest, self._starts_at_zero = newest, bool(starts_at_zero)
        self._writes += 1

        def get(part: str, put: Any) -> None:
            if self.batch is None:
                put(0, reader.get(f"{name}/{part}"))
            else:
                reader.get_rows(f"{name}/{part}", put)

        def get_array(part: str, target: Array | None) -> Array | None:
            if target is None or f"{name}/{part}" not in reader:
                return None

            def put(start: int, values: Array) -> None:
                target[start : start + len(values), : values.shape[1]] = values

            get(part, put)
            return target

        def put_rows(start: int, values: Array) -> None:
            values = np.require(values, complex, ["C", "W"])
            self._write_rows(newest, reach, longest, values, slice(start, start + len(values)))

        get("rows", put_rows)
        self._matsubara = get_array("matsubara", self._matsubara)
        self._mixed = get_array("mixed", self._mixed)
        if f"{name}/conjugate/extent" in reader:
            self._partner = self.copy()
            self._partner._load(reader, f"{name}/conjugate")
