"""From records to the library's functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import warn_of_doubt
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Parts, Slice, wrap
from hpcnegf.nessi.files import records
from hpcnegf.nessi.files.imaginary_time import from_uniform
from hpcnegf.nessi.files.records import FFTArray, Record
from hpcnegf.nessi.files.stored_function import StoredFunction
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.multistep.functions import ContourFunction, Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid

_SYMMETRIC_WITHIN = 1e-8  # steady text files have 12 digits


@dataclass(frozen=True)
class Decoder:
    """What the caller of `read` knows beyond the file."""

    grid: Grid | SteadyGrid | None = None
    h: float | None = None
    beta: float | None = None
    step: int | None = None
    statistics: int | None = None
    rows: int | None = None

    def __call__(self, record: Record, conjugate: Record | None = None) -> Any:
        if conjugate and (conjugate.layout, conjugate.integers) != (record.layout, record.integers):
            raise record.error(f"a {record} cannot have the conjugate {conjugate}.")
        if conjugate and "sig" not in record.integers:
            raise record.error(f"a {record.layout} has no separate conjugate.")
        if self.statistics not in (None, record.integers.get("sig", self.statistics)):
            raise record.error(f"this is a {record}, not of statistics = {self.statistics}.")
        if not record.components:
            return None
        if record.layout == records.FFT_ARRAY:
            return FFTArray(*(np.array(record.arrays[x], complex) for x in ("time", "freq")))
        if record.layout == records.STEADY:
            return self._steady(record)
        if record.layout in (records.FUNCTION, records.WINDOW_FUNCTION):
            return self._time_function(record)
        if record.layout in (records.CONTOUR, records.TIMESTEP):
            return self._contour(record, conjugate)
        return self._moving(record, conjugate)

    def _contour(self, record: Record, conjugate: Record | None) -> ContourFunction | Slice:
        grid, numbers = self._grid(record), record.integers
        last = numbers.get("nt", numbers.get("tstp", -1))

        def slice_at(step: Step) -> Slice:
            def parts(own: Record, other: Record) -> Parts:
                if step is MATSUBARA:
                    return {"matsubara": from_uniform(_values(own, "mat"), grid)}
                row, nodes = step if own.layout == records.CONTOUR else 0, numbers["ntau"] + 1
                mixed = from_uniform(_values(own, "tv", row * nodes, nodes), grid)
                return {**real_time_parts(own, step, other), "mixed": mixed}

            return _slice(grid, step, parts, record, conjugate)

        if last == -1 or record.layout == records.TIMESTEP:
            return slice_at(MATSUBARA if last == -1 else last)
        G = ContourFunction(grid, last, size=record.size, statistics=numbers["sig"])
        for step in (MATSUBARA, *range(last + 1)):
            G[step] = slice_at(step)
        return G

    def _moving(self, record: Record, conjugate: Record | None) -> Window | Slice:
        grid, newest, memory = self._grid(record), self._newest(record), record.integers["tc"]

        def slice_at(age: int) -> Slice:
            def parts(own: Record, _: Record) -> Parts:
                return {
                    part: _values(own, name, _row_start(own, name, age), memory + 1)
                    for part, name in (("retarded", "ret"), ("lesser", "les"))
                }

            return _slice(grid, newest - age, parts, record, conjugate)

        if record.layout == records.WINDOW_TIMESTEP:
            return slice_at(0)
        size, statistics = record.size, record.integers["sig"]
        G = Window(
            grid, memory, size=size, statistics=statistics, newest=newest, whole_slices=memory
        )
        for age in range(self._rows(record)):
            G[newest - age] = slice_at(age)
        return G

    def _rows(self, record: Record) -> int:
        count = record.integers["tc"] + 1
        if self.rows is not None:
            return min(arguments.whole("rows", self.rows), count)
        if (sound := sound_rows(record)) < count:
            raise record.error(
                f"from row {sound} of {count} on, `ret` continues the lesser component. NESSi 2.0 "
                f"writes such files once a window has moved. Read with rows={sound} to keep the "
                f"sound rows, or with rows={count} if you know all of them to be right."
            )
        return count

    def _time_function(self, record: Record) -> StoredFunction:
        grid, data, where = self._grid(record), _values(record, "data"), record.where
        if record.layout == records.FUNCTION:
            return StoredFunction(grid, data[1:], len(data) - 2, initial=data[0], where=where)
        return StoredFunction(grid, data[::-1], self._newest(record), initial=None, where=where)

    def _steady(self, record: Record) -> SteadyFunction:
        count, grid = record.integers["Nft"], self.grid
        if count % 2 or count < 4:
            raise record.error(f"Nft = {count} must be even, and at least 4.")
        if not isinstance(grid, SteadyGrid):
            grid = SteadyGrid(count, grid.h if grid else self._known(record, "h"), "trapezoid")
        if grid.size != count:
            raise record.error(f"Nft = {count} is not the size of {grid}.")
        retarded, lesser = _values(record, "ret/time"), _values(record, "les/time")
        _warn_of_losses(record, retarded, lesser)
        statistics = self.statistics or int(record.notes.get("statistics", FERMION))
        half = slice(count // 2)
        return SteadyFunction(grid, retarded[half], lesser[half], statistics=statistics)

    def _grid(self, record: Record) -> Grid:
        ntau = record.integers.get("ntau")
        if isinstance(self.grid, SteadyGrid) or (self.grid and ntau and not self.grid.beta):
            needs = "a Grid with a beta" if ntau else "a Grid"
            raise record.error(f"a {record.layout} needs {needs}, not {self.grid}.")
        if self.grid:
            return self.grid
        beta = self._known(record, "beta") if ntau else self.beta
        return Grid(self._known(record, "h"), beta, ntau=ntau)

    def _known(self, record: Record, name: str) -> float:
        if (given := getattr(self, name)) is not None:
            return arguments.positive(name, given)
        if name not in record.notes:
            raise record.error(f"NESSi does not store {name}. Give it as {name}=…, or give a grid.")
        return arguments.positive(f"{record.where}: {name}", record.notes[name])

    def _newest(self, record: Record) -> int:
        if self.step is not None:
            return arguments.whole("step", self.step, 0)
        return int(record.integers.get("t0", record.notes.get("step", 0)))


def real_time_parts(record: Record, step: int, conjugate: Record | None = None) -> Parts:
    """By lag, from a function on the contour. G^<(t, t′) is minus the adjoint of G‡^<(t′, t)."""
    start = step * (step + 1) // 2 if record.layout == records.CONTOUR else 0
    return {
        "retarded": _values(record, "ret", start, step + 1)[::-1],
        "lesser": -dagger(_values(conjugate or record, "les", start, step + 1)[::-1]),
    }


def sound_rows(record: Record) -> int:
    """How many rows of a window can be trusted.

    Once a window has moved, NESSi 2.0 writes past the end of its ring buffer. From some row on,
    `ret` then holds the lesser rows, which shows as a jump to the values of the row before.
    """
    count = record.integers["tc"] + 1
    is_text = isinstance(record.arrays["ret"], np.ndarray)
    if is_text or "t0" in record.integers or "hpcnegf_version" in record.notes:
        return count
    retarded, lesser = (record.arrays[x][()].reshape(count, count, -1) for x in ("ret", "les"))
    for row in range(1, count):
        lags = slice(count - row)  # beyond this triangle a window may never have been filled
        found, due, stray = retarded[row, lags], retarded[row - 1, lags], lesser[row - 1, lags]
        if largest(found - stray) < min(largest(found - due), largest(stray)) / 4:
            return row
    return count


def _row_start(record: Record, name: str, age: int) -> int:
    """The truncation branch leaves gaps between the rows."""
    return age * (len(record.arrays[name]) // (record.integers["tc"] + 1))


def _slice(
    grid: Grid,
    step: Step,
    parts: Callable[[Record, Record], Parts],
    record: Record,
    conjugate: Record | None,
) -> Slice:
    statistics = record.integers["sig"]
    partner = conjugate and wrap(grid, step, statistics, parts(conjugate, record))
    return wrap(grid, step, statistics, parts(record, conjugate or record), partner)


def _values(record: Record, name: str, start: int = 0, count: int | None = None) -> Array:
    stop = None if count is None else start + count
    values = np.asarray(record.arrays[name][start:stop], complex)
    if not (is_finite := np.isfinite(values).all(axis=(1, 2))).all():
        raise record.error(
            f"matrix {start + is_finite.argmin()} of `{name}` is not finite. The run that wrote "
            "it has probably diverged."
        )
    return values


def _warn_of_losses(record: Record, retarded: Array, lesser: Array) -> None:
    """A steady function keeps only the times t ≥ 0 of NESSi's four buffers."""
    half, scale = len(lesser) // 2, max(largest(retarded), largest(lesser))
    gap = largest(lesser[half + 1 :] + dagger(lesser[half - 1 : 0 : -1]))
    if (gap := max(gap, largest(retarded[half + 1 :]))) > _SYMMETRIC_WITHIN * scale:
        doubt = f"its negative times depart from Hermitian symmetry and causality by {gap:.2g}"
    elif not scale and any(record.arrays[f"{x}/freq"][()].any() for x in ("ret", "les")):
        doubt = "it was never transformed to time, and has values only in its `freq` buffers"
    else:
        return
    message = f"{record.where}: {doubt}. Only the times t ≥ 0 are read."
    warn_of_doubt(message)
