"""Reading the windows in a checkpoint at any times, and filling windows from another run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.record import Record, Stored, interpolated
from hpcnegf.greens.scheme import Past
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.interpolation import polynomial
from hpcnegf.schemes.multistep.tile_store import TileStore

_STENCIL = 8


class WindowRecord(Record):
    def __init__(self, checkpoint: Reader, h: float) -> None:
        super().__init__(checkpoint)
        _, reach, longest, starts_at_zero = map(int, checkpoint.get("local/extent"))
        self._last = min(reach, longest - 1)
        self.spacing, self.duration = h, self._last * h
        is_uncut = bool(starts_at_zero) and self._last == int(checkpoint.get("step"))
        self.is_whole = is_uncut and "local/mixed" not in checkpoint

    def square(self, stored: Stored, name: str, ages: Array) -> Array:
        """G^< and G^> − G^< are smooth across t = t′, so the square is interpolated by axis."""
        positions, mirror = ages / self.spacing, self.mirror_of(name)
        count = min(self._last, int(positions.max()) + _STENCIL) + 1
        first, second = np.triu_indices(count)
        upper = self.picked(stored, name, first, second - first)
        lower = upper if mirror == name else self.picked(stored, mirror, first, second - first)
        square = np.empty((2, count, count, *upper.shape[-2:]), complex)
        square[:, second, first] = -dagger(lower)
        square[:, first, second] = upper
        return polynomial(polynomial(square, positions, axis=1), positions, axis=2)

    def picked(self, stored: Stored, name: str, ages: Array, lags: Array) -> Array:
        """The stored values at these places, which count steps."""
        _, reach, longest, _ = map(int, self.checkpoint.get(f"{name}/extent"))
        ages, lags, factors = _nearest_held(ages, lags, reach, longest)
        lengths = _row_lengths(reach, longest)
        rows = stored(f"{name}/rows")
        return rows[:, (lengths.cumsum() - lengths)[ages] + lags] * factors[:, None, None]

    def time_function(self, name: str, ages: Array) -> Array | None:
        first, last = (int(self.checkpoint.get(key)) for key in (f"{name}/first_step", "step"))
        by_lag = self.checkpoint.get(f"{name}/values")[: last - first + 1][::-1]
        return self._resampled(by_lag, ages) if len(by_lag) else None

    def interaction(self, ages: Array) -> Array:
        """U may have jumped just before the oldest time, so no polynomial goes across that."""
        by_lag = self.checkpoint.get("U_by_lag")
        held = self._resampled(by_lag[: self._last + 1], ages)
        return np.where(ages <= self.duration * (1 + 1e-12), held, self._resampled(by_lag, ages))

    def newest_row(self, name: str) -> Array:
        return self.checkpoint.get(f"{name}/rows")[0, :, : self._last + 1]

    def _resampled(self, by_lag: Array, ages: Array) -> Array:
        positions = np.minimum(ages / self.spacing, len(by_lag) - 1)
        return interpolated(lambda values: polynomial(values, positions), by_lag)


class WindowPast(Past):
    """For our step `h` and `memory`."""

    def __init__(self, record: Record, h: float, memory: int) -> None:
        self._record, self._h, self._memory = record, h, memory
        self._ages = h * np.arange(memory + 1)

    def edge(self, names: Sequence[str]) -> tuple[str, float]:
        held = _steps_held(self._record, self._h)
        return f"{held} of our steps", 0.0 if held >= self._memory else self._record.tail(names)

    def interaction(self) -> Array:
        return self._record.interaction(self._ages[1:])

    def fill(self, function: TwoTimeFunction, file: Any, name: str, indices: Array) -> None:
        store = store_of(function)
        store.load(_Recut(self._record, file, store, indices), name)

    def fill_time_function(self, function: TimeFunction, name: str) -> None:
        if (by_lag := self._record.time_function(name, self._ages)) is not None:
            for step, value in enumerate(by_lag[::-1], -self._memory):
                function[step] = value


class _Recut:
    """A Reader that offers a stored function as if it had the shape of `target` and ended at 0."""

    def __init__(self, record: Record, file: Any, target: TileStore, indices: Any) -> None:
        self._record, self._file, self._indices, self._h = record, file, indices, target.grid.h
        self._extent = np.array([0, -target.oldest, target.memory + 1, False])
        self._ages, self._lags = _positions(-target.oldest, target.memory + 1)

    def __contains__(self, path: str) -> bool:
        name, _, part = path.rpartition("/")
        return part in ("extent", "rows") and name in self._file

    def get(self, path: str) -> Array:
        return self._extent if path.endswith("/extent") else self._function(path, 0)

    def get_rows(self, path: str, put: Callable[[int, Array], None]) -> None:
        for position, index in enumerate(self._indices):
            put(position, self._function(path, index))

    def _function(self, path: str, index: int) -> Array:
        """[1, component, position, d, d] in the target's packing."""
        record, name = self._record, path.removesuffix("/rows")

        def stored(path: str) -> Array:
            return np.asarray(self._file[path][index])

        if isinstance(record, WindowRecord) and abs(self._h / record.spacing - 1) < 1e-12:
            return record.picked(stored, name, self._ages, self._lags)[None]
        count = min(_steps_held(record, self._h), self._extent[1]) + 1
        square = record.square(stored, name, self._h * np.arange(count))
        first, lags, factors = _nearest_held(self._ages, self._lags, count - 1, count)
        return (square[:, first, first + lags] * factors[:, None, None])[None]


def _steps_held(record: Record, h: float) -> int:
    return int(record.duration / h + 1e-9)


def _nearest_held(ages: Array, lags: Array, reach: int, longest: int) -> tuple[Array, Array, Array]:
    """The stored place, and a factor, that stand in for each of these places.

    Before the oldest time, each lag keeps its oldest value. Lags that were never held fade out
    from the last one: a jump to zero would throw the predictor off.
    """
    last = min(reach, longest - 1)
    held_lags = np.minimum(lags, last)
    return (
        np.minimum(ages, reach - held_lags),
        held_lags,
        np.exp(10 * (held_lags - lags) / (last + 1)),
    )


def _row_lengths(reach: int, longest: int) -> Array:
    return np.minimum(np.arange(reach + 1, 0, -1), longest)


def _positions(reach: int, longest: int) -> tuple[Array, Array]:
    """The age and the lag of each entry of a packed window."""
    lengths = _row_lengths(reach, longest)
    ages = np.repeat(np.arange(reach + 1), lengths)
    return ages, np.arange(len(ages)) - (lengths.cumsum() - lengths)[ages]
