"""Checkpoints: named arrays with checksums, whatever the task. Rows are stored by global k.

An array carries its checksum as an attribute. The rows of `name` have one each, in
`checksums/name`, so that any number of ranks can check what it reads. HDF5 checksums the structure.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hpcnegf import __version__
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.parallel import world
from hpcnegf.storage.checked import checksum
from hpcnegf.storage.collective import SharedFile, slabs, write_shared
from hpcnegf.storage.files import FORMAT_VERSION, UNREADABLE, read_hdf5


class CheckpointWriter:
    """A `greens.archive.Writer`. All ranks make the same calls; `put` stores rank 0's value."""

    def __init__(self, file: SharedFile, points: int) -> None:
        self._file = file
        self._points = points
        self.entries = 0

    def put(self, name: str, value: ArrayLike) -> None:
        self.entries += 1
        if self._file.hdf5 is not None:
            array = np.asarray(value, order="C")
            dataset = self._file.hdf5.create_dataset(name, data=array)
            dataset.attrs["checksum"] = np.uint64(checksum(array))

    def put_text(self, name: str, text: str) -> None:
        self.put(name, np.bytes_(text.encode()))

    @contextmanager
    def for_points(self, count: int) -> Iterator[None]:
        usual, self._points = self._points, count
        try:
            yield
        finally:
            self._points = usual

    def put_rows(
        self,
        name: str,
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        get: Callable[[int, int], Array],
    ) -> None:
        self.entries += 1
        share = world().share(self._points)
        checksums = np.zeros(len(share), np.uint64)

        def get_and_sum(start: int, stop: int) -> Array:
            rows = np.ascontiguousarray(get(start, stop), dtype)
            checksums[start:stop] = _row_checksums(rows, share.start + start)
            return rows

        self._file.put_rows(name, (self._points, *row_shape), dtype, get_and_sum)
        self._file.put_rows(
            f"checksums/{name}", (self._points,), np.uint64, lambda a, b: checksums[a:b]
        )


@contextmanager
def write_checkpoint(
    path: Path, *, task: str, points: int = 0, previous: Path | None = None
) -> Iterator[CheckpointWriter]:
    """Write a checkpoint for `points` k-points in all. Collective."""
    with write_shared(path, _verify, previous=previous) as file:
        writer = CheckpointWriter(file, points)
        writer.put_text("run/task", task)
        yield writer
        if file.hdf5 is not None:
            file.hdf5.attrs["format_version"] = FORMAT_VERSION
            file.hdf5.attrs["task"] = task
            file.hdf5.attrs["checkpoint_entries"] = writer.entries


class Checkpoint:
    """A `greens.archive.Reader` on a file. Whatever is wrong with the file is an InputError.

    No method is collective: a rank may find a fault in its rows that the others do not see.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with ExitStack() as stack, self._reading():
            self._file = stack.enter_context(read_hdf5(path))
            self._check_kind()
            self.close = stack.pop_all().close

    def __contains__(self, name: str) -> bool:
        with self._reading():
            return name in self._file

    def get(self, name: str) -> Array:
        with self._reading():
            dataset = self._file[name]
            array = np.asarray(dataset[()], dataset.dtype)
            if checksum(array) != int(dataset.attrs["checksum"]):
                raise self._refusal(f"is damaged: `{name}` does not match its checksum")
        return array

    def get_text(self, name: str) -> str:
        return self.get(name).item().decode()

    def get_rows(self, name: str, put: Callable[[int, Array], None]) -> None:
        with self._reading():
            dataset, checksums = self._file[name], self._file[f"checksums/{name}"]
        first = world().share(len(dataset)).start
        row_bytes = dataset.dtype.itemsize * math.prod(dataset.shape[1:])
        for start, stop in slabs(len(dataset), row_bytes):
            if start == stop:
                continue
            with self._reading():
                mine = slice(first + start, first + stop)
                rows, expected = dataset[mine], checksums[mine]
            if _row_checksums(rows, mine.start) != expected.tolist():
                raise self._refusal(f"is damaged: `{name}` does not match its checksums")
            put(start, rows)

    def verify(self) -> None:
        """Check this rank's part of the file, so that all ranks together check the whole."""
        names: list[str] = []
        with self._reading():
            self._file.visit(names.append)
            names = [name for name in names if isinstance(self._file[name], h5py.Dataset)]
            names = [name for name in names if not name.startswith("checksums/")]
            if len(names) != self._file.attrs["checkpoint_entries"]:
                raise self._refusal("is damaged: datasets were added or removed")
        for name in names:
            if f"checksums/{name}" in self:
                self.get_rows(name, lambda start, rows: None)
            elif world().is_root:
                self.get(name)

    def _check_kind(self) -> None:
        attributes = self._file.attrs
        version = attributes.get("format_version")
        if isinstance(version, np.integer) and version > FORMAT_VERSION:
            raise self._refusal(
                f"has the newer format version {version}, and hpcnegf {__version__} reads up to "
                f"{FORMAT_VERSION}; upgrade hpcnegf"
            )
        if (
            not isinstance(version, np.integer)
            or version < 1
            or "checkpoint_entries" not in attributes
        ):
            raise self._refusal("is not a checkpoint of hpcnegf")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except PermissionError as error:
            raise self._refusal(f"cannot be read: {error.strerror}") from error
        except UNREADABLE as error:
            raise self._refusal(f"is truncated, damaged or not a checkpoint ({error})") from error

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self.path} {reason}.")


def _verify(path: Path) -> None:
    with closing(Checkpoint(path)) as checkpoint:
        checkpoint.verify()


def _row_checksums(rows: Array, first: int) -> list[int]:
    """Seeded with k, so that a sound row in the wrong place is noticed too."""
    return [checksum(rows[index : index + 1], first + index) for index in range(len(rows))]
