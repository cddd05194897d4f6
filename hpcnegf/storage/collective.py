"""One HDF5 file from all ranks, each of which writes its own k-points.

Rank 0 alone lays out the file, so that its structure cannot differ between ranks. Then all fill the
k-resolved datasets: through MPI-IO if h5py is parallel, and else by plain writes at the positions
that rank 0 has told them. Either way the file is the same, and no data passes between ranks.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike

from hpcnegf.arrays import Array
from hpcnegf.parallel import world
from hpcnegf.storage.files import HDF5_VERSIONS, Draft, write_at, writing

SLAB_BYTES = 4 << 20
_LARGEST_CALL = 1 << 30  # MPI-IO counts bytes in 32 bits


def uses_mpi_io() -> bool:
    return world().size > 1 and bool(h5py.get_config().mpi)


def describe_writer() -> str:
    """How files are written in this job, for the log."""
    build = "parallel" if h5py.get_config().mpi else "serial"
    method = "collective MPI-IO" if uses_mpi_io() else "each rank writes its own bytes"
    return f"{build} h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version}: {method}"


def slabs(count: int, row_bytes: int) -> Iterator[tuple[int, int]]:
    """Cut this rank's share of `count` rows into slabs: as many on each rank, so some are empty."""
    mine, most = len(world().share(count)), -(-count // world().size)
    rows = max(1, SLAB_BYTES // max(1, row_bytes))
    for start in range(0, most, rows):
        yield min(start, mine), min(start + rows, mine)


@dataclass
class _Pending:
    """A dataset whose axis `axis` runs over k. `get(start, stop)` gives some of this rank's k."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axis: int
    get: Callable[[int, int], Array]

    @property
    def bytes_per_k(self) -> int:
        others = self.shape[: self.axis] + self.shape[self.axis + 1 :]
        return self.dtype.itemsize * math.prod(others)

    def blocks(self) -> Iterator[tuple[int, Array]]:
        """This rank's data in slabs, each with its first global k."""
        count = self.shape[self.axis]
        first = world().share(count).start
        for start, stop in slabs(count, self.bytes_per_k):
            shape = (*self.shape[: self.axis], stop - start, *self.shape[self.axis + 1 :])
            block = self.get(start, stop) if stop > start else np.empty(shape)
            if block.shape != shape:
                raise ValueError(f"{self.name}: expected a slab of shape {shape}: {block.shape}")
            yield first + start, np.ascontiguousarray(block, self.dtype)


class SharedFile:
    """A file being written. `hdf5` is the open file on rank 0, and None on the others."""

    def __init__(self, hdf5: h5py.File | None) -> None:
        self.hdf5 = hdf5
        self.pending: list[_Pending] = []
        self.offsets: list[int] = []

    def put_by_k(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        get: Callable[[int, int], Array],
        *,
        axis: int = 0,
    ) -> None:
        """Add a dataset with k along `axis`. `get` is called once the file is laid out."""
        self.pending.append(_Pending(name, shape, np.dtype(dtype), axis, get))
        if self.hdf5 is not None:
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = self.hdf5.create_dataset(name, shape, dtype, dcpl=early)
            self.offsets.append(dataset.id.get_offset() or 0)


@contextmanager
def write_shared(path: Path, *, previous: Path | None = None) -> Iterator[SharedFile]:
    """Write `path` whole or not at all. Collective; a failure is raised on all ranks."""
    ranks = world()
    draft: Any = None
    try:
        with ranks.together(), writing(path):
            if ranks.is_root:
                path.parent.mkdir(exist_ok=True)
                draft = Draft(path)
        shared = SharedFile(draft and draft.hdf5)
        yield shared

        def finish_layout() -> tuple[Path, list[int]]:
            draft.close()
            return draft.temporary, shared.offsets

        temporary, offsets = ranks.on_root(writing(path)(finish_layout))
        if uses_mpi_io():
            _fill_through_mpi(path, temporary, shared.pending)
        else:
            with ranks.together(), writing(path):
                _fill_directly(temporary, shared.pending, offsets)
        ranks.on_root(writing(path)(lambda: draft.publish(previous)))
    finally:
        if draft:
            draft.discard()


def _fill_directly(temporary: Path, datasets: list[_Pending], offsets: list[int]) -> None:
    # Write-only, so that an NFS client sends these very bytes and not the pages around them.
    descriptor = os.open(temporary, os.O_WRONLY)
    try:
        for dataset, offset in zip(datasets, offsets, strict=True):
            for first, block in dataset.blocks():
                if block.size:
                    _write_block(descriptor, offset, dataset, first, block)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _write_block(descriptor: int, offset: int, dataset: _Pending, first: int, block: Array) -> None:
    count = dataset.shape[dataset.axis]
    stride = dataset.dtype.itemsize * math.prod(dataset.shape[dataset.axis + 1 :])
    is_whole = block.shape == dataset.shape
    runs = block.reshape(1 if is_whole else math.prod(dataset.shape[: dataset.axis]), -1)
    for index, run in enumerate(runs):
        position = offset + (index * count + first) * stride
        write_at(descriptor, run.view(np.uint8).data, position)
        if run.nbytes >= 1 << 20:
            # Starts the disk on this slab while the next one is being packed.
            with suppress(AttributeError, OSError):
                os.posix_fadvise(descriptor, position, run.nbytes, os.POSIX_FADV_DONTNEED)


def _fill_through_mpi(path: Path, temporary: Path, datasets: list[_Pending]) -> None:
    ranks = world()
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with ranks.together(), writing(path):
        file = h5py.File(temporary, "r+", driver="mpio", comm=ranks.mpi, libver=HDF5_VERSIONS)
    # A rank that fails still makes all the calls, since the others wait for it in each.
    errors: list[Exception] = []
    for dataset in datasets:
        if math.prod(dataset.shape) == 0:
            continue
        target = file[dataset.name].id
        for first, block in dataset.blocks():
            for corner, piece in _pieces(dataset, first, block):
                with _noting(errors):
                    _write_collectively(target, corner, piece, collective)
    for finish in (file.flush, file.close):
        with _noting(errors):
            finish()
    with ranks.together(), writing(path):
        if errors:
            raise OSError(str(errors[0])) from errors[0]
        with temporary.open("r+b") as stream:
            os.fsync(stream.fileno())


def _pieces(dataset: _Pending, first: int, block: Array) -> Iterator[tuple[list[int], Array]]:
    """A block with its corner in the dataset; in pieces if one k alone is too much for a call."""
    corner = [0] * block.ndim
    corner[dataset.axis] = first
    if dataset.bytes_per_k <= _LARGEST_CALL:
        yield corner, block
        return
    others = [axis for axis in range(block.ndim) if axis != dataset.axis]
    longest = max(others, key=lambda axis: dataset.shape[axis])
    for piece in np.array_split(block, -(-dataset.bytes_per_k // _LARGEST_CALL), axis=longest):
        yield corner, np.ascontiguousarray(piece)
        corner[longest] += piece.shape[longest]


def _write_collectively(target: Any, corner: list[int], block: Array, transfer: Any) -> None:
    """The low-level call, because h5py skips an empty selection and leaves the others waiting."""
    in_file = target.get_space()
    if block.size:
        in_memory = h5py.h5s.create_simple(block.shape)
        in_file.select_hyperslab(tuple(corner), block.shape)
    else:
        block = np.zeros(1, block.dtype)
        in_memory = h5py.h5s.create_simple((1,))
        in_memory.select_none()
        in_file.select_none()
    target.write(in_memory, in_file, block, dxpl=transfer)


@contextmanager
def _noting(errors: list[Exception]) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        errors.append(error)
