"""One thread budget for each rank, and sharing out work within it."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

from hpcnegf.parallel.blas import serial_libraries
from hpcnegf.parallel.launch import world
from hpcnegf.parallel.limits import budget_of

__all__ = ["budget", "deal_out", "serial_libraries", "share_out", "worth_using"]

_WORTH_THREADS = 2_000_000
"""Fewer real multiplications, some 0.2 ms of work, take longer to hand over than to do."""
_WORTH_DEALING = 4 * _WORTH_THREADS


@cache
def budget() -> int:
    """How many threads this rank may keep busy."""
    return budget_of(world())


def worth_using(multiplications: float) -> int:
    """How many threads to give to work of about so many real multiplications."""
    return budget() if multiplications > _WORTH_THREADS else 1


def share_out(
    count: int, work: Callable[[int, int], object], multiplications: float = math.inf
) -> None:
    """Call `work(start, stop)` on parts of `range(count)`, one for each thread that is worth using.

    `multiplications` estimates all of the work; leave it out where that is never small. The parts
    run at the same time only where `work` releases the GIL.
    """
    parts = min(worth_using(multiplications), count)
    if parts == 0:
        return
    if parts == 1:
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


def deal_out(count: int, work: Callable[[int, int], object], multiplications: float) -> None:
    """As `share_out`, but long work goes in ever smaller parts to whichever thread is free.

    So none waits for one that the machine has held up. The parts must not matter to the result.
    """
    threads = worth_using(multiplications)
    least = math.ceil(count * _WORTH_DEALING / max(multiplications, 1))
    if threads == 1 or count < 4 * threads * least:
        return share_out(count, work, multiplications)
    edges = [0]
    while (left := count - edges[-1]) > 0:
        edges.append(edges[-1] + min(left, max(left // (2 * threads), least)))
    parts = iter(list(pairwise(edges)))  # a list's iterator is safe among threads
    return share_out(threads, lambda *_: [work(*part) for part in parts])


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="hpcnegf")


# A forked child has the pool but none of its threads, and would wait for them for ever.
os.register_at_fork(after_in_child=_helpers.cache_clear)
