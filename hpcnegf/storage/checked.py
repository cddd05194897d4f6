"""Files of rows with checksums, such as slices and segments.

Each dataset has the attribute `checksums`, with a line for each block of rows: the row at which
the block ends, and its checksum. So a part can be verified alone, on any number of ranks. The
files of hpcnegf's first release lack the attribute.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from xxhash import xxh3_64_intdigest

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.parallel import world
from hpcnegf.storage.collective import SharedFile, write_shared
from hpcnegf.storage.files import UNREADABLE, read_hdf5

BLOCK_BYTES = 1 << 20
_CHECKSUMS = "checksums"


def checksum(array: Array, seed: int = 0) -> int:
    return xxh3_64_intdigest(array.reshape(-1).view(np.uint8).data, seed)


@contextmanager
def write_checked(path: Path) -> Iterator[SharedFile]:
    """As `write_shared`, with checksums. Each slab of `put_rows` is asked for twice."""
    ranks = world()
    with write_shared(path, lambda draft: verify(draft, ranks.rank, ranks.size)) as file:
        yield file
        mine = {
            f"/{dataset.name}": [line for slab in dataset.slabs() for line in _lines(*slab)]
            for dataset in file.pending
        }
        parts = ranks.gather(mine)
        if file.hdf5 is not None:
            for dataset in _tables_of(file.hdf5):
                if dataset.name in mine:
                    lines = [line for part in parts for line in part[dataset.name]]
                else:
                    lines = list(_lines(0, dataset[()]))
                dataset.attrs[_CHECKSUMS] = np.array(lines, np.uint64).reshape(-1, 2)


@dataclass(frozen=True)
class Block:
    """The rows from `start` to `stop` of a dataset."""

    dataset: h5py.Dataset
    start: int
    stop: int
    expected: int | None

    def read(self) -> Array:
        """Call it within `reading`."""
        rows: Array = self.dataset[self.start : self.stop]
        if self.expected not in (None, checksum(rows, self.start)):
            raise _MismatchError(f"`{self.dataset.name[1:]}` does not match its checksums")
        return rows


def blocks(dataset: h5py.Dataset) -> list[Block]:
    if _CHECKSUMS in dataset.attrs:
        lines = dataset.attrs[_CHECKSUMS].tolist()
    else:
        lines = [(stop, None) for _, stop in _cuts(dataset)]
    edges = [0, *(stop for stop, _ in lines)]
    if edges[-1] != len(dataset):
        raise _MismatchError(f"`{dataset.name[1:]}` has other rows than it was written with")
    return [Block(dataset, start, *line) for start, line in zip(edges, lines, strict=False)]


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The open file. Whatever is wrong with it is an InputError."""
    try:
        with read_hdf5(path) as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} is missing.") from None
    except _MismatchError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UNREADABLE as error:
        raise InputError(f"{path} is truncated or damaged ({error}).") from None


def verify(path: Path, part: int = 0, parts: int = 1) -> bool:
    """Read one of so many parts of a file, and return whether it had checksums to agree with."""
    with reading(path) as file:
        every = [block for dataset in _tables_of(file) for block in blocks(dataset)]
        for block in every[len(every) * part // parts : len(every) * (part + 1) // parts]:
            block.read()
    return bool(every) and all(block.expected is not None for block in every)


class _MismatchError(Exception):
    """The data are not those that were written."""


def _tables_of(file: h5py.File) -> list[h5py.Dataset]:
    members: list[h5py.HLObject] = []
    file.visititems(lambda name, member: members.append(member))
    datasets = [m for m in members if isinstance(m, h5py.Dataset) and not m.is_virtual]
    return [dataset for dataset in datasets if dataset.ndim and dataset.dtype.kind != "O"]


def _lines(first: int, rows: Array) -> Iterator[tuple[int, int]]:
    """Seeded with the row, so that a sound block in the wrong place is noticed too."""
    for start, stop in _cuts(rows):
        yield first + stop, checksum(rows[start:stop], first + start)


def _cuts(rows: Array | h5py.Dataset) -> Iterator[tuple[int, int]]:
    step = max(1, BLOCK_BYTES // max(1, rows.dtype.itemsize * math.prod(rows.shape[1:])))
    return itertools.pairwise([*range(0, len(rows), step), len(rows)])
