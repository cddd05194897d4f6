"""What a container needs of a checkpoint, so that neither has to know the other."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from numpy.typing import ArrayLike, DTypeLike

from hpcnegf.arrays import Array


class Writer(Protocol):
    def put(self, name: str, value: ArrayLike) -> None:
        """Store an array or a number that is the same on all ranks."""

    def put_rows(
        self,
        name: str,
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        get: Callable[[int, int], Array],
    ) -> None:
        """Store one row for each k. `get(start, stop)` gives a slab of this rank's rows."""

    def for_points(self, count: int) -> AbstractContextManager[None]:
        """Within the block there are so many k."""


class Reader(Protocol):
    def __contains__(self, name: str) -> bool: ...

    def get(self, name: str) -> Array: ...

    def get_rows(self, name: str, put: Callable[[int, Array], None]) -> None:
        """Hand this rank's rows to `put(start, rows)`, slab by slab."""
