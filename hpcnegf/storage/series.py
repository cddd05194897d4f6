"""A dataset of results.h5 that grows by a row at a time, in bounded memory.

Rows wait in a buffer, each rank with its own k. While they are few they are stored in results.h5
itself. Otherwise they go to segment files, once, and results.h5 joins those as a virtual dataset.
"""

import itertools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike

from hpcnegf.arrays import Array
from hpcnegf.parallel import world
from hpcnegf.storage.checked import write_checked
from hpcnegf.storage.layout import SEGMENTS
from hpcnegf.storage.segments import escaped

BUFFER_BYTES = 16 << 20  # on each rank
INLINE_BYTES = 8 << 20  # of all ranks together


class Series:
    """Rows of shape `shape`. If `by_k`, its first axis runs over all k and is shared out.

    `edges` are the row numbers at which segments meet, from 0 on.
    """

    def __init__(
        self,
        directory: Path,
        name: str,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        by_k: bool,
        edges: tuple[int, ...] = (0,),
    ) -> None:
        self.directory, self.name, self.by_k = directory, name, by_k
        self.shape, self.dtype, self.edges = tuple(shape), np.dtype(dtype), list(edges)
        mine = largest = self.shape
        if by_k:
            mine = (len(world().share(shape[0])), *shape[1:])
            largest = (-(-shape[0] // world().size), *shape[1:])
        capacity = max(1, BUFFER_BYTES // max(1, self._bytes(largest)))
        self._buffer = np.empty((capacity, *mine), dtype)
        self._filled = 0
        self.newest: Any = None

    def describe(self) -> dict[str, Any]:
        """The constructor's arguments but the directory, for JSON."""
        names = ("name", "shape", "by_k", "edges")
        return {name: getattr(self, name) for name in names} | {"dtype": self.dtype.str}

    def append(self, row: Any) -> None:
        """Add this rank's part of a row. Collective, on the rare call that fills the buffer."""
        self._buffer[self._filled] = self.newest = row
        self._filled += 1
        if self._filled == len(self._buffer):
            self._write_segment()

    def restore(self, tail: Array) -> None:
        """Take back what `settle` returned."""
        if self.by_k:
            share = world().share(self.shape[0])
            tail = tail[:, share.start : share.stop]
        for row in tail:
            self.append(row)

    def settle(self, *, is_final: bool) -> Array:
        """The rows that are in no segment, whole on rank 0. If they are many, none. Collective."""
        is_long = self._filled * self._bytes(self.shape) > INLINE_BYTES
        if is_long or (is_final and self._filled and self.segments()):
            self._write_segment()
        tail = self._buffer[: self._filled]
        if self.by_k and (parts := world().gather(tail)):
            return np.concatenate(parts, axis=1)
        return tail

    def segments(self) -> list[str]:
        """The segment files, relative to the run directory."""
        return [self._segment(start, stop) for start, stop in itertools.pairwise(self.edges)]

    def write(self, results: h5py.File, tail: Array) -> None:
        """Add the whole series to results.h5, given what `settle` returned."""
        if not self.segments():
            results[self.name] = tail
            return
        layout = h5py.VirtualLayout((self.edges[-1] + len(tail), *self.shape), self.dtype)
        for (start, stop), file in zip(
            itertools.pairwise(self.edges), self.segments(), strict=True
        ):
            shape = (stop - start, *self.shape)
            layout[start:stop] = h5py.VirtualSource(escaped(file), "rows", shape)
        if len(tail):
            results[f"newest_rows/{self.name}"] = tail
            source = h5py.VirtualSource(".", escaped(f"newest_rows/{self.name}"), tail.shape)
            layout[self.edges[-1] :] = source
        # HDF5 reads a missing segment as the fill value, without a word.
        missing = np.nan if self.dtype.kind in "fc" else -1
        results.create_virtual_dataset(self.name, layout, fillvalue=missing)

    def _write_segment(self) -> None:
        rows, start = self._buffer[: self._filled], self.edges[-1]
        with write_checked(self.directory / self._segment(start, start + len(rows))) as file:
            if self.by_k:
                mine = _as_whole_rows(rows)
                file.put_rows("rows", (len(rows), *self.shape), self.dtype, lambda a, b: mine[a:b])
            elif file.hdf5 is not None:
                file.hdf5["rows"] = rows
        self.edges.append(start + len(rows))
        self._filled = 0

    def _segment(self, start: int, stop: int) -> str:
        # A name fixes the content, so a resumed run never changes a file that others point to.
        return f"{SEGMENTS}/{self.name.replace('/', '-')}-{start}-{stop}.h5"

    def _bytes(self, shape: tuple[int, ...]) -> int:
        return self.dtype.itemsize * math.prod(shape)


def _as_whole_rows(rows: Array) -> Array:
    """Trade this rank's k of all rows for all k of its share of the rows.

    It then has one stretch of the file to write, and not a few bytes in every row.
    """
    ranks = world()
    if ranks.size == 1:
        return rows
    return np.concatenate(ranks.exchange(np.array_split(rows, ranks.size)), axis=1)
