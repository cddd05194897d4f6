"""Files that appear whole or not at all: written under a temporary name, then renamed."""

import ctypes
import errno
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from hpcnegf import __version__
from hpcnegf.errors import RunError
from hpcnegf.storage.lock import require_held

FORMAT_VERSION = 2
"""The newest that can be read. Only checkpoints need it: their plans may have an end time."""
_FIRST_VERSION = 1
TEMPORARY_PATTERN = ".*.partial"

# From 1.8 on HDF5 checksums its own structures, and 1.10 is what many clusters have.
HDF5_VERSIONS = ("v108", "v110")

# What h5py raises for a file that is damaged.
UNREADABLE = (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError)

_REMEDIES = {
    errno.ENOSPC: " Free some space, or move the run to another disk.",
    errno.EDQUOT: " Free some space, or move the run to another disk.",
    errno.EACCES: " Choose a directory that you may write to.",
    errno.EROFS: " Choose a directory that you may write to.",
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the operating system's refusal into an error that names the file and the cause."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "")
        raise RunError(f"Could not write {path}: {error.strerror or error}.{remedy}") from None


@contextmanager
def write_hdf5(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """An HDF5 file with the version attributes, for one process to fill. It replaces `path`."""
    with writing(Path(path)):
        draft = Draft(Path(path))
        try:
            yield draft.hdf5
            draft.close()
            draft.publish()
        finally:
            draft.discard()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, whose file replaces `path` if the block succeeds."""
    temporary = _temporary_for(path)
    with writing(path):
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file without HDF5's locks, which fail on Lustre and NFS.

    It does not clash with a handle that the user has on the same file. HDF5 cannot read a virtual
    dataset through it; `segments.read_joined` does.
    """
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


class Draft:
    """An HDF5 file on its way to `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.temporary = _temporary_for(path)
        self._stream = _ForgivingStream(self.temporary, "x+")
        self.hdf5 = h5py.File(self._stream, "w", libver=HDF5_VERSIONS)
        self.hdf5.attrs["format_version"] = _FIRST_VERSION
        self.hdf5.attrs["hpcnegf_version"] = __version__

    def close(self) -> None:
        """Put the file on disk, with room for the datasets that are still to be filled."""
        self.hdf5.close()
        if self._stream.error:
            raise self._stream.error
        _reserve(self._stream.fileno())
        os.fsync(self._stream.fileno())
        self._stream.close()

    def publish(self, previous: Path | None = None) -> None:
        """Give the closed file its name. The file that had the name lives on as `previous`."""
        require_held(self.path)
        if previous and self.path.exists():
            try:
                os.link(self.path, previous)
            except OSError:  # a file system without hard links
                self.path.replace(previous)
        self.temporary.replace(self.path)
        _sync_directory(self.path.parent)

    def discard(self) -> None:
        """Remove what is left of a draft that was not published."""
        self.hdf5.close()
        with suppress(OSError):
            self._stream.close()
        self.temporary.unlink(missing_ok=True)


class _ForgivingStream(io.FileIO):
    """Keeps a write error for later: HDF5 cannot close a file after one, and crashes at exit."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        if not self.error:
            try:
                write_at(self.fileno(), view, self.tell())
            except OSError as error:
                self.error = error.with_traceback(None)
        self.seek(len(view), os.SEEK_CUR)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
            return 0


def write_at(descriptor: int, data: memoryview, offset: int) -> None:
    """Write all of `data`, though one call stops at 2 GiB or at the end of the disk."""
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def forget_cached(path: Path) -> None:
    """Have the next read come from the disk or the server, and not from this node's memory."""
    with path.open("rb") as stream, suppress(AttributeError, OSError):
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _temporary_for(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def _reserve(descriptor: int) -> None:
    """Claim the disk blocks now, so that a full disk is not met inside a collective write.

    Where the file system cannot, `os.posix_fallocate` would write to every block instead.
    """
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    size = ctypes.c_int64(os.fstat(descriptor).st_size)
    if fallocate and fallocate(descriptor, 0, ctypes.c_int64(0), size) != 0:
        code = ctypes.get_errno()
        if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(code, os.strerror(code))


def _sync_directory(directory: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
