"""One job to a directory, without a dead job ever standing in the way.

The kernel's lock ends with its process, so it settles the matter on one host. Cluster file systems
may lack it, or keep it to a node, so the owner also writes a heartbeat that other hosts can watch.
"""

import fcntl
import itertools
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from hpcnegf.errors import InputError

LOCK_NAME = ".lock"
HEARTBEAT_SECONDS = 4.0
_DYING_SECONDS = 1.0  # a process that was just killed still has to give back its memory


class DirectoryLock:
    """Held by one process from construction until `release`."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / LOCK_NAME
        self._owner = f"process {os.getpid()}"
        if job := os.environ.get("SLURM_JOB_ID"):
            self._owner += f" of SLURM job {job}"
        self.was_abandoned = False  # by a job that was killed
        self._descriptor = self._acquire()
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._sign(0)
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):
            os.close(self._descriptor)

    def _acquire(self) -> int:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                is_locked = self._lock(descriptor)
                record = _read(self._path)
                if record and not (is_locked and record[1] == socket.gethostname()):
                    self._await_silence(record)
            except BaseException:
                os.close(descriptor)
                raise
            # The last owner may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                    self.was_abandoned = bool(record)
                    return descriptor
            os.close(descriptor)

    def _lock(self, descriptor: int) -> bool:
        """Take the kernel's lock, or return False if the file system has none."""
        deadline = time.monotonic() + _DYING_SECONDS
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise self._refusal() from None
                time.sleep(0.05)
            except OSError:
                return False
            else:
                return True

    def _await_silence(self, record: list[str]) -> None:
        for _ in range(32):
            time.sleep(HEARTBEAT_SECONDS / 8)
            if _read(self._path) not in (record, []):
                raise self._refusal()

    def _beat(self) -> None:
        for count in itertools.count(1):
            if self._released.wait(HEARTBEAT_SECONDS):
                return
            self._sign(count)
            with suppress(OSError):
                os.fsync(self._descriptor)

    def _sign(self, count: int) -> None:
        record = f"{self._owner}\n{socket.gethostname()}\n{count}\n".encode()
        with suppress(OSError):  # a full disk is reported by whatever the run writes next
            os.pwrite(self._descriptor, record, 0)
            os.ftruncate(self._descriptor, len(record))

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._path.parent} is in use by {holder(self._path.parent) or 'another job'}. "
            "Wait for it to end, stop it, or choose another directory."
        )


def holder(directory: Path) -> str | None:
    """Who took the lock last and has not given it back, be it alive or not."""
    record = _read(directory / LOCK_NAME)
    return f"{record[0]} on {record[1]}" if record else None


def _read(path: Path) -> list[str]:
    """Owner, host and beat. Opening the file anew is what makes NFS fetch it anew."""
    try:
        record = path.read_text(errors="replace").splitlines()
    except OSError:
        return []
    return record if len(record) >= 3 else []
