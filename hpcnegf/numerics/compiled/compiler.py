"""The decorators that turn Python loops into machine code, and the types of their arguments."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from hpcnegf.numerics.compiled.cache import package_cache
from hpcnegf.numerics.compiled.lanes import PACK

# No fastmath: the kernels are vectorised by hand, NaN has to survive, and sums keep their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

TILES = object()
"""In a signature: a tile store, of either precision."""
INDICES = types.Array(types.int64, 1, "C", readonly=True)
INT, REAL, FLAG = types.int64, types.float64, types.boolean


def reals(dimensions: int, *, writable: bool = False, layout: str = "C") -> Any:
    return types.Array(types.float64, dimensions, layout, readonly=not writable)


def complexes(dimensions: int, *, writable: bool = False) -> Any:
    return types.Array(types.complex128, dimensions, "C", readonly=not writable)


def strided(dimensions: int, number: Any = types.complex128) -> Any:
    """An input in any layout."""
    return types.Array(number, dimensions, "A", readonly=True)


def packs(dimensions: int) -> Any:
    return types.Array(numba.from_dtype(PACK), dimensions, "C")


DOUBLE_TILES = packs(6)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It cannot allocate, and so counts no references.

    Hence it must not return an array to a kernel, which would free it. Use `inlined` for that.
    """
    return allocating_helper(function, _nrt=False)


def typed_helper(*signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A `helper` that is compiled just once, and whose callers convert to this signature."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = helper(function)
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda _, kws: template(signature, kws)
        return dispatcher

    return decorate


def shared(function: Callable[..., Any]) -> Any:
    """A `helper` that Python may call too, as the plain function that it is."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A function that becomes part of the kernel or helper that calls it."""
    return numba.njit(function, inline="always")


def allocating_helper(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    # numba would compile it again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(list(map(types.unliteral, args)), kws)
    return dispatcher


def kernel(*signature: Any, uses_lanes: bool = False) -> Callable[[Callable[..., None]], "Kernel"]:
    """A function that Python calls. It is compiled on first use, and cached on disk.

    Where it is vectorised by hand, as all kernels on a tile store are, its other loops are short.
    They only get slower, and slower to compile, if LLVM vectorises them.
    """
    uses_lanes = uses_lanes or signature[0] in (TILES, DOUBLE_TILES)
    return lambda function: Kernel(function, signature, uses_lanes)


class Kernel:
    """One compiled version for each precision of the tile store."""

    def __init__(
        self, function: Callable[..., None], signature: tuple[Any, ...], uses_lanes: bool
    ) -> None:
        self.__doc__ = function.__doc__
        self._function, self._signature, self._uses_lanes = function, signature, uses_lanes
        self._compiled: dict[int, Any] = {}

    def __call__(self, *arguments: Any) -> None:
        pack = arguments[0].dtype if self._signature[0] is TILES else PACK
        (self._compiled.get(pack.itemsize) or self.load(pack))(*arguments)

    def load(self, pack: np.dtype[Any] = PACK) -> Any:
        if pack.itemsize not in self._compiled:
            with global_compiler_lock:  # threads must not change numba's settings at once
                self._compiled.setdefault(pack.itemsize, self._compile(pack))
        return self._compiled[pack.itemsize]

    def _compile(self, pack: np.dtype[Any]) -> Any:
        tiles = types.Array(numba.from_dtype(pack), 6, "C")
        signature = types.void(*[tiles if t is TILES else t for t in self._signature])
        directory = package_cache(self._function.__module__.rpartition(".")[0])
        with _configured(LOOP_VECTORIZE=not self._uses_lanes):
            if directory is not None:
                # With one signature to a directory, racing processes can only write the same files.
                place = str(directory / f"pack{pack.itemsize}")
                with _configured(CACHE_DIR=place), suppress(OSError):  # as on a full disk
                    return _cached(self._function, signature)
            return numba.njit(signature, **_OPTIONS)(self._function)


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which imports half of scipy."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # in a later numba
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        return self._load_overload(signature, context)


def _cached(function: Callable[..., None], signature: Any) -> Any:
    dispatcher = numba.njit(function, cache=True, **_OPTIONS)
    dispatcher._cache = _QuickCache(function)  # noqa: SLF001  numba has no option for it
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@contextmanager
def _configured(**settings: Any) -> Iterator[None]:
    """Change numba's settings for our kernels, but not for the user's own."""
    before = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)
