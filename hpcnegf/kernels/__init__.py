"""Compiled loops on plain arrays. No objects, MPI or files, apart from their own cache."""

from hpcnegf.kernels.cache import cache_directory

__all__ = ["cache_directory", "warm_up"]


def warm_up() -> None:
    """Compile the kernels of a propagation, or load them from the cache."""
    from hpcnegf.kernels import contour_step, convolution, exact_sum, window_step  # noqa: F401
    from hpcnegf.kernels.compiler import Kernel

    for kernel in Kernel.instances:
        kernel.load()
