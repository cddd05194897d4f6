"""The threads of BLAS, which rounds differently on each number of them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# A library reads its variable when it is loaded. scipy brings its own, and loads it on demand.
_VARIABLES = ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"]


def limit_libraries(count: int) -> None:
    """Keep BLAS to at most `count` threads, be it loaded already or not."""
    for name in _VARIABLES:
        os.environ.setdefault(name, str(count))
    for library in _loaded():
        library.set_num_threads(min(count, library.num_threads))


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Keep BLAS to one thread: the budget goes to the k-points, and sums keep their order.

    Blocks may be nested, and may overlap in several threads.
    """
    _limit.hold()
    try:
        yield
    finally:
        _limit.release()


class _SerialLimit:
    """The setting belongs to the process, so the first holder makes it and the last undoes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._counts: dict[str, int] = {}
        self._variables: dict[str, str] = {}

    def hold(self) -> None:
        with self._lock:
            if not self._holders:
                self._variables = {key: os.environ[key] for key in _VARIABLES if key in os.environ}
                os.environ.update(dict.fromkeys(_VARIABLES, "1"))
                libraries = _loaded()
                self._counts = {library.filepath: library.num_threads for library in libraries}
                for library in libraries:
                    library.set_num_threads(1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for name in _VARIABLES:
                    os.environ.pop(name, None)
                os.environ.update(self._variables)
                for_newcomers = min(self._counts.values(), default=1)
                for library in _loaded():
                    library.set_num_threads(self._counts.get(library.filepath, for_newcomers))


_limit = _SerialLimit()


def _loaded() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers
