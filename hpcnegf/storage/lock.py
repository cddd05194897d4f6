"""One job to a directory, without a dead job ever standing in the way.

The kernel's lock settles the matter on one host. Cluster file systems may lack it, keep it to a
node, or keep it after the node has crashed, so the owner also writes a heartbeat that other hosts
can watch. A job whose heart stands still loses the directory, and writes no more if it wakes up.
"""

import fcntl
import itertools
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hpcnegf.errors import InputError, RunError

LOCK_NAME = ".lock"
HEARTBEAT_SECONDS = 4.0
_DYING_SECONDS = 1.0  # a process that was just killed still has to give back its memory

_held: list["DirectoryLock"] = []


class DirectoryLock:
    """Held by one process from construction until `release`."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory.absolute()
        self._path = self.directory / LOCK_NAME
        self._name = directory
        self._owner = f"process {os.getpid()}"
        if job := os.environ.get("SLURM_JOB_ID"):
            self._owner += f" of SLURM job {job}"
        self._token = secrets.token_hex(8)
        self._descriptor = self._acquire()
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._sign(0)
        self._heart.start()
        _held.append(self)

    def is_lost(self) -> bool:
        """Whether another job has taken the directory over, even if that has ended by now."""
        record = _read(self._path)
        return record[3:] != [self._token] if record else not self._path.exists()

    def release(self) -> None:
        _held.remove(self)
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if not self.is_lost():
                self._path.unlink()
        with suppress(OSError):
            os.close(self._descriptor)

    def _acquire(self) -> int:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if self._claim(descriptor):
                    return descriptor
            except BaseException:
                os.close(descriptor)
                raise
            os.close(descriptor)

    def _claim(self, descriptor: int) -> bool:
        """Whether the open file is now ours. If not, the one at its path has to be tried."""
        is_locked = _flock(descriptor)
        record = _read(self._path)
        is_local = record[1:2] == [socket.gethostname()]
        if is_local and not is_locked and _is_alive(record[0], os.fstat(descriptor).st_mtime):
            raise self._refusal()
        is_doubtful = is_locked is False or bool(record and not (is_locked and is_local))
        if is_doubtful:
            self._await_silence(record)
        # The last owner may have removed the file since we opened it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                if not is_doubtful:
                    return True
                self._path.unlink()  # a stale lock, and a heart that wakes up, stay with this file
        return False

    def _await_silence(self, record: list[str]) -> None:
        for _ in range(32):
            time.sleep(HEARTBEAT_SECONDS / 8)
            if _read(self._path) not in (record, []):
                raise self._refusal()

    def _beat(self) -> None:
        for count in itertools.count(1):
            with suppress(OSError):
                os.fsync(self._descriptor)
            if self._released.wait(HEARTBEAT_SECONDS):
                return
            self._sign(count)

    def _sign(self, count: int) -> None:
        record = f"{self._owner}\n{socket.gethostname()}\n{count:012}\n{self._token}\n".encode()
        with suppress(OSError):  # a full disk is reported by whatever the run writes next
            os.pwrite(self._descriptor, record, 0)
            os.ftruncate(self._descriptor, len(record))

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._name} is in use by {holder(self.directory) or 'another job'}. "
            "Wait for it to end, stop it, or choose another directory."
        )


def require_held(path: Path) -> None:
    """Refuse to change a file in a run directory that this process has held and lost."""
    for lock in _held:
        if lock.directory in path.absolute().parents and lock.is_lost():
            raise RunError(
                f"{lock.directory} was taken over by {holder(lock.directory) or 'another job'} "
                f"while this job stood still, or its {LOCK_NAME} was removed. This job writes no "
                "more there. If no other is running, go on with `hpcnegf resume`."
            )


def holder(directory: Path) -> str | None:
    """Who took the lock last and has not given it back, be it alive or not."""
    record = _read(directory / LOCK_NAME)
    return f"{record[0]} on {record[1]}" if record else None


def _flock(descriptor: int) -> bool | None:
    """Whether the kernel's lock was taken; None if the file system has none."""
    deadline = time.monotonic() + _DYING_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)
        except OSError:
            return None
        else:
            return True


def _is_alive(owner: str, last_beat: float) -> bool:
    """On this host. A process that began after the last beat has only inherited the number."""
    try:
        process = psutil.Process(int(owner.split()[1]))
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < last_beat + 1
    except (psutil.Error, IndexError, ValueError):
        return False


def _read(path: Path) -> list[str]:
    """Owner, host, beat and token. Opening the file anew is what makes NFS fetch it anew."""
    try:
        record = path.read_text(errors="replace").splitlines()
    except OSError:
        return []
    return record if len(record) >= 3 else []
