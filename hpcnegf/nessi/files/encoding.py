"""From the library's functions to records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Slice, parts_of, shape_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.nessi.files import records
from hpcnegf.nessi.files.records import FFTArray, Record
from hpcnegf.nessi.files.stored_function import StoredFunction, is_moving
from hpcnegf.runs.slice_arrays import by_lag, contour_row, intervals, notes, on_contour
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.steady.function import SteadyFunction, hermitian
from hpcnegf.schemes.steady.grid import fourier_of

TRUNCATION = "truncation"
"""Stands for the moving classes as NESSi's branch of that name writes them."""


@dataclass(frozen=True)
class Encoder:
    """The choices of `write`. Without a `layout`, each function gets its nearest class."""

    layout: str | None = None
    ntau: int | None = None
    steps: int | None = None
    memory: int | None = None

    def __call__(self, function: Any) -> Record:
        if isinstance(function, SteadyFunction):
            self._choose(function, records.STEADY)
            return steady_record(function)
        if isinstance(function, FFTArray):
            self._choose(function, records.FFT_ARRAY)
            return _fft_record(function)
        if isinstance(function, TimeFunction):
            return self._of_time_function(function)
        if isinstance(function, Slice):
            return self._of_slice(function)
        if isinstance(function, TwoTimeFunction):
            return self._of_two_times(function)
        raise InputError(f"NESSi has no format for a {type(function).__name__}.")

    def _choose(self, function: object, *possible: str) -> str:
        if self.layout not in (None, *possible):
            raise InputError(
                f"{function!r:.100} cannot be written with layout = {self.layout!r}. It can be "
                f"{' or '.join(map(repr, possible))}."
            )
        return self.layout or possible[0]

    def _of_two_times(self, G: TwoTimeFunction) -> Record:
        _require_single(G, G.batch is None)
        possible = [records.WINDOW, TRUNCATION] if isinstance(G, Window) else []
        if store_of(G).mixed is not None:
            possible.append(records.CONTOUR)
        if not possible:
            raise InputError(f"{G} has no imaginary branch, which a {records.CONTOUR} needs.")
        layout = self._choose(G, *possible)
        if layout == records.CONTOUR:
            return Record(layout, *on_contour(G.__getitem__, store_of(G).newest, self.ntau))
        return _window_record(G, has_newest=layout == TRUNCATION)

    def _of_slice(self, G: Slice) -> Record:
        _require_single(G, len(shape_of(G)) == 3)
        if G.step is MATSUBARA:
            layout = self._choose(G, records.TIMESTEP, records.CONTOUR)
        elif G.mixed is not None and len(G.retarded) == G.step + 1:
            layout = self._choose(G, records.TIMESTEP, records.WINDOW_TIMESTEP)
        else:
            layout = self._choose(G, records.WINDOW_TIMESTEP)
        if layout == records.WINDOW_TIMESTEP:
            return Record(layout, *by_lag(G))
        ntau = intervals(G.grid, self.ntau)
        step = -1 if G.step is MATSUBARA else G.step
        names = ("mat",) if G.step is MATSUBARA else ("ret", "les", "tv")
        arrays = {name: [contour_row(G, name, ntau)] for name in names}
        return _record(layout, (step, ntau, G.size, G.statistics), arrays, G.grid)

    def _of_time_function(self, f: TimeFunction) -> Record:
        steps, memory = self.steps, self.memory
        if isinstance(f, StoredFunction):
            steps = f.newest if steps is None else steps
            memory = f.newest - f.oldest if memory is None and is_moving(f) else memory
        if steps is None:
            raise InputError("A TimeFunction has no end. Give its last step as `steps`.")
        _require_single(f, f[MATSUBARA].ndim == 2)
        if memory is None:
            layout, steps = self._choose(f, records.FUNCTION), arguments.whole("steps", steps, -1)
            values = np.array([f[MATSUBARA], *(f[step] for step in range(steps + 1))])
            return _record(layout, (steps, f.size), {"data": [values]}, f.grid)
        newest = (
            [steps] if self._choose(f, records.WINDOW_FUNCTION, TRUNCATION) == TRUNCATION else []
        )
        arrays = {"data": [f.by_lag(steps, arguments.whole("memory", memory, 0) + 1)]}
        return _record(records.WINDOW_FUNCTION, (*newest, memory, f.size), arrays, f.grid)


