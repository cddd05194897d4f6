"""The pseudo-particles in a steady state, as P[greater or lesser, entry, time].

    P^R = [ω − H − Σ^R]⁻¹,      P^< = P^R Σ^< P^A.

The second equation is homogeneous, so each solution is normalised to Tr ρ = 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.slice import parts_of, wrap
from hpcnegf.models.impurity.atom import Atom, mean
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.steady.accuracy import Assessment, halvings_to_reach, tolerance, too_coarse
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.schemes.steady.narrow_lines import NarrowLines

_UNUSABLE = 1e-3
"""A miss of the sum rule."""
_ROUNDING = 1e-15


class SteadySite:
    """`width` is about that of the hybridisation."""

    def __init__(self, atom: Atom, grid: SteadyGrid, width: float) -> None:
        self.atom, self._grid, self._width = atom, grid, width
        self._solvers = [[NarrowLines(grid) for _ in range(n)] for n, _ in atom.distinct.shapes]
        self.solvers = [solver for batch in self._solvers for solver in batch]
        self._reach = 0.0

    def guess(self, H: Array, beta: float) -> Array:
        """The atom with broad lines, which the iteration then narrows."""
        times, H, batches = self._grid.times, self._centred(H), []
        lowest, beta = self.atom.levels(H).min(), min(beta, 3 / self._width)
        for batch in self.atom.blocks.split(H):
            levels, vectors = np.linalg.eigh(batch)
            waves = -1j * np.exp(-1j * levels[:, None] * times[:, None])
            waves *= np.exp(-((self._width * times[:, None]) ** 2) / 2)
            both = np.stack([waves, waves * np.exp(-beta * (levels - lowest))[:, None]], axis=1)
            vectors = vectors[:, None, None]
            batches.append((vectors * both[..., None, :]) @ dagger(vectors))
        return self._normalised(self.atom.blocks.joined(batches))

    def solve(self, H: Array, delta: SteadyFunction, P: Array, may_grow: bool = True) -> Array:
        """One step towards the P of this hybridisation."""
        distinct, H = self.atom.distinct, self._centred(H)
        self._reach = float(np.abs(self.atom.levels(H)).max())
        sigma = self.atom.diagrams.self_energy(parts_of(delta), _parts(P))
        sigmas = distinct.split(np.stack([sigma["retarded"], sigma["lesser"]], axis=1))
        batches = [
            np.array([one.solve(x, own, may_grow) for one, x, own in zip(*batch, strict=True)])
            for batch in zip(self._solvers, distinct.split(H), sigmas, strict=True)
        ]
        return self._normalised(distinct.joined(batches))

    def green(self, P: Array) -> SteadyFunction:
        parts = self.atom.diagrams.green(_parts(P))
        return wrap(self._grid, 0, FERMION, parts, kind=SteadyFunction)

    def observables(self, P: Array, U: float) -> dict[str, Any]:
        return self.atom.observables(1j * P[1, :, 0], U, {})

    @property
    def is_resolved(self) -> bool:
        return all(solver.is_resolved for solver in self.solvers)

    @property
    def noise(self) -> float:
        """What rounding does to the weight of the narrowest line."""
        return _ROUNDING * self._width * self._duration

    def unresolved(self) -> ConvergenceError:
        return ConvergenceError(
            f"The NCA has a line that is too narrow for any grid: by t = {self._duration:.3g} a "
            f"pseudo-particle has not decayed, and it misses its sum rule by {self._lost:.2g}. "
            "Nothing damps a local moment in a cold insulator. Lower beta, add a reservoir with "
            "states at the Fermi level, or propagate the thermal state, which needs no such grid."
        )

    def require_sum_rule(self) -> None:
        if not self.is_resolved:
            raise self.unresolved()
        if self._lost > _UNUSABLE:
            found = self.judged(Assessment(self._grid, 0.0, 0.0))
            raise ConvergenceError(
                f"The NCA's pseudo-particles miss their sum rule. {found.message}"
            )

    def judged(self, found: Assessment) -> Assessment:
        found = replace(found, lost_weight=max(found.lost_weight, self._lost))
        if self._lost <= tolerance(self._grid) or found.halvings:
            return found
        return too_coarse(found, max(halvings_to_reach(self._grid, 3 * self._reach), 1))

    @property
    def _lost(self) -> float:
        return max(solver.lost for solver in self.solvers)

    @property
    def _duration(self) -> float:
        return max(solver.size for solver in self.solvers) * self._grid.h / 2

    def _centred(self, H: Array) -> Array:
        """The zero of their energy is free. This one puts the spectra into the grid's window."""
        unit = self.atom.unit
        return H - (mean(unit, H) / mean(unit, unit) + self._width) * unit

    def _normalised(self, entries: Array) -> Array:
        P = entries.swapaxes(0, 1).copy()
        P[1] /= mean(self.atom.unit, 1j * P[1, :, 0]) or 1.0
        return P


def _parts(P: Array) -> dict[str, Array]:
    return {"retarded": P[0], "lesser": P[1]}
