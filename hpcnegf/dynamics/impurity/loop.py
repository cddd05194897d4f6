"""The loop with a site in place of a self-energy: Δ from G, and G from Δ."""

from collections.abc import Sequence
from typing import Any

from hpcnegf.arrays import Array
from hpcnegf.dynamics.impurity.closures import BetheImpurity, ImpurityClosure, LatticeImpurity
from hpcnegf.dynamics.impurity.site import Site
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.measurement import total_energy
from hpcnegf.greens.grid import Step
from hpcnegf.greens.scheme import Stretch
from hpcnegf.greens.slice import Slice


class ImpurityLoop(Loop):
    """`system.sigma` is the lattice's Δ. The reservoir and the phonons add to it on the site."""

    closure: ImpurityClosure

    @property
    def reads_sigma(self) -> bool:
        return not self.problem.lattice.is_closed_form

    def open_steps(self, steps: Sequence[Step]) -> None:
        super().open_steps(steps)
        self.site.open(self.field_on_site(steps[-1]))
        self.closure.open(steps[-1])

    def update_self_energies(self, stretch: Stretch) -> None:
        (G,) = stretch.slices
        with self._stopwatch("self-energy"):
            self.couple(G, self.closure.hybridisation(G))

    def couple(self, G: Slice, of_lattice: Slice) -> None:
        self.site.couple(sum(self._baths(G), of_lattice))

    def sigma(self, G: Slice) -> Slice:
        return sum(self._baths(G), 0.0 * G)

    def field_on_site(self, step: Step) -> Array:
        if self._order_field is None:
            return 0 * self._unit
        return -self._order_field[step] * self.form.order_operator

    def amended(self, values: dict[str, Any], step: Step) -> dict[str, Any]:
        values = values | self.site.observables(step)
        values["interaction_energy"] += values.get("phonon_coupling_energy", 0.0)
        return values | {"total_energy": total_energy(values)}

    def forces(self, step: Step) -> dict[str, Any]:
        return self.site.forces(step)

    def _baths(self, G: Slice) -> list[Slice]:
        baths = [contact(G) for contact in self.contacts]
        if self.reservoir:
            baths.append(self.site.share_of_beta * self.reservoir.sigma[G.step])
        return baths

    def _new_closure(self) -> ImpurityClosure:
        self.workspace.reservoir = None  # the lattice meets it only through G
        self.site = Site(self.problem, self.system, self.workspace)
        kind = BetheImpurity if self.problem.lattice.is_closed_form else LatticeImpurity
        return kind(self.site, self.system, self.workspace, self._stopwatch)