def steady_record(G: SteadyFunction, *, with_spectra: bool = True) -> Record:
    G, count = hermitian("The steady function", G), G.grid.size
    times, spectra = np.zeros((2, 2, count, G.size, G.size), complex)
    times[:, : count // 2] = G.retarded, G.lesser
    times[1, count // 2 + 1 :] = -dagger(G.lesser[:0:-1])
    if with_spectra:
        spectra[:, fourier_of(G.grid).shown] = G.retarded_omega, G.lesser_omega
    arrays = {
        f"{name}/{domain}": [row]
        for domain, rows in (("time", times), ("freq", np.fft.ifftshift(spectra, axes=1)))
        for name, row in zip(("ret", "les"), rows, strict=True)
    }
    return _record(records.STEADY, (count, G.size), arrays, G.grid, statistics=G.statistics)


def average_time(G: TwoTimeFunction, stride: int) -> dict[str, Any]:
    """G^≶(t_a + t_r, t_a − t_r) by r, for every `stride`-th a: the content of a group."""
    _require_single(G, G.batch is None)
    last = store_of(G).newest
    store_of(G).require_holds(last, last + 1)
    rows = {
        a: np.empty((2, min(a, last - a) + 1, G.size, G.size), complex)
        for a in range(0, last + 1, stride)
    }
    for step in range(last + 1):
        current = G[step]
        both = np.stack([current.lesser, current.greater])
        for a in (a for a in rows if a <= step <= 2 * a):
            rows[a][:, step - a] = both[:, 2 * (step - a)]
    sizes = {"nt": last, "size1": G.size, "size2": G.size, "element_size": G.size**2}
    parts = enumerate(("les", "gtr"))
    return sizes | {name: {str(a): row[i] for a, row in rows.items()} for i, name in parts}


def _window_record(G: TwoTimeFunction, has_newest: bool) -> Record:
    store = store_of(G)
    newest, memory = store.newest, store.memory

    def rows(part: str) -> Iterator[Array]:
        """What the window does not hold is zero. NESSi's solvers do not read it either."""
        for step in range(newest, newest - memory - 1, -1):
            row = np.zeros((memory + 1, G.size, G.size), complex)
            if step >= store.oldest:
                row[: store.lags(step)] = parts_of(G[step])[part]
            yield row

    integers = (*[newest] * has_newest, memory, G.size, G.statistics)
    arrays = {"ret": rows("retarded"), "les": rows("lesser")}
    return _record(records.WINDOW, integers, arrays, G.grid, step=newest)


def _fft_record(array: FFTArray) -> Record:
    time, freq = (np.asarray(values, complex) for values in array)
    if not (time.shape == freq.shape and time.ndim == 3 and time.shape[1] == time.shape[2]):
        raise InputError(f"time and freq have shapes {time.shape} and {freq.shape}, not (N, d, d).")
    integers = {"Nft": len(time), "size1": time.shape[1]}
    return Record(records.FFT_ARRAY, integers, {"time": [time], "freq": [freq]})


def _record(
    layout: str, integers: tuple[int, ...], arrays: dict[str, Any], grid: Grid, **more: Step
) -> Record:
    names = ("t0", *records.INTEGERS[layout])[-len(integers) :]
    named = dict(zip(names, map(int, integers), strict=True))
    return Record(layout, named, arrays, notes(grid, **more))


def _require_single(function: object, is_single: bool) -> None:
    if not is_single:
        raise InputError(f"{function!r} is a batch. NESSi's files hold one function to a group.")
