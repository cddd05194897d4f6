"""Trading "my rows, all columns" for "all rows, my columns", and back."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel.launch import world

THREAD_BYTES, MESSAGE_BYTES = 2**21, 2**16


class Transpose:
    """One round, for complex arrays [row, column, ...] whose `rows` are shared out. Collective.

    The ranks share the `columns` of this round as they do the rows.
    """

    def __init__(self, rows: int, columns: range) -> None:
        ranks = self._ranks = world()
        self._rows, self._first = rows, columns.start
        self._heights, self._widths = (_shares(n, ranks.size) for n in (rows, len(columns)))
        own_rows, own = ranks.share(rows), ranks.share(len(columns))
        self.columns = columns[own.start : own.stop]
        """This rank's."""
        self._own_rows = slice(own_rows.start, own_rows.stop)
        self._own_columns = slice(self.columns.start, self.columns.stop)
        steps = {0, len(columns) % ranks.size, ranks.rank, ranks.rank + 1, ranks.size}
        self._alike = list(pairwise(sorted(steps)))
        """Runs of ranks with equally many columns, in which this rank is by itself."""

    def forward(self, values: Array, out: Array) -> None:
        """Fill a contiguous array with all rows of this rank's columns."""
        by_rows, by_columns = self._counts(values)
        message = np.empty(by_rows.sum(), complex)
        for block, part in self._blocks(message, values):
            block[...] = part
        self._ranks.all_to_all(message, by_rows, out.reshape(-1), by_columns)
        out[self._own_rows] = values[:, self._own_columns]

    def back(self, values: Array, out: Array) -> None:
        """Fill this round's columns of this rank's rows."""
        by_rows, by_columns = self._counts(out)
        message = np.empty(by_rows.sum(), complex)
        self._ranks.all_to_all(values.reshape(-1), by_columns, message, by_rows)
        out[:, self._own_columns] = values[self._own_rows]
        for block, part in self._blocks(message, out):
            part[...] = block

    def _counts(self, mine: Array) -> tuple[Array, Array]:
        entry = math.prod(mine.shape[2:])
        return len(mine) * entry * self._widths, len(self.columns) * entry * self._heights

    def _blocks(self, message: Array, mine: Array) -> Iterator[tuple[Array, Array]]:
        """[rank, row, column, ...]: the other ranks' stretches of a message, and of `mine`."""
        start, column = 0, self._first
        for first, last in self._alike:
            count, width = last - first, int(self._widths[first])
            part = mine[:, column : column + count * width]
            part = part.reshape(len(mine), count, width, *mine.shape[2:]).swapaxes(0, 1)
            if first != self._ranks.rank:
                yield message[start : start + part.size].reshape(part.shape), part
            start, column = start + part.size, column + count * width


def rounds(rows: int, columns: int, width: int) -> Iterator[Transpose]:
    """Each gives every rank `width` columns, and the last shares out what is left."""
    at_once = world().size * width
    for first in range(0, columns, at_once):
        yield Transpose(rows, range(columns)[first : first + at_once])


def round_bytes(ranks: int, threads: int) -> int:
    """What a rank should receive at once: little for its cache, but enough from every other rank.

    No message then comes near MPI's limit of 2³¹ numbers, however large the array.
    """
    return max(THREAD_BYTES * threads, MESSAGE_BYTES * ranks)


def _shares(count: int, ranks: int) -> Array:
    return count // ranks + (np.arange(ranks) < count % ranks)
