"""The threads of BLAS, which rounds differently on each number of them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

# A library reads its variable when it is loaded. scipy brings its own, and loads it on demand.
_VARIABLES = ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"]


def limit_libraries(count: int) -> None:
    """Keep BLAS to at most `count` threads, be it loaded already or not."""
    for name in _VARIABLES:
        os.environ.setdefault(name, str(count))
    for library in _loaded().lib_controllers:
        library.set_num_threads(min(count, library.num_threads))


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Keep BLAS to one thread: the budget goes to the k-points, and sums keep their order."""
    variables = {name: os.environ.get(name) for name in _VARIABLES}
    counts = {library.filepath: library.num_threads for library in _loaded().lib_controllers}
    with _loaded().limit(limits=1):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
        try:
            yield
        finally:
            for name, value in variables.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
            for library in _loaded().lib_controllers:
                if library.filepath not in counts:
                    library.set_num_threads(min(counts.values(), default=1))


def _loaded() -> Any:
    """Looking for libraries takes a millisecond, and only an import brings new ones."""
    return _controller(len(sys.modules))


@lru_cache(maxsize=1)
def _controller(module_count: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
