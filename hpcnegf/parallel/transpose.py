"""Trading "my rows, all columns" for "all rows, my columns", and back."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel.launch import world

ROUND_BYTES = 2**23
"""What a rank receives at once. Longer arrays go in rounds, so no message nears MPI's 2 GiB."""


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


def rounds(rows: int, columns: int, column_bytes: int) -> Iterator[Transpose]:
    """Together they cover all columns, each of which has so many bytes over all rows."""
    ranks = world().size
    count = math.ceil(columns / (ranks * max(ROUND_BYTES // column_bytes, 1)))
    edges = columns * np.arange(count * ranks + 1) // (count * ranks)
    return (Transpose(rows, edges[n * ranks : (n + 1) * ranks + 1]) for n in range(count))
