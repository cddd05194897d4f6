"""The guess for Σ_k on a new panel: the last ones, moved on at equal lag."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.layout import Rows, for_orbitals
from hpcnegf.schemes.panels.momenta.store import MomentumStore, load_by_k, save_by_k
from hpcnegf.schemes.panels.timeline import Span


class _Past(NamedTuple):
    span: Span
    rows: Rows


class KernelPredictor:
    """It keeps one panel of a store that has no history. More would rival the G_k in size."""

    def __init__(self, store: MomentumStore) -> None:
        self._store = store
        self._past: _Past | None = None

    def remember(self) -> None:
        self._past = _Past(self._store.history.ring.span, self._store.rows())

    def guess(self) -> None:
        """On the first panel it is zero."""
        if self._past is None:
            return
        history, (past, rows) = self._store.history, self._past
        mixed = None if history.mixed is None or rows.mixed is None else np.zeros_like(rows.mixed)
        spectral, lesser = (
            _moved(part, past, history.ring.span, history.size) for part in rows[:2]
        )
        self._store.write_rows(Rows(spectral, lesser, mixed))

    def save(self, writer: Writer, name: str) -> None:
        assert self._past is not None
        for part, values in self._past.rows._asdict().items():
            if values is not None:
                save_by_k(writer, f"{name}/{part}", values)

    def load(self, reader: Reader, name: str) -> None:
        """The store has to be loaded first."""
        rows = self._store.rows()
        for part, values in rows._asdict().items():
            if values is not None:
                load_by_k(reader, f"{name}/{part}", values)
        self._store.write_rows(rows)
        self.remember()


def _moved(values: Array, past: Span, span: Span, size: int) -> Array:
    """values[k, q, n], moved by the length of the new panel."""
    shift, common = span.newest.length, min(len(span.edges), len(past.edges))
    if largest(span.edges[-common:] - shift - past.edges[-common:]) < 1e-9 * shift:
        width, columns = (common - 1) * values.shape[1], len(span.times) * size
        return np.pad(values[..., -width:], [(0, 0), (0, 0), (columns - width, 0)])
    # Where the new panel is the longer one, its first rows take the lags of the oldest row.
    first = np.maximum(span.newest.times - shift, past.newest.start)
    left = for_orbitals(past.newest.weights_at(first), size)
    right = for_orbitals(past.weights_at(span.times - shift), size).T.astype(complex)
    flat = (left @ values).reshape(-1, len(right)) @ right
    return flat.reshape(len(values), values.shape[1], right.shape[1])
