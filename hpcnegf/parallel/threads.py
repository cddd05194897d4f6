"""One thread budget for each rank, and sharing out work within it."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.parallel.communicator import Communicator
from hpcnegf.parallel.launch import world

_LIBRARY_VARIABLES = ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"]


@cache
def budget() -> int:
    """How many threads this rank may keep busy."""
    return budget_of(world())


def budget_of(ranks: Communicator) -> int:
    """HPCNEGF_THREADS if it is set, or else the tightest of the limits on this rank."""
    if chosen := os.environ.get("HPCNEGF_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"HPCNEGF_THREADS = {chosen!r} must be a whole number, 1 or more.")
        return int(chosen)
    limits = [
        ranks.cpus,
        _limit_from("OMP_NUM_THREADS"),
        _limit_from("SLURM_CPUS_PER_TASK"),
        _limit_from("SLURM_CPUS_ON_NODE") / ranks.node_size,
        _container_quota() / ranks.node_size,
    ]
    return max(1, int(min(limits) + 1e-9))


def share_out(count: int, work: Callable[[int, int], object]) -> None:
    """Call `work(start, stop)` on parts of `range(count)`, one part for each thread.

    The parts run at the same time only where `work` releases the GIL.
    """
    parts = min(budget(), count)
    if parts <= 1:
        work(0, count)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    pool = _helpers(budget() - 1)
    others = [pool.submit(work, edges[part], edges[part + 1]) for part in range(1, parts)]
    try:
        work(0, edges[1])
    except BaseException:
        wait(others)
        raise
    for other in others:
        other.result()


def limit_libraries(count: int) -> None:
    """Keep BLAS to at most `count` threads, be it loaded already or not."""
    from threadpoolctl import ThreadpoolController

    for name in _LIBRARY_VARIABLES:
        os.environ.setdefault(name, str(count))
    for library in ThreadpoolController().lib_controllers:
        library.set_num_threads(min(count, library.num_threads))


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Keep BLAS to one thread: the budget goes to the k-points, and sums keep their order."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="hpcnegf")


# A forked child has the pool but none of its threads, and would wait for them for ever.
os.register_at_fork(after_in_child=_helpers.cache_clear)


def _limit_from(variable: str) -> float:
    value = os.environ.get(variable, "").split(",")[0]
    return int(value) if value.isdecimal() else float("inf")


def _container_quota() -> float:
    """The CPUs' worth of time that the control group grants, as with `docker run --cpus`."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return int(quota) / int(period)
    except (OSError, ValueError):
        return float("inf")
