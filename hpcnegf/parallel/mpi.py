"""The communicator of a job with several ranks. Importing this module needs an MPI library."""

import copy
import math
import os
import pickle
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, RunError
from hpcnegf.parallel.communicator import Communicator, allowed_cpus
from hpcnegf.parallel.failure import PATIENCE_SECONDS

T = TypeVar("T")

_EAGER_SECONDS = 0.05
"""Longer than ranks differ by in a step: a core that has gone idle is slow to come back."""
_LONGEST_NAP_SECONDS = 0.01


class MpiCommunicator(Communicator):
    _is_deserted: bool

    def __init__(self) -> None:
        super().__init__()
        self._join(MPI.COMM_WORLD.Dup())
        node = self.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        self.node_rank, self.node_size = node.rank, node.size
        users = Counter(cpu for cpus in node.allgather(allowed_cpus()) for cpu in cpus)
        node.Free()
        self.cpus = sum(1 / users[cpu] for cpu in allowed_cpus())
        # A single node may be a laptop with other work to do. Across nodes, the blocking call is
        # the one that MPI libraries tune.
        is_crowded = self.mpi.allreduce(self.cpus < 0.999, op=MPI.LOR)
        self._yields = is_crowded or self.node_size == self.size

    @contextmanager
    def split(self, number: int) -> Iterator[Communicator]:
        self.barrier()
        group = copy.copy(self)
        group._join(self.mpi.Split(number))
        node = group.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        group.node_rank = node.rank
        node.Free()
        yield group
        # Not after an error, which other ranks may never learn of.
        group.mpi.Free()
        group._failures.Free()

    def broadcast(self, value: T) -> T:
        self.barrier()
        return self.mpi.bcast(value)

    def gather(self, value: T) -> list[T]:
        self.barrier()
        return self.mpi.gather(value) or []

    def exchange(self, values: list[T]) -> list[T]:
        self.barrier()
        return self.mpi.alltoall(values)

    def all_to_all(self, values: Array, sent: Array, out: Array, received: Array) -> None:
        is_other = np.arange(self.size) != self.rank
        messages = [
            (array, ((is_other * lengths).tolist(), (lengths.cumsum() - lengths).tolist()))
            for array, lengths in ((values, sent), (out, received))
        ]
        if self._yields:
            _wait(self.mpi.Ialltoallv(*messages))
        else:
            self.mpi.Alltoallv(*messages)

    def barrier(self) -> None:
        _wait(self.mpi.Ibarrier())

    def have_all_failed(self) -> bool:
        # Low ranks give up first, so that hundreds of them do not all print before the abort.
        patience = PATIENCE_SECONDS + 0.5 * math.log2(1 + self.rank)
        self._is_deserted = self._is_deserted or not _wait(self._failures.Ibarrier(), patience)
        return not self._is_deserted

    def abort(self, status: int) -> None:
        MPI.COMM_WORLD.Abort(status)

    def _join(self, mpi: MPI.Intracomm) -> None:
        self.mpi, self.rank, self.size = mpi, mpi.rank, mpi.size
        # Failing ranks meet here, whichever call the others are waiting in.
        self._failures, self._is_deserted = mpi.Dup(), False

    def _reduce(self, array: Array, operation: str) -> Array:
        if self._yields:
            _wait(self.mpi.Iallreduce(MPI.IN_PLACE, array, getattr(MPI, operation)))
        else:
            self.mpi.Allreduce(MPI.IN_PLACE, array, getattr(MPI, operation))
        return array

    def _agree(self, error: Exception | None) -> None:
        lowest = np.array(self.size if error is None else self.rank)
        _wait(self.mpi.Iallreduce(MPI.IN_PLACE, lowest, MPI.MIN))
        if lowest == self.size:
            return
        is_mine = lowest == self.rank
        shared = self.mpi.bcast(error and _portable(error, self.rank), root=int(lowest))
        if not is_mine:
            raise shared from None


def _wait(request: MPI.Request, patience: float = math.inf) -> bool:
    """Wait without spinning, which would take the core from the very rank that is awaited."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        if waited < _EAGER_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 100, _LONGEST_NAP_SECONDS))
    return True


def _portable(error: Exception, rank: int) -> Exception:
    """A copy of an error that other ranks can raise, with a note of where it came from."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError | RunError):
        copy.add_note(f"Raised on rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy
