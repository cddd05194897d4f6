"""The two ways from a self-energy to the local function: a sum over k, or the Bethe lattice's Δ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hpcnegf.arrays import Array, largest, trace
from hpcnegf.dynamics import unfolding
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.grid import MATSUBARA, Step, over_times, time_of
from hpcnegf.greens.scheme import Points
from hpcnegf.greens.slice import Slice, wrap
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.models.hopping_bands import Hoppings
from hpcnegf.models.lattice import Lattice, bands_of, traits_of
from hpcnegf.models.self_energy import System, Workspace, on_site_terms
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world
from hpcnegf.stopwatch import Stopwatch

SOLVING_POINTS = "Dyson equations of the G_k"


class Closure(ABC):
    """It owns this rank's G_k. Every method is collective, and gives all ranks the same numbers."""

    def __init__(self, system: System, workspace: Workspace, stopwatch: Stopwatch) -> None:
        lattice, scheme = system.lattice, workspace.scheme
        self._system, self._stopwatch, self._reservoir = system, stopwatch, workspace.reservoir
        self._traits = traits_of(lattice)
        self._form, self._hopping_factor = self._traits.form, workspace.hopping_factor
        self.share = share = world().share(lattice.count)
        self.weights = None if lattice.weights is None else lattice.weights[share].copy()
        self.kernels: dict[str, TwoTimeFunction] = {}
        if self._reservoir is not None:
            self.kernels["points"] = scheme.new_function(lattice.size, FERMION)
        self.kernel = self.kernels.get("points", system.sigma)
        """Of the G_k."""

        self.band = self.band_of(lattice)
        self.levels, self._mu = self._on_site_terms()
        H = self.band + self.levels
        self.points = scheme.new_points(len(share), H, self.kernel, self.weights)
        if self._traits.is_paired:
            store_of(self.points.function).declare_paired()

    def band_of(self, lattice: Lattice) -> TimeFunction:
        """H_k(t) of this rank's share of the points."""
        share = world().share(lattice.count)

        def band_at(t: float) -> Array:
            return lattice.hamiltonian(self._traits.acting_time(t), share)

        initial = lattice.hamiltonian(0.0, share)
        later = initial if self._traits.is_static else band_at
        band = TimeFunction(self._system.grid, later, initial=initial)
        return band if self._hopping_factor is None else self._hopping_factor * band

    def present_points(self) -> Points:
        """The G_k, up to the last finished step. All ranks have to ask at the same steps."""
        with self._stopwatch(SOLVING_POINTS):
            self.points.catch_up()
        return self.points

    def catch_up(self) -> float:
        """Bring the G_k up to date, and return their size if G does not show it."""
        return 0.0

    def has_thermal_kernel(self) -> bool:
        return bool(self.kernel[MATSUBARA].matsubara.any())

    def set_kernels(self, G: Slice, sigma: Slice) -> None:
        """Store what the Dyson equations need besides Σ, from the slices at one step."""
        if self._reservoir is not None:
            self.kernels["points"][G.step] = sigma + self._reservoir[G.step]

    @abstractmethod
    def solve(self, steps: Sequence[Step]) -> None:
        """Update the local G at the steps of a stretch, or at [MATSUBARA]."""

    def finish(self, steps: Sequence[Step]) -> float:
        """Call this once G has converged. It returns what `catch_up` does, or 0."""
        return 0.0

    @abstractmethod
    def band_observables(self, step: Step) -> dict[str, Array]:
        """The kinetic energy and, if there is one, the current; at a step just solved."""

    def occupations(self, step: Step) -> Array:
        """[..., k, orbital] for this rank's recorded points, at a step that they have reached."""
        rho = self.points.density_matrices(step)
        return unfolding.occupations(self._system.lattice, rho).swapaxes(0, -2).copy()

    def _on_site_terms(self) -> tuple[TimeFunction, Callable[[], float]]:
        return on_site_terms(self._system)


