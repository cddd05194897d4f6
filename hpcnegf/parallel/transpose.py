"""Trading "my rows, all columns" for "all rows, my columns", and back."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel.launch import world

THREAD_BYTES, MESSAGE_BYTES = 2**20, 2**16


class Transpose:
    """One round, for complex arrays [row, column, ...] whose `rows` are shared out. Collective.

    Rank n gets the columns from `edges[n]` to `edges[n + 1]`.
    """

    def __init__(self, rows: int, edges: Array) -> None:
        ranks = self._ranks = world()
        each, spare = divmod(rows, ranks.size)
        self._rows, self._edges = rows, edges
        self._heights, self._widths = each + (np.arange(ranks.size) < spare), np.diff(edges)
        self.columns = range(edges[ranks.rank], edges[ranks.rank + 1])

    def forward(self, values: Array) -> Array:
        """All rows of this rank's columns."""
        by_rows, by_columns = self._counts(values)
        message = np.empty(by_rows.sum(), complex)
        for block, part in self._blocks(message, values):
            block[...] = part
        received = self._ranks.all_to_all(message, by_rows, by_columns)
        return received.reshape(self._rows, len(self.columns), *values.shape[2:])

    def back(self, values: Array, out: Array) -> None:
        """Fill this round's columns of this rank's rows."""
        by_rows, by_columns = self._counts(out)
        message = self._ranks.all_to_all(values.ravel(), by_columns, by_rows)
        for block, part in self._blocks(message, out):
            part[...] = block

    def _counts(self, mine: Array) -> tuple[Array, Array]:
        entry = math.prod(mine.shape[2:])
        return len(mine) * entry * self._widths, len(self.columns) * entry * self._heights

    def _blocks(self, message: Array, mine: Array) -> Iterator[tuple[Array, Array]]:
        """Each rank's stretch of a message, and its columns of this rank's rows."""
        start = 0
        for first, last in pairwise(self._edges.tolist()):
            part = mine[:, first:last]
            yield message[start : start + part.size].reshape(part.shape), part
            start += part.size


def rounds(rows: int, columns: int, width: int) -> Iterator[Transpose]:
    """Each gives every rank `width` columns, and the last shares out what is left."""
    ranks = world().size
    for first in range(0, columns, ranks * width):
        count = min(ranks * width, columns - first)
        yield Transpose(rows, first + count * np.arange(ranks + 1) // ranks)


def round_bytes(threads: int) -> int:
    """What a rank should receive at once: little for its cache, but enough from every other rank.

    No message then comes near MPI's limit of 2³¹ numbers, however large the array.
    """
    return max(THREAD_BYTES * threads, MESSAGE_BYTES * world().size)
