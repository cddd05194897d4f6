"""Starting real jobs from tests, with the mpiexec that belongs to this Python's MPI library."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import psutil

from hpcnegf.parallel import world

ROOT = Path(__file__).parent.parent
PATIENCE = 240  # seconds; only a hang takes this long

_beside_python = Path(sys.executable).with_name("mpiexec")
MPIEXEC = str(_beside_python) if _beside_python.exists() else "mpiexec"
OPEN_MPI_AS_IN_A_CONTAINER = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@contextmanager
def started(*arguments, ranks=1, env=None, prefix=(), python=sys.executable, **options):
    """`python ARGUMENTS` as a running job, which is killed if it outlives the block."""
    launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(
        [str(word) for word in (*prefix, *launcher, python, *arguments)],
        env={**os.environ, **OPEN_MPI_AS_IN_A_CONTAINER, **(env or {})},
        stdin=subprocess.DEVNULL,
        **options,
    ) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                kill(processes(job))


def finished(job, status=0):
    """Wait for a job, and check its exit status unless that is None."""
    stdout, stderr = job.communicate(timeout=PATIENCE)
    assert status in (None, job.returncode), f"exit status {job.returncode}\n{stdout}\n{stderr}"
    return subprocess.CompletedProcess(job.args, job.returncode, stdout, stderr)


def python(*arguments, status=0, **options):
    with started(*arguments, **options) as job:
        return finished(job, status)


def hpcnegf(*arguments, **options):
    return python("-m", "hpcnegf", *arguments, **options)


def processes(job):
    """The job's own process and all that it has started."""
    with suppress(psutil.NoSuchProcess):
        first = psutil.Process(job.pid)
        return [first, *first.children(recursive=True)]
    return []


def ranks_of(job):
    return [process for process in processes(job) if process.name().startswith("python")]


def kill(victims):
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.kill()


def wait_until(condition, interval=0.005):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(interval)


def shared(tmp_path):
    """Rank 0's temporary directory, for a test that runs on several ranks."""
    return world().broadcast(tmp_path)


def datasets(path):
    """The numerical datasets of an HDF5 file, by name."""
    with h5py.File(path, locking=False) as file:
        names = []
        file.visit(names.append)
        members = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return {name: data[()] for name, data in members.items() if data.dtype.kind in "iufc"}


def assert_same_run(actual, expected, tolerance=0.0):
    """The results and slices of two run directories agree; by default, to the bit."""
    files = [
        sorted(path.relative_to(run) for path in [run / "results.h5", *run.glob("slices/*")])
        for run in (actual, expected)
    ]
    assert files[0] == files[1]
    for file in files[0]:
        got, wanted = datasets(actual / file), datasets(expected / file)
        assert got.keys() == wanted.keys()
        for name in wanted:
            assert np.shape(got[name]) == np.shape(wanted[name]), name
            np.testing.assert_allclose(got[name], wanted[name], 0, tolerance, err_msg=name)