class MomentumSum(Closure):
    """G = Σ_k w_k G_k, in one message a step and pass. The band observables ride on it."""

    weights: Array

    def __init__(self, system: System, workspace: Workspace, stopwatch: Stopwatch) -> None:
        super().__init__(system, workspace, stopwatch)
        self._moments: dict[Step, Array] = {}
        self._operators: tuple[Step, Array] | None = None

    def solve(self, steps: Sequence[Step]) -> None:
        with self._stopwatch(SOLVING_POINTS):
            self.points.solve(steps, self._mu())
        self._moments.clear()
        has_twins = self._traits.twins is not None
        with self._stopwatch("sum over k"):
            for step in steps:
                G = self._sum(step)
                self._system.G[step] = self._form.with_twins(G) if has_twins else G

    def band_observables(self, step: Step) -> dict[str, Array]:
        if step not in self._moments:
            self._sum(step)
        energy, current = self._moments[step][..., 0], self._moments[step][..., 1:]
        return {"kinetic_energy": energy, **({"current": current} if current.size else {})}

    def _sum(self, step: Step) -> Slice:
        """The local slice."""
        parts = {name: self._form.on_site(x) for name, x in self.points.partial_sums(step).items()}
        if step is not MATSUBARA:
            parts["moments"] = self._partial_moments(step)
        total, symmetry = self._allreduce(**parts), self._traits.symmetry
        if step is not MATSUBARA:
            moments = self._moments[step] = total.pop("moments").real
            if symmetry:
                moments[..., 1:] = symmetry.mean_vector(moments[..., 1:])
        if symmetry:
            total = {name: symmetry.mean_matrix(part) for name, part in total.items()}
        return wrap(self._system.grid, step, FERMION, total)

    def _partial_moments(self, step: Step) -> Array:
        """This rank's share of the kinetic energy and the current."""
        rho = self._form.electrons(self.points.density_matrices(step))
        bands, times = bands_of(self._system.lattice), time_of(self._system.grid, step)
        if isinstance(bands, Hoppings) and self._hopping_factor is None and np.ndim(times):
            mine = slice(self.share.start, self.share.stop)
            return self._form.copies * bands.moments(times, self.weights, rho, mine)[None]
        terms = self._band_operators(step) * rho.swapaxes(-2, -1)[..., None, :, :]
        return partial_sums(self.weights, self._form.copies * terms.sum(axis=(-2, -1)).real)

    def _allreduce(self, **parts: Array) -> dict[str, Array]:
        """Add up partial sums over the ranks, all in one message."""
        message = np.concatenate([part.ravel() for part in parts.values()])
        with self._stopwatch("communication"):
            total = world().sum(message)
        sums, start = {}, 0
        for name, part in parts.items():
            first, *others = total[start : start + part.size].reshape(part.shape)
            sums[name], start = sum(others, first), start + part.size
        return sums

    def _band_operators(self, step: Step) -> Array:
        """[k, ..., H and then ∂H/∂k along each axis, d, d]."""
        is_static = self._traits.is_static and self._hopping_factor is None
        if self._operators is None or (self._operators[0] != step and not is_static):
            lattice, time = self._system.lattice, time_of(self._system.grid, step)
            operators = self.band[step][..., None, :, :]
            acting = self._traits.acting_time
            velocity = over_times(lambda t: lattice.velocity(acting(t), self.share), time)
            if velocity is not None:
                velocity = velocity.swapaxes(0, -4)
                if self._hopping_factor is not None:
                    velocity = self._hopping_factor[step][..., None, :, :] * velocity
                operators = np.concatenate([operators, velocity], axis=-3)
            self._operators = step, operators
        return self._operators[1]


class Following(Closure):
    """The G_k only follow, and may lag behind."""

    def catch_up(self) -> float:
        if self._system.lattice.count == 0:
            return 0.0
        size = largest(self.occupations(self.present_points().newest))
        with self._stopwatch("communication"):
            return float(world().max(np.inf if np.isnan(size) else size))

    def finish(self, steps: Sequence[Step]) -> float:
        with self._stopwatch(SOLVING_POINTS):
            self.points.follow(steps, self._mu())
        return 0.0 if steps[-1] is MATSUBARA or self.points.behind else self.catch_up()


class ClosedForm(Following):
    """Δ = hopping²·G, on every rank."""

    def __init__(self, system: System, workspace: Workspace, stopwatch: Stopwatch) -> None:
        super().__init__(system, workspace, stopwatch)
        self.kernels["local"] = workspace.scheme.new_function(system.lattice.size, FERMION)
        if self._traits.is_paired:
            store_of(system.G).declare_paired()

    def set_kernels(self, G: Slice, sigma: Slice) -> None:
        super().set_kernels(G, sigma)
        self.kernels["local"][G.step] = sigma + self._system.hybridisation(G)

    def solve(self, steps: Sequence[Step]) -> None:
        system = self._system
        with self._stopwatch("local Dyson equation"):
            dyson(system.G, self.levels, self.kernels["local"], steps[-1], mu=self._mu())

    def band_observables(self, step: Step) -> dict[str, Array]:
        G = self._system.G
        if self._form.is_plain and self._hopping_factor is None:
            rho = convolution_density_matrix(G, G, step)
            return {"kinetic_energy": 2 * self._traits.hopping**2 * rho[..., 0, 0].real}
        with_band, without = (
            trace(convolution_density_matrix(kernel, G, step)).real
            for kernel in (self.kernels["local"], self.kernel)
        )
        return {"kinetic_energy": self._form.copies * (with_band - without)}
