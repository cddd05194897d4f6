"""Getting a package of kernels ready on many ranks, without touching those of other packages."""

from contextlib import suppress
from types import ModuleType
from typing import Any

from hpcnegf.numerics.compiled.cache import package_cache
from hpcnegf.parallel import world

_MARK = "warm"


def is_cached(package: ModuleType) -> bool:
    """Whether `load_together` will find the package's kernels in the cache."""
    directory = package_cache(package.__name__)
    return directory is not None and (directory / _MARK).exists()


def load_together(package: ModuleType, *kernels: Any) -> None:
    """Where a cache is empty, one process fills it while the others wait. Collective."""
    is_cold = world().max(int(not is_cached(package)))
    with world().leaders_first() if is_cold else world().together():
        for kernel in kernels:
            kernel.load()
        if is_cold and (directory := package_cache(package.__name__)) is not None:
            with suppress(OSError):
                (directory / _MARK).touch()
