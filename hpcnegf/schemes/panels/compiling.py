"""Getting the panels' kernels ready."""

from hpcnegf.numerics.compiled.warming import is_cached, load_together
from hpcnegf.schemes.panels import loops


def load_kernels() -> None:
    """Compile all that `kernel` needs, or load it from the cache. Collective."""
    from hpcnegf.schemes.panels.loops.inverse import invert_operators
    from hpcnegf.schemes.panels.loops.rows import solve_new_rows
    from hpcnegf.schemes.panels.loops.sums import add_weighted

    load_together(loops, invert_operators, solve_new_rows, add_weighted)


def is_warm() -> bool:
    """Whether the cache holds what `load_kernels` needs."""
    return is_cached(loops)
