"""A site in a hybridisation that does not respond to it."""

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import ConvergenceError
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.steady.nca.iteration import Iteration
from hpcnegf.steady.nca.site import SteadySite

_TOLERANCE, _LIMIT = 1e-11, 2000


def solve_site(
    atom: Atom, H: Array, delta: SteadyFunction, beta: float
) -> tuple[SteadySite, Array]:
    """The solver, which knows how good its result is, and P."""
    site = SteadySite(atom, delta.grid, float(np.sqrt(largest(delta.retarded[0]))))
    first = site.guess(H, beta)

    def image(x: Array, may_grow: bool) -> Array:
        return site.solve(H, delta, x.reshape(first.shape), may_grow).ravel()

    iteration = Iteration(site, image, first.ravel())
    while not iteration.has_reached(_TOLERANCE):
        if len(iteration.errors) == _LIMIT:
            raise ConvergenceError(
                f"The NCA has not converged: after {_LIMIT} iterations it still changes by "
                f"{iteration.errors[-1]:.2g}. Take a longer grid, or a smaller beta."
            )
        iteration.advance()
    site.require_sum_rule()
    return site, iteration.result.reshape(first.shape)
