"""Filling windows from those in a checkpoint, which may have another h, memory and order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.scheme import Past
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.interpolation import polynomial
from hpcnegf.schemes.multistep.tile_store import TileStore


class StoredWindows(Past):
    """`stride` is our step over theirs, and `memory` is ours."""

    def __init__(self, checkpoint: Reader, stride: float, memory: int) -> None:
        self._checkpoint, self._stride, self._memory = checkpoint, stride, memory

    def density_matrix(self) -> Array:
        return -1j * self._checkpoint.get("local/rows")[0, 1, 0]

    def edge(self, names: Sequence[str]) -> tuple[int, float]:
        _, reach, longest, _ = map(int, self._checkpoint.get("local/extent"))
        last = min(reach, longest - 1)
        held = int(last / self._stride + 1e-9)
        if held >= self._memory:
            return held, 0.0
        rows = [self._checkpoint.get(f"{name}/rows")[0, :, : last + 1] for name in names]
        return held, max(largest(row[:, last * 9 // 10 :]) / (largest(row) or 1) for row in rows)

    def resampled(self, by_lag: Array) -> Array:
        """The oldest value holds for all earlier times."""
        ages = self._stride * np.arange(self._memory + 1)
        return polynomial(by_lag, np.minimum(ages, len(by_lag) - 1))

    def fill(self, function: TwoTimeFunction, file: Any, name: str, indices: Array) -> None:
        store = store_of(function)
        store.load(_Recut(file, name, store, indices, self._stride), name)

    def fill_time_function(self, function: TimeFunction, name: str) -> None:
        first, last = (int(self._checkpoint.get(key)) for key in (f"{name}/first_step", "step"))
        by_lag = self._checkpoint.get(f"{name}/values")[: last - first + 1][::-1]
        if len(by_lag):  # a function that was never assigned has no values
            for step, value in enumerate(self.resampled(by_lag)[::-1], -self._memory):
                function[step] = value


class _Recut:
    """A Reader that offers a stored window as if it had the shape of `target` and ended at 0."""

    def __init__(
        self, file: Any, name: str, target: TileStore, indices: Any, stride: float
    ) -> None:
        self._file, self._name, self._indices, self._stride = file, name, indices, stride
        _, self._reach, self._longest, _ = map(int, file[f"{name}/extent"])
        self._extent = np.array([0, -target.oldest, target.memory + 1, False])
        self._ages, self._lags = _positions(-target.oldest, target.memory + 1)

    def __contains__(self, path: str) -> bool:
        return path.endswith(("/extent", "/rows")) and path in self._file

    def get(self, path: str) -> Array:
        return self._extent if path.endswith("/extent") else self._function(path, 0)

    def get_rows(self, path: str, put: Callable[[int, Array], None]) -> None:
        for position, index in enumerate(self._indices):
            put(position, self._function(path, index))

    def _function(self, path: str, index: int) -> Array:
        """[1, component, position, d, d] in the target's packing."""
        rows = self._file[path][index]
        if abs(self._stride - 1) < 1e-12:
            return self._picked(rows, self._ages, self._lags)[None]
        own, conjugate = f"{self._name}/rows", f"{self._name}/conjugate/rows"
        mirror = rows
        if conjugate in self._file:
            mirror = self._file[own if path == conjugate else conjugate][index]
        return self._interpolated(rows, mirror)[None]

    def _picked(self, rows: Array, ages: Array, lags: Array) -> Array:
        """The stored values at these places."""
        ages, lags, factors = _nearest_held(ages, lags, self._reach, self._longest)
        lengths = _row_lengths(self._reach, self._longest)
        return rows[:, (lengths.cumsum() - lengths)[ages] + lags] * factors[:, None, None]

    def _interpolated(self, rows: Array, mirror: Array) -> Array:
        """G^< and G^> − G^< are smooth across t = t′, so the square is interpolated by axis."""
        count = min(self._reach + 1, self._longest)
        first, second = np.triu_indices(count)
        square = np.empty((2, count, count, *rows.shape[-2:]), complex)
        square[:, second, first] = -dagger(self._picked(mirror, first, second - first))
        square[:, first, second] = self._picked(rows, first, second - first)
        ages = self._stride * np.arange(self._extent[1] + 1)
        ages = ages[ages <= count - 1 + 1e-9]
        square = polynomial(polynomial(square, ages, axis=1), ages, axis=2)
        first, lags, factors = _nearest_held(self._ages, self._lags, len(ages) - 1, len(ages))
        return square[:, first, first + lags] * factors[:, None, None]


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
