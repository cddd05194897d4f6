"""Getting the multistep kernels ready."""

from hpcnegf.numerics.compiled.warming import is_cached, load_together
from hpcnegf.schemes.multistep import kernels


def load_kernels() -> None:
    """Compile the kernels that every propagation needs, or load them from the cache. Collective.

    The others are compiled when they are first called, which ranks may safely do at once.
    """
    from hpcnegf.schemes.multistep.kernels.contour_step import solve_contour_step
    from hpcnegf.schemes.multistep.kernels.exact_sum import accumulate
    from hpcnegf.schemes.multistep.kernels.tiles import copy_rows
    from hpcnegf.schemes.multistep.kernels.window_step import solve_window_steps

    load_together(kernels, copy_rows, accumulate, solve_contour_step, solve_window_steps)


def is_warm() -> bool:
    """Whether the cache holds what `load_kernels` needs."""
    return is_cached(kernels)
