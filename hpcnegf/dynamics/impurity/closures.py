"""The two ways from the G of a site to the lattice's hybridisation Δ, which `sigma` holds."""

from collections.abc import Callable, Sequence

import numpy as np

from hpcnegf.arrays import Array, largest, trace
from hpcnegf.dynamics.closures import SOLVING_POINTS, Closure, Following, MomentumSum
from hpcnegf.dynamics.impurity.site import Site
from hpcnegf.errors import RunError
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.equations import vie2
from hpcnegf.greens.grid import Step, name_step
from hpcnegf.greens.slice import Slice, like, parts_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.impurity.fit import on_one_atom
from hpcnegf.models.self_energy import System, Workspace
from hpcnegf.parallel import world
from hpcnegf.stopwatch import Stopwatch

_ROUNDING = 1e-13


class ImpurityClosure(Closure):
    """The G_k feel the baths through G, so these are no part of their kernel."""

    def __init__(
        self, site: Site, system: System, workspace: Workspace, stopwatch: Stopwatch
    ) -> None:
        self._site = site
        super().__init__(system, workspace, stopwatch)

    def open(self, step: Step) -> None:
        """Enter what does not depend on G."""

    def hybridisation(self, G: Slice) -> Slice:
        return self._system.sigma[G.step]

    def has_thermal_kernel(self) -> bool:
        return True

    def _on_site_terms(self) -> tuple[TimeFunction, Callable[[], float]]:
        return -1 * self._site.centre, lambda: 0.0

    def _solve_site(self, step: Step) -> None:
        with self._stopwatch("local Dyson equation"):
            self._site.solve(step)
            self._system.G[step] = self._site.green(step)


class BetheImpurity(ImpurityClosure, Following):
    """Δ = hopping²·G."""

    def hybridisation(self, G: Slice) -> Slice:
        self._system.sigma[G.step] = delta = self._system.hybridisation(G)
        return delta

    def solve(self, steps: Sequence[Step]) -> None:
        self._solve_site(steps[-1])

    def band_observables(self, step: Step) -> dict[str, Array]:
        rho = convolution_density_matrix(self._system.sigma, self._system.G, step)
        return {"kinetic_energy": self._form.copies * trace(rho).real}


class LatticeImpurity(ImpurityClosure, MomentumSum):
    """(1 + Σ_k w_k ε_k G_k)∗Δ = Σ_k w_k ε_k G_k ε_k, where ε_k is H_k less its mean."""

    def __init__(
        self, site: Site, system: System, workspace: Workspace, stopwatch: Stopwatch
    ) -> None:
        super().__init__(site, system, workspace, stopwatch)
        self._sums = [system.window(name) for name in ("first_moment", "second_moment")]
        self._local = on_one_atom(system.lattice) | site.atom.joined

    def open(self, step: Step) -> None:
        band = self.band[step]
        mine = np.einsum("k,xk...->x...", self.weights, np.array([band, np.abs(band)]))
        centre, sizes = self._local * self._form.on_site(world().sum(mine))
        if largest(sizes * ~self._site.atom.joined) > _ROUNDING * largest(sizes):
            raise RunError(
                f"At {name_step(step)}, H(k, t) couples levels that it kept apart where the NCA "
                "looked for its blocks. Give them a tiny coupling, such as 1e-12, at all k and t."
            )
        self._site.centre[step] = centre

    def solve(self, steps: Sequence[Step]) -> None:
        self._solve_site(step := steps[-1])
        with self._stopwatch(SOLVING_POINTS):
            self.points.solve(steps, 0.0)
        self._moments.clear()
        with self._stopwatch("sum over k"):
            both = self._sum(step)
            for i, window in enumerate(self._sums):
                parts = {name: self._local * x[i] for name, x in parts_of(both).items()}
                window[step] = like(both, parts)
        with self._stopwatch("local Dyson equation"):
            vie2(self._system.sigma, self._sums[0], self._sums[1], step)
