"""`hpcnegf doctor`"""

import argparse
import math
import os
import platform
import shutil
import socket
import time
from collections import Counter
from functools import partial
from pathlib import Path

from hpcnegf import __version__
from hpcnegf.errors import InputError, RunError

_FEATURES = ("avx2", "fma", "avx512f", "neon", "sve")
_WRITES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory",
        metavar="DIR",
        type=Path,
        nargs="?",
        default=Path(),
        help="where to try the collective write (default: here)",
    )


def main(args: argparse.Namespace) -> int:
    from hpcnegf.parallel import world
    from hpcnegf.storage.collective import describe_writer

    findings = {
        "hpcnegf": lambda: f"{__version__} on Python {platform.python_version()}",
        "MPI library": _library,
        "ranks": _ranks,
        "hosts": _hosts,
        "HDF5": lambda: describe_writer(args.directory),
        "threads": _threads,
        "CPU": lambda: world().on_root(_cpu),
        "kernel cache": lambda: world().on_root(_kernel_cache),
        "SLURM": _slurm,
        "allreduce": _try_allreduce,
        "collective write": lambda: _try_writing(args.directory),
    }
    status = 0
    for label, find in findings.items():
        try:
            finding = find()
        except (InputError, RunError) as error:
            finding, status = f"FAILED: {error}", 1
        if world().is_root:
            print(f"{label:<18}{finding}", flush=True)
    return status


def _library() -> str:
    from hpcnegf.parallel.library import mpi_library

    if library := mpi_library():
        return f"{library}; mpiexec on the PATH: {shutil.which('mpiexec') or 'none'}"
    return "none, so runs take one rank. Load your site's MPI module, or `pip install mpich`."


def _ranks() -> str:
    from hpcnegf.parallel import world
    from hpcnegf.parallel.launch import detect_launch

    hint = "; to test MPI, run this command under mpiexec or srun" if world().size == 1 else ""
    return f"{world().size}, started by {detect_launch().launcher}{hint}"


def _hosts() -> str:
    from hpcnegf.parallel import world

    hosts = Counter(world().gather(socket.gethostname()))
    return ", ".join(f"{host} ({count})" for host, count in hosts.items())


def _threads() -> str:
    from hpcnegf.parallel import threads, world

    budgets = sorted(set(world().gather(threads.budget())))
    text = f"{' or '.join(map(str, budgets))} a rank"
    if world().max(int(threads.budget() > world().cpus + 0.001)):
        text += "; that is more than there are cores for them, which is slow"
    return text


def _cpu() -> str:
    from llvmlite import binding

    present = binding.get_host_cpu_features()
    features = [name for name in _FEATURES if present.get(name)]
    return f"{binding.get_host_cpu_name()} with {', '.join(features) or 'no wide vectors'}"


def _kernel_cache() -> str:
    from hpcnegf.numerics.compiled.cache import cache_directory

    directory = cache_directory()
    if directory is None:
        return "no writable place, so every run compiles. Set HPCNEGF_CACHE_DIR."
    count = len(list(directory.rglob("*.nbc")))
    return f"{directory}: {f'{count} kernels' if count else 'empty, so the first run compiles'}"


def _slurm() -> str:
    from hpcnegf.durations import format_duration
    from hpcnegf.parallel import world
    from hpcnegf.runs.stopping import slurm_time_left

    if "SLURM_JOB_ID" not in os.environ:
        return "not inside a job"
    left = world().on_root(slurm_time_left)
    limit = f"{format_duration(left)} left" if math.isfinite(left) else "no time limit found"
    return f"job {os.environ['SLURM_JOB_ID']}, {limit}"


def _try_allreduce() -> str:
    import numpy as np

    from hpcnegf.parallel import world

    ranks, repeats = world(), 50
    mine = np.full(1024, ranks.rank + 1, complex)
    ranks.barrier()
    start = time.perf_counter()
    sums = [ranks.sum(mine) for _ in range(repeats)]
    seconds = (time.perf_counter() - start) / repeats
    with ranks.together():
        if not np.all(np.array(sums) == ranks.size * (ranks.size + 1) // 2):
            raise RunError(f"rank {ranks.rank} received a wrong sum")
    return f"ok, {1e6 * seconds:.0f} µs for {mine.nbytes >> 10} KiB"


def _try_writing(directory: Path) -> str:
    """Write checkpoints from all ranks, which are read back like any other.

    Short rows make ranks meet within a page, where NFS can lose data. The last time, one rank has
    nothing to write, which some MPI-IO libraries cannot bear.
    """
    import numpy as np

    from hpcnegf.arrays import Array
    from hpcnegf.parallel import world
    from hpcnegf.storage.checkpoint import write_checkpoint

    ranks = world()
    if not ranks.broadcast(directory.is_dir()):
        raise InputError(f"{directory} is not a directory.")
    path = directory / ranks.broadcast(f"hpcnegf-doctor-{os.urandom(4).hex()}.h5")
    random = np.random.default_rng()

    def noise(length: int, start: int, stop: int) -> Array:
        return random.random((stop - start, length))

    def write(points: int, lengths: tuple[int, ...]) -> None:
        with write_checkpoint(path, task="doctor", points=points) as writer:
            for length in lengths:
                writer.put_rows(f"rows{length}", (length,), float, partial(noise, length))
        ranks.on_root(path.unlink)

    for _ in range(_WRITES - 1):
        write(ranks.size, (1, 37, 701, 9001))
    write(ranks.size - 1, (9001,))
    return f"ok, {_WRITES} files from all ranks read back, in {directory.absolute()}"
