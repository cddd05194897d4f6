"""Compiled loops on plain arrays. No objects, MPI or files, apart from their own cache."""

from contextlib import suppress

from hpcnegf.schemes.multistep.kernels.cache import cache_directory

__all__ = ["cache_directory", "is_warm", "warm_up"]

_MARK = "warm"


def warm_up() -> None:
    """Compile the kernels that every propagation needs, or load them from the cache.

    The others are compiled when they are first called, which ranks may safely do at once.
    """
    from hpcnegf.schemes.multistep.kernels.contour_step import solve_contour_step
    from hpcnegf.schemes.multistep.kernels.exact_sum import accumulate
    from hpcnegf.schemes.multistep.kernels.tiles import copy_rows
    from hpcnegf.schemes.multistep.kernels.window_step import solve_window_steps

    for kernel in (copy_rows, accumulate, solve_contour_step, solve_window_steps):
        kernel.load()
    if (directory := cache_directory()) is not None and not is_warm():
        with suppress(OSError):
            (directory / _MARK).touch()


def is_warm() -> bool:
    """Whether the cache holds what `warm_up` needs."""
    directory = cache_directory()
    return directory is not None and (directory / _MARK).exists()
