"""The self-consistency of dynamical mean-field theory in a steady state."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import ConvergenceError, RunError, other_model
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.slice import distance, wrap
from hpcnegf.models.dos import Semicircle
from hpcnegf.models.hubbard import hubbard_term
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.orders import NO_ORDER, SUPERCONDUCTOR, absence_of, seed_of
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.numerics.mixing import Mixer
from hpcnegf.parallel import world
from hpcnegf.parallel.blas import serial_libraries
from hpcnegf.schemes.steady.accuracy import Assessment, assess, assess_decay
from hpcnegf.schemes.steady.equilibrium import equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady import smoothing
from hpcnegf.steady.closures import Closure
from hpcnegf.steady.model import SteadyState
from hpcnegf.steady.phonons import SteadyPhonons
from hpcnegf.steady.problem import SteadyProblem

_STORED = ("G", "sigma", "weiss")
_WITNESSED = 64  # times
# Anderson's method also finds the unordered state where that is unstable, so plain mixing leads.
_SETTLED, _MOST_PLAIN_ITERATIONS = 1e-3, 60
_REVIEWS = 2e-2, 1e-5
"""The changes of G at which the need for smoothing is judged anew."""
_RESOLVED = 1e-3
"""Functions with a smaller tail than this need none."""


class Loop:
    """The iteration G → Σ → G, with the Weiss field beside G for IPT. Collective.

    `G`, `sigma` and `weiss` are the result of the last iteration, before mixing.
    """

    @serial_libraries()
    def __init__(self, problem: SteadyProblem) -> None:
        self.problem = problem
        self.errors: list[float] = []
        self._center = traits_of(problem.lattice).center
        self.mu = problem.mu if problem.filling is None else self._center
        self._phonons = SteadyPhonons(problem)
        self._set_smoothing(problem.may_be_smoothed)
        self.G = self.weiss = self._guess()
        self.sigma = 0 * self.G
        self.mean_field = problem.mean_field(self.G)
        self._mixer = Mixer(problem.method, problem.mixing)
        self._iterate = self._packed()

    @property
    def is_converged(self) -> bool:
        return bool(self.errors) and self.errors[-1] <= self.problem.tolerance

    @serial_libraries()
    def advance(self) -> None:
        """One iteration. After an error, the one before is still in place."""
        problem, when = self.problem, f"in iteration {len(self.errors) + 1}"
        inputs = [_unpacked(problem.grid, parts) for parts in self._iterate]
        with world().together():
            sigma = problem.correlation(inputs[0], when, weiss=inputs[-1])
        sigma = self._phonons.added_to(sigma, inputs[0])
        mean_field = problem.mean_field(inputs[0])
        if problem.order and not self.errors:
            sign = -1 if problem.order_field < 0 else 1
            mean_field = mean_field + sign * seed_of(problem.lattice, problem.U)
        closure = Closure(problem, sigma, mean_field, inputs[0], self._dampings)
        mu, level = self.mu, self.mu - self._center
        if problem.filling is not None:
            level = closure.find_mu(problem.filling, level)
            mu = self._center + level
        G, weiss = closure.solve(level)
        change = distance(G, inputs[0]) if np.isfinite(weiss.greater).all() else np.inf
        error = float(world().max(np.nan_to_num(change, nan=np.inf, posinf=np.inf)))
        if error == np.inf:
            raise ConvergenceError(f"The steady state diverged {when}. Take a smaller `mixing`.")
        self.G, self.sigma, self.weiss, self.mu, self.mean_field = G, sigma, weiss, mu, mean_field
        self.errors.append(error)
        is_early = min(self.errors) > _SETTLED and len(self.errors) < _MOST_PLAIN_ITERATIONS
        if problem.order and is_early:
            self._mixer.history = []
        self._iterate = self._mixer.next(self._iterate, self._packed())
        least = min(self.errors[:-1], default=np.inf)
        is_due = any(error <= max(level, problem.tolerance) < least for level in _REVIEWS)
        if problem.may_be_smoothed and is_due:
            self._review_smoothing()

    def state(self) -> SteadyState:
        own = self._phonons.observables(self.G)
        if (order := self._order_parameter()) is not None:
            own["order_parameter"] = order
        if self.problem.U and hubbard_term(self.problem.interaction):
            own["double_occupancy"] = self.problem.double_occupancy(self.G, self.weiss)
        more = {"mu": self.mu, "errors": np.array(self.errors), "observables": own}
        return self.problem.state(self.G, self.sigma, self.weiss, **more)

    @serial_libraries()
    def assessment(self) -> Assessment:
        problem = self.problem
        reach = traits_of(problem.lattice).reach(self.mu) + abs(problem.U) / 2
        found = assess(
            self.G,
            self.sigma,
            reach=reach,
            bath=problem.surroundings,
            longer=self._on_longer_grid(),
        )
        if self._is_smoothed and self.errors:
            others = found.complaints[bool(found.doublings) :]  # the tail is that of the smoothing
            complaint = smoothing.smoothing_in_words(problem.grid)
            found = replace(found, complaints=(complaint, *others), doublings=0)
        elif problem.is_ipt:
            found = found.worst(assess_decay(self.weiss))
        found = self._phonons.judged(found, self.G)
        if found.doublings and not problem.lattice.is_closed_form:
            hint = "A sum over too few k-points does that: try more."
            found = replace(found, complaints=(*found.complaints, hint))
        found = replace(found, complaints=(*found.complaints, *self._doubts()))
        return world().broadcast(found.at_temperature(problem.beta, self._spread()))

    def save(self, writer: Writer) -> None:
        for name in _STORED:
            function = getattr(self, name)
            writer.put(f"steady/{name}", [function.retarded, function.lesser])
        writer.put("mu", self.mu)
        writer.put("witness/sigma", self._witness())
        writer.put("steady/mean_field", self.mean_field)
        writer.put("steady/is_smoothed", self._is_smoothed)
        writer.put("iteration/error", np.array(self.errors))
        writer.put("iteration/converged", self.is_converged)
        writer.put("iteration/iterate", self._iterate)
        history = [] if self.is_converged else self._mixer.history
        writer.put("iteration/history", np.reshape(history, (-1, 2, *self._iterate.shape)))

    def load(self, reader: Reader) -> None:
        self.G, self.sigma, self.weiss = stored_functions(reader, self.problem.grid)
        if "witness/sigma" in reader:
            stored = np.nan_to_num(reader.get("witness/sigma"))
            change = np.nan_to_num(self._witness() - reader.get("witness/sigma"))
            if largest(change) > 1e-9 * largest(stored):
                raise other_model("The self-energy")
        self.mu, self.mean_field = float(reader.get("mu")), reader.get("steady/mean_field")
        self._set_smoothing(is_smoothed(reader))
        self.errors = reader.get("iteration/error").tolist()
        self._iterate = reader.get("iteration/iterate")
        self._mixer.history = [(x, residual) for x, residual in reader.get("iteration/history")]

    def _set_smoothing(self, is_on: bool) -> None:
        self._is_smoothed = is_on
        self._dampings = smoothing.dampings_on(self.problem.grid) if is_on else smoothing.NONE
        self._phonons.dampings = self._dampings

    def _review_smoothing(self) -> None:
        def solved() -> SteadyFunction:
            closure = Closure(self.problem, self.sigma, self.mean_field, self.G, self._dampings)
            return closure.solve(self.mu - self._center)[0]

        was_smoothed = self._is_smoothed
        self._set_smoothing(False)
        G = solved()
        tail = max(assess_decay(G).tail, self._phonons.tail(G))
        self._set_smoothing(world().broadcast(not tail < _RESOLVED))
        if self._is_smoothed != was_smoothed:  # the fixed point has moved
            self._mixer.history = []
            self.errors[-1] = world().broadcast(max(self.errors[-1], distance(solved(), self.G)))

    def _witness(self) -> Array:
        """What the self-energy makes of the present G, by which a resumed run recognises it."""
        with suppress(RunError):
            sigma = self.problem.correlation(self.G, "")
            return np.array([sigma.retarded[:_WITNESSED], sigma.lesser[:_WITNESSED]])
        return np.array(np.nan)

    def _guess(self) -> SteadyFunction:
        """A semicircle with the band's centre and, broadened by U, its width."""
        problem, lattice = self.problem, self.problem.lattice
        is_centred = problem.filling or problem.form.has_holes
        band = Semicircle(2 * self._spread(), 0.0 if is_centred else self._mean() - problem.mu)
        return equilibrium(problem.grid, band, beta=problem.beta, size=lattice.size, check=False)

    def _mean(self) -> float:
        lattice = traits_of(self.problem.lattice).as_given
        if lattice.weights is None:
            return 0.0
        return float(lattice.weights @ lattice.energies.reshape(lattice.count, -1).mean(axis=1))

    def _spread(self) -> float:
        """The standard deviation of the band, or else some other energy of the model."""
        problem, lattice = self.problem, traits_of(self.problem.lattice).as_given
        if lattice.weights is None:
            return traits_of(lattice).hopping
        squares = (lattice.energies.reshape(lattice.count, -1) - self._mean()) ** 2
        spread = np.sqrt(lattice.weights @ squares.mean(axis=1))
        return float(spread or abs(problem.U) / 2 or 1 / problem.beta)

    def _order_parameter(self) -> Any:
        return self.problem.form.order_parameter(self.G.density_matrix())

    def _doubts(self) -> list[str]:
        problem = self.problem
        if problem.order and abs(self._order_parameter()) < max(NO_ORDER, 1e3 * problem.tolerance):
            return [*self._doubts_of_mu(), absence_of(problem.order, problem.beta)]
        # A condensate takes up particles, whatever its gap.
        return [] if problem.order == SUPERCONDUCTOR else self._doubts_of_mu()

    def _doubts_of_mu(self) -> list[str]:
        if self.problem.filling is None or not self.errors or self.mu == self._center:
            return []
        closure = Closure(self.problem, self.sigma, self.mean_field, self.G, self._dampings)
        if (doubt := closure.doubt_of_mu(self.mu - self._center)) < 1e-2 * self._spread():
            return []
        return [
            f"The density hardly depends on mu, as in a gap, so the filling fixes mu = "
            f"{self.mu:.6g} only to {min(doubt, self._spread()):.1g}. Give mu itself."
        ]

    def _on_longer_grid(self) -> SteadyFunction | None:
        """A k-sum revives after a while. Beyond the grid's end, that would wrap around unseen."""
        if self.problem.lattice.is_closed_form or not self.errors or self._is_smoothed:
            return None
        sigma = self.sigma.resample(replace(self.G.grid, size=4 * self.G.grid.size))
        closure = Closure(self.problem, sigma, self.mean_field, self.G)
        return closure.solve(self.mu - self._center)[0]

    def _packed(self) -> Array:
        functions = [self.G, self.weiss] if self.problem.is_ipt else [self.G]
        return np.array([[function.retarded, function.lesser] for function in functions])


def is_smoothed(reader: Reader) -> bool:
    return "steady/is_smoothed" in reader and bool(reader.get("steady/is_smoothed"))


def stored_functions(reader: Reader, grid: SteadyGrid) -> list[SteadyFunction]:
    """G, Σ and the Weiss field in a checkpoint."""
    return [_unpacked(grid, reader.get(f"steady/{name}")) for name in _STORED]


def _unpacked(grid: Any, parts: Array) -> SteadyFunction:
    return wrap(grid, 0, FERMION, {"retarded": parts[0], "lesser": parts[1]}, kind=SteadyFunction)
