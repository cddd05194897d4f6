"""What a user's self-energy gives for a made-up G, which tells it from others."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import small_scheme
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import Slice, parts_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.self_energy import System, Workspace, overrides, set_up
from hpcnegf.numerics.distributions import FERMION, occupation, thermal_weight

_LAGS, _STEPS = 4, 64


class Trial:
    """Make it before the run's own loop, since it calls `setup` with a system of its own.

    thermal     the results on the imaginary branch
    is_hubbard  whether Σ is that of the Hubbard model, judged by its order U²
    """

    def __init__(self, problem: Problem, h: float) -> None:
        self._problem, self._diagrams, size = problem, problem.diagrams, problem.lattice.size
        scheme = small_scheme(problem, h)
        self._grid, self._U = scheme.grid, TimeFunction(scheme.grid, 0.37 * problem.unit)
        coupled = np.diag(0.6 + np.arange(size)) + 0.3j * (np.tri(size).T - np.tri(size))
        self._levels, self._vectors = np.linalg.eigh(coupled / problem.beta)
        weights = thermal_weight(self._levels, self._grid.tau[:, None], problem.beta, FERMION)
        G = Slice(self._grid, MATSUBARA, matsubara=self._matrices(-weights))
        system = System(problem.lattice, problem.mu, Workspace(scheme))
        system.G[MATSUBARA] = G
        _quietly(lambda: set_up(self._diagrams, system))
        self.is_hubbard = self._is_second_born_for_weak_U(G)
        self.thermal = self._results(G)

    def in_real_time(self, steps: int) -> Array:
        """The results at some of the steps before this one, for a self-energy without state."""
        if overrides(self._diagrams, "setup"):
            return np.zeros((0, len(self.thermal)))
        filled = occupation(self._levels, self._problem.beta)
        phases = np.exp(-0.3j * np.arange(_LAGS)[:, None] * self._levels * self._problem.beta)
        retarded, lesser = self._matrices(-1j * phases), self._matrices(1j * filled * phases)
        rows = []
        for n in np.unique(np.arange(_STEPS) * steps // _STEPS).tolist():
            G = Slice(self._grid, n, retarded=retarded[: n + 1], lesser=lesser[: n + 1])
            rows.append(self._results(G))
        return np.array(rows)

    def _results(self, G: Slice) -> Array:
        """Σ, the time-local part, the extra energy and the seed, each as one pure number."""
        diagrams, U, unit = self._diagrams, self._U, self._problem.unit

        def sigma() -> complex:
            return digest(np.concatenate(list(parts_of(diagrams(G, U)).values()))) / unit**2

        def energy(hook: Callable[[Slice, TimeFunction], ArrayLike]) -> Any:
            return _quietly(lambda: digest(np.asarray(hook(G, U))) / unit)

        hooks = diagrams.time_local, diagrams.extra_energy, lambda G, U: diagrams.seed
        return np.array([_quietly(sigma), *map(energy, hooks)], complex)

    def _is_second_born_for_weak_U(self, G: Slice) -> bool:
        if any(overrides(self._diagrams, hook) for hook in ("time_local", "extra_energy")):
            return False
        U = TimeFunction(self._grid, 1e-6 / self._problem.beta)
        form = traits_of(self._problem.lattice).form
        expected = np.einsum("tii->ti", form.second_born(G, U).matsubara)
        found = _quietly(lambda: np.einsum("tii->ti", self._diagrams(G, U).matsubara) - expected)
        return bool(np.abs(found).max() < 1e-4 * largest(expected))

    def _matrices(self, eigenvalues: Array) -> Array:
        return (self._vectors * eigenvalues[:, None, :]) @ self._vectors.conj().T


def digest(values: Array, first: int = 0) -> Any:
    """A sum with irregular weights. `first` is the place of these values among others."""
    places = first + np.arange(values.size)
    return (values.ravel() * (1 + places * (np.sqrt(5) - 1) / 2 % 1)).sum()


def _quietly(call: Callable[[], Any]) -> Any:
    """NaN if it fails: the run reports what matters of that."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return call()
    return np.nan
