"""The values of a function on the full contour or in a moving window: a stack of slices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of, require_same
from hpcnegf.greens.slice import Slice, parts_of, shape_of, wrap
from hpcnegf.greens.two_time import Store
from hpcnegf.numerics.axis import ImaginaryAxis
from hpcnegf.numerics.weights import rules
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.multistep.kernels import tiles

_WHOLE = (int, np.integer)
_ALL = slice(None)


class TileStore(Store):
    """What the solvers work on. Every array has a batch axis, of length 1 for a single function.

    It holds the steps from `span` before the `newest`, with up to `memory` + 1 lags. A window
    `moves` on when the step after its newest is written.
    """

    grid: Grid

    def __init__(
        self,
        grid: Grid,
        name: str,
        *,
        moves: bool,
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
        super().__init__(grid, size, statistics, batch, name)
        if np.dtype(dtype) not in (np.complex128, np.complex64):
            raise InputError(f"dtype = {dtype} is not possible. Give complex128 or complex64.")
        self.moves, self.rules = moves, rules(grid.order)
        self.memory, self.span, self.newest = memory, span, newest
        self.starts_at_zero = starts_at_zero
        self.count = count = 1 if batch is None else batch
        self.tiles = tiles.allocate(count, size, span, dtype)
        self.matsubara: Array | None = None
        # [function, step, orbital, τ, orbital]: both of its integrals are then one matrix product.
        self.mixed: Array | None = None
        if starts_at_zero and grid.beta is not None:
            self.matsubara = np.zeros((count, len(grid.tau), size, size), complex)
            if mixed:
                self.mixed = np.zeros((count, memory + 1, size, len(grid.tau), size), complex)
        self._lag_table = grid.h * np.arange(memory + 1)
        self._last_read: tuple[tuple[int, int, int], dict[str, Array]] | None = None
        self._convolvers: dict[range, tuple[bytes, Callable[[Array], Array]]] = {}

    @classmethod
    def on_full_contour(
        cls, grid: Grid, steps: int, size: int, statistics: int, batch: int | None
    ) -> Self:
        return cls(
            grid,
            "ContourFunction",
            moves=False,
            memory=steps,
            span=steps,
            newest=steps,
            starts_at_zero=True,
            size=size,
            statistics=statistics,
            batch=batch,
            mixed=True,
            dtype=np.complex128,
        )

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.tiles = tiles.allocate(self.count, self.size, self.span, self.dtype)
        twin.tiles[...] = self.tiles
        twin.matsubara, twin.mixed = copy.copy(self.matsubara), copy.copy(self.mixed)
        twin.partner = None if self.partner is None else self.partner.copy()
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles go without the prepared convolutions."""
        return {**vars(self), "_convolvers": {}}

    @property
    def axis(self) -> ImaginaryAxis:
        return axis_of(self.grid)

    @property
    def dtype(self) -> Any:
        return np.result_type(self.tiles.dtype["real"].base, np.complex64)

    @property
    def oldest(self) -> int:
        oldest = self.newest - self.span
        return max(oldest, 0) if self.starts_at_zero else oldest

    def extent(self) -> str:
        steps = f"steps {self.oldest} to {self.newest}"
        return f"memory {self.memory}, {steps}" if self.moves else steps

    def full_lags(self, step: int) -> int:
        """The length of a slice while it is the newest."""
        return (min(step, self.memory) if self.starts_at_zero else self.memory) + 1

    def lags(self, step: int) -> int:
        return min(self.memory, step - self.oldest) + 1

    def lag_table(self, step: int) -> tuple[Array, int]:
        return self._lag_table, self.full_lags(step)

    @property
    def longest_lag(self) -> float:
        return self.grid.h * self.memory

    def has_mixed(self, step: int) -> bool:
        return self.mixed is not None and step <= self.memory

    @property
    def keeps_all_mixed(self) -> bool:
        return self.mixed is not None and self.mixed.shape[1] > self.memory

    def mixed_row(self, step: int) -> int:
        assert self.mixed is not None
        return min(step, self.mixed.shape[1] - 1)

    def in_startup(self, step: int) -> bool:
        """Whether this is one of the steps 0 to k, which are solved together."""
        return self.starts_at_zero and 0 <= step <= self.grid.order

    def on_contour(self, step: int) -> bool:
        """Whether the slice at this step reaches back to t = 0."""
        return self.starts_at_zero and step <= self.memory

    def branches(self) -> list[Step]:
        imaginary: list[Step] = [] if self.matsubara is None else [MATSUBARA]
        return [*imaginary, *range(self.oldest, self.newest + 1)]

    def move_to(self, step: int) -> None:
        """Make room for this step, if it is a new one."""
        self.newest = max(self.newest, int(step))
        if step > self.memory and self.mixed is not None:
            self.drop_mixed()

    def drop_mixed(self) -> None:
        self.mixed, self._convolvers, self._last_read = None, {}, None

    def keep_newest_mixed(self) -> None:
        """After the start-up, hold the mixed component for the newest step alone.

        That is enough for the solution of a Dyson equation, if it is no kernel or factor itself.
        """
        if self.mixed is not None:
            count, rows, *shape = self.mixed.shape
            self.mixed = np.zeros((count, min(rows, self.grid.order + 2), *shape), complex)

    def forget_start(self, newest: int) -> None:
        """Become a window with a full past that ends at `newest`, to be filled afresh."""
        self.starts_at_zero, self.newest = False, newest
        self.matsubara = self.partner = None
        self.drop_mixed()

    def require_holds(self, step: int, lags: int = 1) -> None:
        """The triangle of `lags` lags below `step` has to be there."""
        if not isinstance(step, _WHOLE):
            raise InputError(f"{step!r} is not a step. Give a whole number or MATSUBARA.")
        if not (self.oldest + lags - 1 <= step <= self.newest and lags <= self.memory + 1):
            history = f" with {lags - 1} steps of history" if lags > 1 else ""
            raise InputError(f"Step {step}{history} is not in {self}.")

    def require_whole(self) -> None:
        if not self.on_contour(self.newest):
            raise InputError(f"{self} has moved on from t = 0. Say which step you mean.")

    def require_writable(self, step: int) -> None:
        if self.moves and step == self.newest + 1:
            return
        try:
            self.require_holds(step)
        except InputError as error:
            rule = " A window moves on by one step at a time." if self.moves else ""
            raise InputError(f"{error}{rule}") from None

    def require_matsubara(self) -> Array:
        if self.matsubara is None:
            raise InputError(f"{self} has no imaginary branch: it needs a beta and a start at 0.")
        return self.matsubara

    def require_fits(self, step: Step, value: Slice) -> None:
        shape = shape_of(value)
        if shape[:-3] not in ((), (self.count,)):
            require_same("batch", self.batch, shape[0])
        if step is MATSUBARA:
            self.require_matsubara()
            return
        self.require_writable(step)
        lags = self.full_lags(step) if step > self.newest else self.lags(step)
        if shape[-3] < lags:
            raise InputError(f"{value} is too short for {self}, which needs {lags} lags there.")
        if self.has_mixed(step) and "mixed" not in parts_of(value):
            raise InputError(f"{value} lacks the mixed component that {self} has at this step.")

    def read(self, step: Step) -> Slice:
        if step is MATSUBARA:
            return self.as_slice(step, {"matsubara": self.require_matsubara().copy()})
        self.require_holds(step)
        # Diagrams and observables ask for the same slice again and again.
        version = step, self.writes, self.newest
        if self._last_read is not None and self._last_read[0] == version:
            return self.as_slice(step, self._last_read[1])
        rows = self.rows(step, self.lags(step), 1)
        parts = {"retarded": rows[:, 0], "lesser": rows[:, 1]}
        if self.mixed is not None and (
            self.keeps_all_mixed or self.in_startup(step) or step == self.newest
        ):
            parts["mixed"] = self.mixed[:, self.mixed_row(step)].swapaxes(1, 2).copy()
        if self.batch is None:
            self._last_read = version, parts
        return self.as_slice(step, parts)

    def as_slice(self, step: Step, parts: dict[str, Array], partner: Any = None) -> Slice:
        """Wrap arrays that have the batch axis."""
        if self.batch is None:
            parts = {name: part[0] for name, part in parts.items()}
        return wrap(self.grid, step, self.statistics, parts, partner)

    def write(self, step: Step, value: Slice) -> None:
        self.writes += 1
        if step is MATSUBARA:
            self.require_matsubara()[...] = parts_of(value)["matsubara"]
            return
        self.move_to(step)
        lags = self.lags(step)
        rows = np.empty((self.count, 2, lags, self.size, self.size), complex)
        rows[:, 0] = parts_of(value)["retarded"][..., :lags, :, :]
        rows[:, 1] = parts_of(value)["lesser"][..., :lags, :, :]
        self.write_rows(step, lags - 1, lags, rows)
        if self.mixed is not None:
            self.mixed[:, self.mixed_row(step)] = parts_of(value)["mixed"].swapaxes(-3, -2)

    def rows(self, step: int, lags: int, count: int) -> Array:
        """[function, component, position]: rows of `lags`, `lags` − 1, … lags, from `step` back."""
        return self.read_rows(step, lags - 1, lags, count * lags - count * (count - 1) // 2)

    def read_rows(
        self, step: int, reach: int, longest: int, length: int, functions: slice = _ALL
    ) -> Array:
        """The first `length` positions of the rows that `tiles.copy_rows` describes."""
        store = self.tiles[functions]
        rows = np.empty((len(store), 2, length, self.size, self.size), complex)
        tiles.copy_rows(store, step, reach, longest, rows, False)
        return rows

    def write_rows(
        self, step: int, reach: int, longest: int, rows: Array, functions: slice = _ALL
    ) -> None:
        tiles.copy_rows(self.tiles[functions], step, reach, longest, rows, True)

    def square(self, step: int, count: int, conjugate: TileStore | None = None) -> Array:
        """[function, component, t, t′] for the `count` steps up to `step`, in ascending order.

        The retarded component is continued across the diagonal as G^> − G^<.
        """
        a, b = count - 1 - np.array(np.triu_indices(count))
        square = np.empty((self.count, 2, count, count, self.size, self.size), complex)
        square[:, :, b, a] = -dagger((conjugate or self.conjugate).rows(step, count, count))
        square[:, :, a, b] = self.rows(step, count, count)
        return square

    def convolver(self, functions: range) -> Callable[[Array], Array]:
        """a → a∗G^M, prepared once for all steps."""
        matsubara = self.require_matsubara()[functions.start : functions.stop]
        if self._convolvers.get(functions, (None,))[0] != matsubara.tobytes():
            among_many = self.batch is not None
            convolver = self.axis.convolver(matsubara.copy(), self.statistics, among_many)
            self._convolvers[functions] = matsubara.tobytes(), convolver
        return self._convolvers[functions][1]

    def save(self, writer: Writer, name: str) -> None:
        """A batch is stored by k. `rows` has the slices by lag, newest first, end to end."""
        newest, reach, longest = self.newest, self.newest - self.oldest, self.memory + 1
        length = int(np.minimum(np.arange(1, reach + 2), longest).sum())
        shape = (2, length, self.size, self.size)

        def rows(start: int, stop: int) -> Array:
            return self.read_rows(newest, reach, longest, length, slice(start, stop))

        def put(part: str, row_shape: tuple[int, ...], get: Any) -> None:
            if self.batch is None:
                writer.put(f"{name}/{part}", get(0, 1))
            else:
                writer.put_rows(f"{name}/{part}", row_shape, complex, get)

        def put_array(part: str, values: Array | None) -> None:
            if values is not None:
                put(part, values.shape[1:], lambda start, stop: values[start:stop])

        writer.put(f"{name}/extent", [newest, reach, longest, self.starts_at_zero])
        put("rows", shape, rows)
        put_array("matsubara", self.matsubara)
        put_array("mixed", None if self.mixed is None else self.mixed[:, : newest + 1])
        if self.partner is not None:
            self.partner.save(writer, f"{name}/conjugate")

    def load(self, reader: Reader, name: str) -> None:
        newest, reach, longest, starts_at_zero = map(int, reader.get(f"{name}/extent"))
        self.newest, self.starts_at_zero = newest, bool(starts_at_zero)
        self.writes += 1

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
            self.write_rows(newest, reach, longest, values, slice(start, start + len(values)))

        get("rows", put_rows)
        self.matsubara = get_array("matsubara", self.matsubara)
        self.mixed = get_array("mixed", self.mixed)
        if f"{name}/conjugate/extent" in reader:
            self.partner = self.copy()
            self.partner.load(reader, f"{name}/conjugate")
