"""The two decorators that turn Python loops into machine code, and the types of their arguments."""

from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np
from numba import types

from hpcnegf.kernels.cache import cache_directory
from hpcnegf.kernels.lanes import PACK

# No fastmath: the kernels are vectorised by hand, NaN has to survive, and sums keep their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

TILES = object()
"""In a signature: a tile store, of either precision."""
DOUBLE_TILES = types.Array(numba.from_dtype(PACK), 6, "C")
INT, REAL = types.int64, types.float64


def reals(dimensions: int, *, writable: bool = False) -> Any:
    return types.Array(types.float64, dimensions, "C", readonly=not writable)


def complexes(dimensions: int, *, writable: bool = False) -> Any:
    return types.Array(types.complex128, dimensions, "C", readonly=not writable)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It cannot allocate, and so counts no references."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


def kernel(*signature: Any) -> Callable[[Callable[..., None]], "Kernel"]:
    """A function that Python calls. It is compiled on first use, and cached on disk."""
    return lambda function: Kernel(function, signature)


class Kernel:
    """One compiled version for each precision of the tile store."""

    instances: ClassVar[list["Kernel"]] = []

    def __init__(self, function: Callable[..., None], signature: tuple[Any, ...]) -> None:
        self.__doc__ = function.__doc__
        self._function, self._signature = function, signature
        self._compiled: dict[int, Any] = {}
        Kernel.instances.append(self)

    def __call__(self, *arguments: Any) -> None:
        pack = arguments[0].dtype if self._signature[0] is TILES else PACK
        (self._compiled.get(pack.itemsize) or self.load(pack))(*arguments)

    def load(self, pack: np.dtype[Any] = PACK) -> Any:
        if pack.itemsize not in self._compiled:
            self._compiled[pack.itemsize] = self._compile(pack)
        return self._compiled[pack.itemsize]

    def _compile(self, pack: np.dtype[Any]) -> Any:
        tiles = types.Array(numba.from_dtype(pack), 6, "C")
        signature = types.void(*[tiles if t is TILES else t for t in self._signature])
        directory = cache_directory()
        if directory is None:
            return numba.njit(signature, **_OPTIONS)(self._function)
        # With one signature to a directory, racing processes can only write the same files.
        users_own = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(directory / f"pack{pack.itemsize}")
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(self._function)
        except OSError:  # a full disk is no reason to stop
            return numba.njit(signature, **_OPTIONS)(self._function)
        finally:
            numba.config.CACHE_DIR = users_own
