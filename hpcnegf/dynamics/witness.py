"""What the functions and objects of a model compute, by which a resumed run recognises them."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.loop import Loop, SelfEnergyError
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.trial import Trial, digest
from hpcnegf.errors import other_model
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import Step
from hpcnegf.greens.slice import distance, magnitude
from hpcnegf.models.fields import is_users
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.sampling import Sampler, sampler
from hpcnegf.parallel import world

_ROUNDING = 1e-9
_BINS, _MOST_PER_BIN, _TIMES_FOR_ALL_POINTS = 500, 40, 12


class Witness:
    """H_k(t) and A(t) up to the planned end; U(t) and Σ as far as the run has come. Collective."""

    def __init__(self, problem: Problem, trial: Trial | None, last: int, end: float) -> None:
        self._problem, self._trial, self._plan = problem, trial, (last, end)
        self._of_lattice: dict[tuple[int, float], dict[str, Array]] = {}

    def save(self, writer: Writer, reached: int, time: float) -> None:
        writer.put("witness/spans", [self._plan, (reached, time)])
        for name, values in self._values(self._plan, (reached, time)).items():
            writer.put(f"witness/{name}", values)

    def require_same(self, reader: Reader) -> None:
        if "witness/spans" not in reader:
            return
        plan, past = ((int(n), t) for n, t in reader.get("witness/spans").tolist())
        for name, values in self._values(plan, past).items():
            stored = reader.get(f"witness/{name}") if f"witness/{name}" in reader else values
            if world().max(int(_differ(stored, values))):
                raise other_model(_IN_WORDS[name.partition("_")[0]])

    def _values(self, plan: tuple[int, float], past: tuple[int, float]) -> dict[str, Array]:
        if plan not in self._of_lattice:
            self._of_lattice[plan] = self._lattice(*plan)
        values = dict(self._of_lattice[plan])
        if callable(self._problem.U):
            values["interaction"] = _binned(sampler(self._problem.interaction), *past)
        for name, given in self._problem.parameters.items():
            if given.is_function:
                values[f"parameter_{name}"] = _binned(sampler(given), *past)
        if self._trial is not None:
            values["sigma"] = np.vstack([self._trial.thermal, self._trial.in_real_time(past[0])])
        return values

    def _lattice(self, last: int, end: float) -> dict[str, Array]:
        lattice, values = traits_of(self._problem.lattice).as_given, {}
        traits, field = traits_of(lattice), lattice.field
        if field is not None and is_users(field):
            shape = field.vector_potential(0.0).shape
            values["field"] = _binned(sampler(field.vector_potential, shape), last, end)
        if (sample := traits.own_hamiltonians()) is not None:
            values["band"] = _binned(sample, last, end)
        if traits.kind in ("hamiltonian", "dispersion"):
            share = world().share(lattice.count)

            def of_share(t: float) -> Any:
                return digest(traits.displaced(t, t / end, share), share.start * lattice.size**2)

            times = end * (np.arange(_TIMES_FOR_ALL_POINTS) + 0.382) / _TIMES_FOR_ALL_POINTS
            sums = world().sum(sampler(of_share)(times))
            values["band_everywhere"] = np.append(sums, lattice.count * traits.reach(0.0))
        return values


_IN_WORDS = {
    "interaction": "U(t)",
    "parameter": "The function for g(t), the order field or the hopping",
    "sigma": "The self-energy",
    "field": "The field's A(t)",
    "band": "The lattice's H(k, t) or dispersion",
}


def require_same_present(loop: Loop, reached: int) -> None:
    """Build the newest Σ again, which also overwrites the self-energy's state. Collective."""
    problem, system, changes = loop.problem, loop.system, [0.0]

    def compare(step: Step) -> dict[str, Any]:
        G, stored = system.G[step], system.sigma[step]
        field, sigma = loop.mean_field(G), loop.sigma(G).hermitian()
        changes.append(distance(sigma, stored) / max(magnitude(stored), 1e-3 * problem.unit**2))
        changes.append(largest(field - system.mean_field[step]) / max(largest(field), problem.unit))
        return {}

    with suppress(SelfEnergyError), warnings.catch_warnings(action="ignore"):
        loop.scheme.values_at(reached, compare)
    # The stored Σ is that of the G before the last pass.
    if world().max(max(changes)) > 1e-3 + 300 * (problem.tolerance or problem.accuracy or np.inf):
        raise other_model("The self-energy or U(t)")


def _binned(sample: Sampler, outputs: int, end: float) -> Array:
    """Sums over short stretches of time, with several samples for each output."""
    per_bin = min(4 * outputs // _BINS + 2, _MOST_PER_BIN)
    times = end * (np.arange(_BINS * per_bin) + 0.382) / (_BINS * per_bin)
    return np.array([digest(sample(part)) for part in times.reshape(_BINS, per_bin)])


def _differ(stored: Array, values: Array) -> bool:
    """Where either could not be computed, there is nothing to compare."""
    if stored.shape != values.shape:
        return True
    return largest(np.nan_to_num(values - stored)) > _ROUNDING * largest(np.nan_to_num(stored))
