"""Getting the kernels ready on many ranks."""

from hpcnegf.parallel import world
from hpcnegf.schemes.multistep import kernels


def load_kernels() -> None:
    """Where a cache is empty, one process fills it while the others wait. Collective."""
    is_cold = world().max(int(not kernels.is_warm()))
    with world().leaders_first() if is_cold else world().together():
        kernels.warm_up()
