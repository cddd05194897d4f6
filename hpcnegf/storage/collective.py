"""One HDF5 file from all ranks, each of which writes its own share of the rows.

Rank 0 alone lays out the file, so that its structure cannot differ between ranks. Then all fill in
their rows: through MPI-IO if h5py is parallel, and else by plain writes at the positions that
rank 0 has told them. Either way the file is the same. It gets its name once it has been read back.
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
from hpcnegf.errors import InputError, RunError
from hpcnegf.parallel import world
from hpcnegf.storage.files import HDF5_VERSIONS, Draft, forget_cached, write_at, writing
from hpcnegf.storage.layout import CHECKPOINT

SLAB_BYTES = 4 << 20
_LARGEST_CALL = 1 << 30  # MPI-IO counts bytes in 32 bits
_LONGEST_PATH = 200  # MPI libraries add to the name, in buffers of 256 bytes


def uses_mpi_io(path: Path) -> bool:
    # ROMIO takes what stands before a colon for the kind of file system.
    is_usable = ":" not in str(path) and len(bytes(path)) <= _LONGEST_PATH
    return world().size > 1 and bool(h5py.get_config().mpi) and is_usable


def describe_writer(directory: Path) -> str:
    """How this job writes files there, for the log."""
    build = "parallel" if h5py.get_config().mpi else "serial"
    is_collective = uses_mpi_io(directory / CHECKPOINT)
    method = "collective MPI-IO" if is_collective else "each rank writes its own bytes"
    return f"{build} h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version}: {method}"


def slabs(count: int, row_bytes: int) -> Iterator[tuple[int, int]]:
    """Cut this rank's share of `count` rows into slabs: as many on each rank, so some are empty."""
    mine, most = len(world().share(count)), -(-count // world().size)
    rows = max(1, SLAB_BYTES // max(1, row_bytes))
    for start in range(0, most, rows):
        yield min(start, mine), min(start + rows, mine)


@dataclass
class _Pending:
    """A dataset whose rows are shared out. `get(start, stop)` gives some of this rank's."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    get: Callable[[int, int], Array]

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    def slabs(self) -> Iterator[tuple[int, Array]]:
        """This rank's rows in slabs, each with the global number of its first."""
        first = world().share(self.shape[0]).start
        for start, stop in slabs(self.shape[0], self.row_bytes):
            shape = (stop - start, *self.shape[1:])
            slab = self.get(start, stop) if stop > start else np.empty(shape)
            if slab.shape != shape:
                raise ValueError(f"{self.name}: expected a slab of shape {shape}: {slab.shape}")
            yield first + start, np.ascontiguousarray(slab, self.dtype)


class SharedFile:
    """A file being written. `hdf5` is the open file on rank 0, and None on the others."""

    def __init__(self, hdf5: h5py.File | None) -> None:
        self.hdf5 = hdf5
        self.pending: list[_Pending] = []
        self.offsets: list[int] = []

    def put_rows(
        self, name: str, shape: tuple[int, ...], dtype: DTypeLike, get: Callable[[int, int], Array]
    ) -> None:
        """Add a dataset whose rows are shared out. `get` is called once the file is laid out."""
        self.pending.append(_Pending(name, shape, np.dtype(dtype), get))
        if self.hdf5 is not None:
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = self.hdf5.create_dataset(name, shape, dtype, dcpl=early)
            self.offsets.append(dataset.id.get_offset() or 0)


@contextmanager
def write_shared(
    path: Path, verify: Callable[[Path], object], *, previous: Path | None = None
) -> Iterator[SharedFile]:
    """Write `path` whole or not at all. Collective; a failure is raised on all ranks.

    `verify` reads this rank's part of the written file, and raises an InputError if it is wrong.
    """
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
        if uses_mpi_io(path):
            _fill_through_mpi(path, temporary, shared.pending)
        else:
            with ranks.together(), writing(path):
                _fill_directly(temporary, shared.pending, offsets)
        _read_back(path, temporary, verify)
        ranks.on_root(writing(path)(lambda: draft.publish(previous)))
    finally:
        if draft:
            draft.discard()


def _fill_directly(temporary: Path, datasets: list[_Pending], offsets: list[int]) -> None:
    # Linux's NFS client widens a write to the whole page that it has cached, and so undoes what
    # another node has written there. It does not if writes are synchronous (nfs_can_extend_write).
    is_shared = world().size > 1
    descriptor = os.open(temporary, os.O_WRONLY | (os.O_DSYNC if is_shared else 0))
    try:
        for dataset, offset in zip(datasets, offsets, strict=True):
            for first, slab in dataset.slabs():
                position = offset + first * dataset.row_bytes
                write_at(descriptor, slab.reshape(-1).view(np.uint8).data, position)
                if slab.nbytes >= 1 << 20:
                    # Starts the disk on this slab while the next one is being packed.
                    with suppress(AttributeError, OSError):
                        os.posix_fadvise(descriptor, position, slab.nbytes, os.POSIX_FADV_DONTNEED)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_back(path: Path, temporary: Path, verify: Callable[[Path], object]) -> None:
    with world().together(), writing(path):
        forget_cached(temporary)
    with world().together():
        try:
            verify(temporary)
        except InputError as error:
            fault = str(error).replace(str(temporary), "it")
            serial = ", or install with `make cluster HDF5=serial`" if uses_mpi_io(path) else ""
            raise RunError(
                f"Could not write {path}: when read back, {fault} The file system has lost data, "
                "and the earlier files stand. Test it with `hpcnegf doctor` on the same nodes. "
                f"Move the run to another one{serial}."
            ) from None


def _fill_through_mpi(path: Path, temporary: Path, datasets: list[_Pending]) -> None:
    ranks = world()
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with ranks.together(), writing(path):
        file = h5py.File(temporary, "r+", driver="mpio", comm=ranks.mpi, libver=HDF5_VERSIONS)
    # A rank that fails still makes all the calls, since the others wait for it in each.
    errors: list[Exception] = []
    for dataset in datasets:
        target = file[dataset.name].id
        # Rows of no bytes are fetched too, since their checksums are made on the way.
        for first, slab in dataset.slabs():
            for corner, piece in _pieces(dataset, first, slab) if dataset.row_bytes else ():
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


def _pieces(dataset: _Pending, first: int, slab: Array) -> Iterator[tuple[list[int], Array]]:
    """A slab with its corner in the dataset; in pieces if one row alone is too much for a call."""
    corner = [first] + [0] * (slab.ndim - 1)
    if dataset.row_bytes <= _LARGEST_CALL:
        yield corner, slab
        return
    longest = max(range(1, slab.ndim), key=lambda axis: dataset.shape[axis])
    for piece in np.array_split(slab, -(-dataset.row_bytes // _LARGEST_CALL), axis=longest):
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
