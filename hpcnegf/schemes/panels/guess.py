"""The guess for a new panel: the last ones, moved on at equal lag and extrapolated."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.layout import Rows, for_orbitals
from hpcnegf.schemes.panels.timeline import Panel, Span

_DEPTH = 5


class _Past(NamedTuple):
    span: Span
    rows: Array
    """[component, q, n]."""


class Predictor:
    """It keeps the rows of a function on its last few panels, newest first."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._past: list[_Past] = []

    def __bool__(self) -> bool:
        return bool(self._past)

    def remember(self, span: Span, rows: Rows) -> None:
        newest = _Past(span, np.concatenate([rows.spectral, rows.lesser]))
        self._past = [newest, *self._past[: _DEPTH - 1]]

    def guess(self, span: Span, mixed: Array | None) -> Rows:
        """Backward differences are added for as long as they fall."""
        table = np.array([self._shifted(span, age) for age in range(1, self._usable(span) + 1)])
        total, last = table[0], np.inf
        # Older panels had fewer lags, if the window has grown since.
        common = min(past.rows.shape[-1] for past in self._past[: len(table)])
        table, near = table[..., -common:], total[..., -common:]
        sizes = []
        for _ in range(len(table) - 1):
            table = table[:-1] - table[1:]
            sizes.append((largest(table[0]), table[0]))
        for (size, difference), (following, _) in zip(sizes, sizes[1:] + sizes[-1:], strict=True):
            if size > last or following > size:
                break
            near += difference
            last = size
        return Rows(total[:1], total[1:], mixed)

    def save(self, writer: Writer, name: str) -> None:
        for age, past in enumerate(self._past):
            writer.put(f"{name}/{age}/edges", past.span.edges)
            writer.put(f"{name}/{age}/rows", past.rows)

    def load(self, reader: Reader, name: str) -> None:
        self._past = []
        while f"{(place := f'{name}/{len(self._past)}')}/rows" in reader:
            edges = reader.get(f"{place}/edges").tolist()
            span = Span([Panel(0, *ends) for ends in pairwise(edges)])
            self._past.append(_Past(span, reader.get(f"{place}/rows")))

    def _usable(self, span: Span) -> int:
        """How many lengths of the new panel the past reaches back; at least one."""
        reach = span.newest.start - self._past[-1].span.newest.start
        return int(np.clip(reach / span.newest.length + 1e-6, 1, _DEPTH))

    def _shifted(self, span: Span, age: int) -> Array:
        """The function at the times of the new rows, less `age` lengths of the new panel."""
        shifted = np.zeros((2, NODES * self._size, len(span.times) * self._size), complex)
        shift, past = age * span.newest.length, self._past[min(age, len(self._past)) - 1]
        common = min(len(span.edges), len(past.span.edges))
        if largest(span.edges[-common:] - shift - past.span.edges[-common:]) < 1e-9 * shift:
            width = (common - 1) * NODES * self._size
            shifted[..., -width:] = past.rows[..., -width:]
            return shifted
        first_times = np.maximum(span.newest.times - shift, self._past[-1].span.newest.start)
        for past in self._past:
            panel = past.span.newest
            inside = (first_times >= panel.start) & (first_times < panel.end)
            if inside.any():
                first = panel.weights_at(first_times.clip(panel.start, panel.end)) * inside[:, None]
                second = past.span.weights_at(span.times - shift)
                shifted += _in_second_time(for_orbitals(first, self._size) @ past.rows, second)
        return shifted


def _in_second_time(rows: Array, weights: Array) -> Array:
    """Apply real weights to the times of the columns, whatever orbitals those have."""
    by_time = np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]).T).reshape(weights.shape[1], -1)
    moved = (weights @ by_time.view(float)).view(complex)
    return moved.reshape(-1, rows[..., 0].size).T.reshape(*rows.shape[:-1], -1)
