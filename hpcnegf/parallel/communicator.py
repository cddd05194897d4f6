"""What the ranks of a job do together, written out for a job of one rank."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array

T = TypeVar("T")


def allowed_cpus() -> set[int]:
    """The CPUs that this process is bound to."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


class Communicator:
    """The ranks of a job. All methods but `share` are collective: every rank must call them."""

    def __init__(self) -> None:
        self.rank = 0
        self.size = 1
        self.node_rank = 0
        self.node_size = 1
        self.cpus = float(len(allowed_cpus()))  # a CPU that n ranks may use counts as 1/n
        self.mpi: Any = None  # the mpi4py communicator, if there is one
        self.messages = 0  # reductions so far; counted on one rank too, for the scaling model
        self.bytes_sent = 0

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> range:
        """This rank's part of `range(count)`: contiguous, perhaps empty, and largest on rank 0."""
        each, spare = divmod(count, self.size)
        start = self.rank * each + min(self.rank, spare)
        return range(start, start + each + (self.rank < spare))

    def sum(self, values: ArrayLike) -> Array:
        """The elementwise sum over ranks, as a new array on every rank."""
        return self._reduce(self._outgoing(values), "SUM")

    def max(self, values: ArrayLike) -> Array:
        """The elementwise maximum over ranks. MPI leaves open what becomes of a NaN."""
        return self._reduce(self._outgoing(values), "MAX")

    def broadcast(self, value: T) -> T:
        """Rank 0's value, on every rank."""
        return value

    def gather(self, value: T) -> list[T]:
        """The values of all ranks in order on rank 0, and an empty list on the others."""
        return [value]

    def exchange(self, values: list[T]) -> list[T]:
        """Send each rank its entry of `values`, and return in order what all have sent."""
        return values

    def all_to_all(self, values: Array, sent: Array, out: Array, received: Array) -> None:
        """As `exchange`, between stretches of two flat arrays with these lengths.

        This rank's own stretch is left out: MPI takes longer to copy it than to send the others.
        """

    def barrier(self) -> None:
        """Wait for all ranks."""

    def have_all_failed(self) -> bool:
        """After an error: whether all ranks have one, so that they can still act together."""
        return True

    def abort(self, status: int) -> None:
        """End all ranks at once. Unlike the rest, one rank may call this alone."""
        raise SystemExit(status)

    @contextmanager
    def split(self, number: int) -> Iterator["Communicator"]:
        """The group of the ranks that give the same number. They still share their nodes."""
        yield self

    def on_root(self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 alone, and give every rank its result or its error."""
        with self.together():
            result: Any = work() if self.is_root else None
        return self.broadcast(result)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks an error that the block raises on any.

        The block must make no collective call, since a rank that fails would miss it.
        """
        try:
            yield
        except Exception as error:
            self._agree(error)
            raise
        self._agree(None)

    @contextmanager
    def leaders_first(self) -> Iterator[None]:
        """Run a block on rank 0, then on the first rank of each other node, then on the rest.

        Whether a cache is shared or local to a node, one process fills it and the others read it.
        The block must make no collective call.
        """
        turn = 0 if self.is_root else 1 if self.node_rank == 0 else 2
        for _ in range(turn):
            self._agree(None)
        with self.together():
            yield
        for _ in range(turn, 2):
            self._agree(None)

    def _outgoing(self, values: ArrayLike) -> Array:
        array = np.array(values, order="C")
        self.messages += 1
        self.bytes_sent += array.nbytes
        return array

    def _reduce(self, array: Array, operation: str) -> Array:
        return array

    def _agree(self, error: Exception | None) -> None:
        """If other ranks bring an error, raise that of the lowest."""
