import errno
import os

import pytest

from hpcnegf.errors import InputError
from hpcnegf.storage import lock as module
from hpcnegf.storage.lock import DirectoryLock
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
    lock.release()
    assert lock.was_abandoned


def test_a_killed_job_does_not_block(tmp_path):
    script = (
        "import pathlib, time; from hpcnegf.storage.lock import DirectoryLock\n"
        "lock = DirectoryLock(pathlib.Path()); print(flush=True); time.sleep(60)"
    )
    with started("-c", script, cwd=tmp_path) as job:
        job.stdout.readline()
        with pytest.raises(InputError, match=f"process {job.pid}"):
            DirectoryLock(tmp_path)
    DirectoryLock(tmp_path).release()
