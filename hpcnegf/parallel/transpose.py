"""Trading "my rows, all columns" for "all rows, my columns", and back."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel.launch import world
from hpcnegf.parallel.shared_memory import shared_rows

THREAD_BYTES, MESSAGE_BYTES = 2**21, 2**16

Timer = Callable[[], AbstractContextManager[None]]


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
        start = 0
        for ranks, part in self._parts(mine):
            if ranks.start != self._ranks.rank:
                yield message[start : start + part.size].reshape(part.shape), part
            start += part.size

    def places(self, rooms: Array, mine: Array) -> Iterator[tuple[Array, Array]]:
        """[rank, row, column, ...]: this rank's rows in the flat rooms of all, and in `mine`."""
        for ranks, part in self._parts(mine):
            shape = self._rows, *part.shape[2:]
            held = rooms[ranks, : math.prod(shape)].reshape(len(part), *shape)
            yield held[:, self._own_rows], part

    def _parts(self, mine: Array) -> Iterator[tuple[slice, Array]]:
        """Each run of ranks, with its columns of `mine` as [rank, row, column, ...]."""
        column = self._first
        for first, last in self._alike:
            count, width = last - first, int(self._widths[first])
            part = mine[:, column : column + count * width]
            part = part.reshape(len(mine), count, width, *mine.shape[2:]).swapaxes(0, 1)
            yield slice(first, last), part
            column += count * width


class Transposer:
    """It takes arrays of so many rows there and back, round by round.

    On one node each rank copies straight to the others and from them. A message would be packed,
    sent and unpacked, which takes twice as long.
    """

    def __init__(self, rows: int) -> None:
        self._ranks, self._rows = world(), rows
        self._shared = np.empty((1, 0), complex) if self._ranks.size > 1 else None
        """None once it is known that the ranks cannot share memory."""

    def visit(
        self, inputs: Sequence[Array], results: Sequence[Array], width: int, timed: Timer
    ) -> Iterator[tuple[range, list[Array], list[Array]]]:
        """Yield this rank's columns of each round, and all rows of the inputs and results there.

        The caller fills in the latter. Collective.
        """
        ranks, (_, columns, *entry) = self._ranks, inputs[0].shape
        widest = min(width, math.ceil(columns / ranks.size))
        size = len(inputs) + len(results), self._rows * widest * math.prod(entry)
        with timed():
            rooms = self._rooms(size)
        room = np.empty(size, complex) if rooms is None else rooms[:, ranks.rank]
        for transpose in rounds(self._rows, columns, width):
            shape = self._rows, len(transpose.columns), *entry
            mine = list(room[:, : math.prod(shape)].reshape(len(room), *shape))
            held, found = mine[: len(inputs)], mine[len(inputs) :]
            with timed():
                if rooms is None:
                    for values, target in zip(inputs, held, strict=True):
                        transpose.forward(values, target)
                else:
                    self._put(transpose, inputs, rooms[: len(inputs)])
            yield transpose.columns, held, found
            with timed():
                if rooms is None:
                    for values, result in zip(found, results, strict=True):
                        transpose.back(values, result)
                else:
                    self._fetch(transpose, rooms[len(inputs) :], results)

    def _rooms(self, size: tuple[int, int]) -> Array | None:
        """[array, rank, number] in shared memory, once all ranks are done with what it held."""
        ranks, length = self._ranks, math.prod(size)
        if self._shared is not None and self._shared.shape[1] <= length:
            self._shared = shared_rows(ranks, 1 << length.bit_length())  # with room to grow
        if self._shared is None:
            return None
        ranks.barrier()
        return self._shared[:, :length].reshape(ranks.size, *size).swapaxes(0, 1)

    def _put(self, transpose: Transpose, inputs: Sequence[Array], rooms: Array) -> None:
        for values, room in zip(inputs, rooms, strict=True):
            for place, part in transpose.places(room, values):
                place[...] = part
        self._ranks.barrier()

    def _fetch(self, transpose: Transpose, rooms: Array, results: Sequence[Array]) -> None:
        self._ranks.barrier()
        for result, room in zip(results, rooms, strict=True):
            for place, part in transpose.places(room, result):
                part[...] = place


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
