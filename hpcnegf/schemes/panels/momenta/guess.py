"""The guess for Σ_k on a new panel: the last ones, moved on at equal lag."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.layout import Rows, for_orbitals
from hpcnegf.schemes.panels.momenta.store import MomentumStore, load_by_k, save_by_k
from hpcnegf.schemes.panels.timeline import Span

_SAME = 1e-9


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
    shift, (count, q, _) = span.newest.length, values.shape
    if abs(past.newest.length - shift) > _SAME * shift:
        # Where the new panel is the longer one, its first rows take those of the oldest node.
        first = np.maximum(span.newest.times - shift, past.newest.start)
        values = for_orbitals(past.newest.weights_at(first), size).astype(complex) @ values
    old = values.reshape(count * q, len(past.panels), q)
    new = np.zeros((count * q, len(span.panels), q), complex)
    weights = for_orbitals(past.weights_at(span.times - shift), size)
    blocks = weights.reshape(len(span.panels), q, len(past.panels), q).swapaxes(1, 2)
    for i, j in np.argwhere(blocks.any(axis=(2, 3))):
        is_same = largest(blocks[i, j] - np.eye(q)) < _SAME
        new[:, i] += old[:, j] if is_same else old[:, j] @ blocks[i, j].T.astype(complex)
    return new.reshape(count, q, len(span.panels) * q)
