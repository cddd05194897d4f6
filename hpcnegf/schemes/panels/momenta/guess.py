"""The guess for Σ_k on a new panel: the last one, moved on at equal lag, plus its trend."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.layout import Rows, for_orbitals
from hpcnegf.schemes.panels.momenta.store import MomentumStore, in_slabs, load_by_k, save_by_k
from hpcnegf.schemes.panels.timeline import Span

_SAME = 1e-9


class _Past(NamedTuple):
    span: Span
    rows: Rows
    change: Array
    """[k, component, q, n]: since the panel before. Single precision is enough for a guess."""
    persistence: Array
    """[k]: the share of the change before that which came again."""


class KernelPredictor:
    """It keeps one panel of a store that has no history. More would rival the G_k in size."""

    def __init__(self, store: MomentumStore) -> None:
        self._store = store
        self._past: _Past | None = None

    def remember(self) -> None:
        """Take the store's newest panel, which is final."""
        span, before = self._store.history.ring.span, self._past
        if before is not None and before.span is span:
            return
        self._past = now = self._without_trend()
        if before is None or not _are_equally_long(before.span, span):
            return
        move = _Move(before.span, span, self._store.size)
        known = slice(-move.known_columns, None)
        common = slice(-min(move.known_columns, before.change.shape[-1]), None)

        def compare(some: slice) -> None:
            for component, (latest, last) in enumerate(
                zip(now.rows[:2], before.rows[:2], strict=True)
            ):
                change = latest[some] - move(last[some])
                now.change[some, component, :, known] = change[..., known]
            new, old = (x.change[some, ..., common].astype(complex) for x in (now, before))
            overlap, norm = (np.vecdot(old, x).real.sum(axis=(1, 2)) for x in (new, old))
            now.persistence[some] = (overlap / (norm + 1e-300)).clip(0, 1)

        in_slabs(len(now.change), compare, now.change.size)

    def guess(self) -> None:
        """On the first panel it is zero."""
        if (past := self._past) is None:
            return
        history, span = self._store.history, self._store.history.ring.span
        move, columns = _Move(past.span, span, history.size), len(span.panels) * history.height
        found = self._store.grid.zone.recycler.empty((2, len(past.change), history.height, columns))
        common = slice(-min(columns, past.change.shape[-1]), None)

        def move_on(some: slice) -> None:
            persistence = past.persistence[some, None, None]
            for component, (values, last) in enumerate(zip(found, past.rows[:2], strict=True)):
                values[some] = move(last[some])
                if _are_equally_long(past.span, span):
                    values[some, :, common] += persistence * past.change[some, component, :, common]

        in_slabs(len(past.change), move_on, found.size)
        has_mixed = history.mixed is not None and past.rows.mixed is not None
        mixed = np.zeros_like(past.rows.mixed) if has_mixed else None
        self._store.write_rows(Rows(found[0], found[1], mixed))

    def save(self, writer: Writer, name: str) -> None:
        for part, values in self._arrays().items():
            save_by_k(writer, f"{name}/{part}", values)

    def load(self, reader: Reader, name: str) -> None:
        """The store has to be loaded first."""
        self._past = self._without_trend()
        for part, values in self._arrays().items():
            load_by_k(reader, f"{name}/{part}", values)
        self._store.write_rows(self._past.rows)

    def _without_trend(self) -> _Past:
        rows = self._store.rows()
        count, q, columns = rows.lesser.shape
        change = np.zeros((count, 2, q, columns), np.complex64)
        return _Past(self._store.history.ring.span, rows, change, np.zeros(count))

    def _arrays(self) -> dict[str, Array]:
        past = self._past
        assert past is not None
        named = past.rows._asdict() | {"change": past.change, "persistence": past.persistence}
        return {name: values for name, values in named.items() if values is not None}


def _are_equally_long(past: Span, span: Span) -> bool:
    return abs(past.newest.length - span.newest.length) <= _SAME * span.newest.length


class _Move:
    """From rows [k, q, n] on the `past` span to those on the next, at equal lag."""

    def __init__(self, past: Span, span: Span, size: int) -> None:
        shift, self._first = span.newest.length, None
        if not _are_equally_long(past, span):
            # Where the new panel is the longer one, its first rows take those of the oldest node.
            first = np.maximum(span.newest.times - shift, past.newest.start)
            self._first = for_orbitals(past.newest.weights_at(first), size).astype(complex)
        self._pieces: list[tuple[slice, Array | None]] = []
        """For each panel, the columns that it comes from, and their weights unless those are 1."""
        self.known_columns = 0
        """The newest ones, whose lags the past had too."""
        for panel in span.panels:
            weights = for_orbitals(past.weights_at(panel.times - shift), size).T
            used, q = np.flatnonzero(np.abs(weights).max(axis=1) > _SAME), weights.shape[1]
            columns = slice(used[0], used[-1] + 1) if len(used) else slice(0)
            is_same = len(weights[columns]) == q and largest(weights[columns] - np.eye(q)) < _SAME
            self._pieces.append((columns, None if is_same else weights[columns].astype(complex)))
            self.known_columns += q * bool(weights[:, 0].any())

    def __call__(self, rows: Array) -> Array:
        count, q, _ = rows.shape
        flat = rows.reshape(count * q, -1)
        pieces = [
            flat[:, columns] if weights is None else flat[:, columns] @ weights
            for columns, weights in self._pieces
        ]
        moved = np.concatenate(pieces, axis=1).reshape(count, q, -1)
        return moved if self._first is None else self._first @ moved
