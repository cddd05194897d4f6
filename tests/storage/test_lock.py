import errno
import fcntl
import os
import signal
import socket

import pytest

from hpcnegf.errors import InputError, RunError
from hpcnegf.storage import lock as module
from hpcnegf.storage.lock import DirectoryLock, holder, require_held
from tests.launching import started


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(module, "HEARTBEAT_SECONDS", 0.25)
    monkeypatch.setattr(module, "_DYING_SECONDS", 0.1)


def unsupported(descriptor, operation):
    raise OSError(errno.ENOSYS, "no locks on this file system")


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_second_job_is_refused_until_the_first_is_done(tmp_path, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(module.fcntl, "flock", unsupported)
    first = DirectoryLock(tmp_path)
    with pytest.raises(InputError, match=f"in use by process {os.getpid()}"):
        DirectoryLock(tmp_path)
    first.release()
    assert not list(tmp_path.iterdir())
    DirectoryLock(tmp_path).release()


def test_a_job_on_another_node_is_noticed_where_locks_are_local(tmp_path, monkeypatch):
    monkeypatch.setattr(module.fcntl, "flock", lambda descriptor, operation: None)
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    first = DirectoryLock(tmp_path)
    (tmp_path / ".lock").write_text("process 1 of SLURM job 4711\nnode17\n0\n")
    with pytest.raises(InputError, match="SLURM job 4711"):
        DirectoryLock(tmp_path)
    first.release()


def test_a_dead_job_on_another_node_does_not_block(tmp_path):
    (tmp_path / ".lock").write_text("process 1\nnode17\n35\n")
    lock = DirectoryLock(tmp_path)
    assert f"process {os.getpid()}" in holder(tmp_path)
    lock.release()


@pytest.mark.parametrize(
    "record",
    ["process 1\nnode17\n35\n", "", f"process {os.getpid()}\n{socket.gethostname()}\n35\n"],
    ids=["another node", "unsigned", "this node, before it booted"],
)
def test_a_lock_that_has_outlived_its_node_does_not_block(tmp_path, record):
    (path := tmp_path / ".lock").write_text(record)
    os.utime(path, (0, 0))
    with path.open() as server:
        fcntl.flock(server, fcntl.LOCK_EX)
        lock = DirectoryLock(tmp_path)
        with pytest.raises(InputError, match=f"in use by process {os.getpid()}"):
            DirectoryLock(tmp_path)
        lock.release()


def test_a_live_job_on_another_node_keeps_its_lock(tmp_path, monkeypatch):
    names = iter(["node17", "node18"])
    monkeypatch.setattr(module.socket, "gethostname", lambda: next(names, "node17"))
    first = DirectoryLock(tmp_path)
    with pytest.raises(InputError, match="on node17"):
        DirectoryLock(tmp_path)
    require_held(tmp_path / "results.h5")
    first.release()


def test_a_job_that_stood_still_on_another_node_finds_its_directory_lost(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(module.socket, "gethostname", lambda: "node17")
        patch.setattr(DirectoryLock, "_beat", lambda self: None)
        first = DirectoryLock(tmp_path)
    second = DirectoryLock(tmp_path)
    assert first.is_lost() and not second.is_lost()
    second.release()
    with pytest.raises(RunError, match="taken over by another job"):
        require_held(tmp_path / "slices/t5.h5")
    first.release()


def test_a_killed_job_does_not_block(tmp_path):
    script = (
        "import pathlib, time; from hpcnegf.storage.lock import DirectoryLock\n"
        "lock = DirectoryLock(pathlib.Path()); print(flush=True); time.sleep(60)"
    )
    with started("-c", script, cwd=tmp_path) as job:
        job.stdout.readline()
        job.send_signal(signal.SIGSTOP)  # on this host, a job that only stands still keeps it
        with pytest.raises(InputError, match=f"process {job.pid}"):
            DirectoryLock(tmp_path)
    DirectoryLock(tmp_path).release()
