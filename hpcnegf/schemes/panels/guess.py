"""The guess for a new panel: the last ones, moved on at equal lag and extrapolated."""

import math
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
    """[(component, function), q, n]."""


class Predictor:
    """It keeps the rows of a function on its last few panels, newest first.

    With `judged`, only so many of the newest second times choose the order of the extrapolation.
    """

    def __init__(self, size: int, judged: int = 0) -> None:
        self._size, self._judged = size, slice(-judged * size, None)
        self._past: list[_Past] = []

    def __bool__(self) -> bool:
        return bool(self._past)

    def remember(self, span: Span, rows: Rows) -> None:
        newest = _Past(span, np.concatenate([rows.spectral, rows.lesser]))
        self._past = [newest, *self._past[: _DEPTH - 1]]

    def guess(self, span: Span, mixed: Array | None) -> Rows:
        shifted = [self._shifted(span, age) for age in range(1, self._usable(span) + 1)]
        # Older panels had fewer lags, if the window has grown since.
        common = min(past.rows.shape[-1] for past in self._past[: len(shifted)])
        weights = self._weights(np.array([x[..., -common:][..., self._judged] for x in shifted]))
        total = shifted[0].copy()
        near = total[..., -common:]
        near *= weights[0]
        for weight, older in zip(weights[1:], shifted[1:], strict=False):
            if weight:
                near += weight * older[..., -common:]
        return Rows(total[: len(total) // 2], total[len(total) // 2 :], mixed)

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

    def _weights(self, table: Array) -> list[float]:
        """Of these values, newest first. Backward differences are added as long as they fall."""
        terms = _terms_for(table)
        return [-((-1) ** age) * math.comb(terms, age) for age in range(1, terms + 1)]

    def _usable(self, span: Span) -> int:
        """How many lengths of the new panel the past reaches back; at least one."""
        reach = span.newest.start - self._past[-1].span.newest.start
        return int(np.clip(reach / span.newest.length + 1e-6, 1, _DEPTH))

    def _shifted(self, span: Span, age: int) -> Array:
        """The function at the times of the new rows, less `age` lengths of the new panel."""
        shape = *self._past[0].rows.shape[:2], len(span.times) * self._size
        shift, past = age * span.newest.length, self._past[min(age, len(self._past)) - 1]
        common = min(len(span.edges), len(past.span.edges))
        if largest(span.edges[-common:] - shift - past.span.edges[-common:]) < 1e-9 * shift:
            width = (common - 1) * NODES * self._size
            rows = past.rows[..., -width:]
            return (
                rows
                if width == shape[-1]
                else np.pad(rows, [(0, 0), (0, 0), (shape[-1] - width, 0)])
            )
        shifted = np.zeros(shape, complex)
        first_times = np.maximum(span.newest.times - shift, self._past[-1].span.newest.start)
        for past in self._past:
            panel = past.span.newest
            inside = (first_times >= panel.start) & (first_times < panel.end)
            if inside.any():
                first = panel.weights_at(first_times.clip(panel.start, panel.end)) * inside[:, None]
                rows = for_orbitals(first, self._size) @ past.rows.view(float)
                shifted += _at_second_times(rows.view(complex), past.span, span.times - shift)
        return shifted


def _terms_for(table: Array) -> int:
    """How many of these values, newest first, the extrapolation takes."""
    sizes, last = [], np.inf
    for _ in range(len(table) - 1):
        table = table[:-1] - table[1:]
        sizes.append(largest(table[0]))
    for terms, (size, following) in enumerate(zip(sizes, sizes[1:] + sizes[-1:], strict=True), 1):
        if size > last or following > size:
            return terms
        last = size
    return len(sizes) + 1


def _at_second_times(rows: Array, span: Span, times: Array) -> Array:
    """Interpolation, which is banded: the times of one panel fall into a few of the span's."""
    which, weights = (x.reshape(-1, NODES, *x.shape[1:]) for x in span.local_weights(times))
    first = which[:, :1]
    band = np.zeros((*which.shape, (which - first).max() + 1, NODES))
    band[*np.indices(which.shape), which - first] = weights
    sources = np.minimum(first + np.arange(band.shape[2]), len(span.panels) - 1)
    by_time = np.moveaxis(rows.reshape(*rows.shape[:2], len(span.times), -1), 2, 0)
    shape = by_time.shape[1:]
    held = by_time.reshape(len(span.panels), NODES, -1)[sources]
    held = np.ascontiguousarray(held).reshape(len(sources), -1, held.shape[-1])
    found = (band.reshape(*which.shape, -1) @ held.view(float)).view(complex)
    return np.moveaxis(found.reshape(len(times), *shape), 0, 2).reshape(*rows.shape[:2], -1)
