"""The pseudo-particles in a steady state, as P[greater or lesser, entry, time].

    P^R = [ω − H − Σ^R]⁻¹,      P^< = P^R Σ^< P^A.

The second equation is homogeneous, so each solution is normalised to Tr ρ = 1. It fills a line
by the ratio of two rates, which are too small to be known in a cold insulator. So in equilibrium
the narrowest lines get Boltzmann's weights instead.
"""

import math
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
_ROUNDING, _OF_PHASES, _NOISIEST = 1e-15, 1e-11, 1e-5
_THERMAL = 1e-2
"""The width of a line, in that of the hybridisation."""
_LEAST_SHARE = 0.2
"""Of the probability, for the normalisation to tell what the lines hold."""


class SteadySite:
    """`width` is about that of the hybridisation. `beta` is given if that is thermal, at μ."""

    def __init__(
        self, atom: Atom, grid: SteadyGrid, width: float, beta: float | None = None
    ) -> None:
        self.atom, self._grid, self._width, self._beta = atom, grid, width, beta
        self.noise = 0.0
        """What rounding has done to the weights of the lines."""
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
        P = distinct.joined(batches)
        self.noise = self._rounding(self._fill_thermally(P))
        return self._normalised(P)

    def green(self, P: Array) -> SteadyFunction:
        parts = self.atom.diagrams.green(_parts(P))
        return wrap(self._grid, 0, FERMION, parts, kind=SteadyFunction)

    def observables(self, P: Array, U: float) -> dict[str, Any]:
        return self.atom.observables(1j * P[1, :, 0], U, {})

    @property
    def is_resolved(self) -> bool:
        return self.noise < _NOISIEST and all(solver.is_resolved for solver in self.solvers)

    def unresolved(self) -> ConvergenceError:
        return ConvergenceError(
            "The NCA has lines that are too narrow for this grid: its pseudo-particles miss their "
            f"sum rule by {self._lost:.2g}, and their weights are uncertain by {self.noise:.1g}. "
            "Nothing damps a local moment in a cold insulator. Take a longer grid, lower beta, add "
            "a reservoir with states at the Fermi level, or propagate the thermal state."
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

    def _rounding(self, thermal: float) -> float:
        """Lines that are narrower than `thermal` are not filled by their rates."""
        poles = [pole for solver in self.solvers for pole in solver.poles]
        widths = [max(-x.z.imag, 1e-300) for x in poles if -x.z.imag >= thermal]
        widths += [2 / (solver.size * self._grid.h) for solver in self.solvers]
        taken_off = max((abs(x.amplitudes[1]) for x in poles), default=0.0)
        return _ROUNDING * self._width / min(widths) + _OF_PHASES * taken_off

    def _fill_thermally(self, P: Array) -> float:
        """In place, for P[entry, component, time]. It returns the width up to which it has."""
        widest, distinct = _THERMAL * self._width, self.atom.distinct
        lines = [[x for x in one.poles if -x.z.imag < widest] for one in self._solvers[0]]
        if self._beta is None or not any(lines):
            return -math.inf
        lowest = min(x.z.real for own in lines for x in own)
        batches = [np.zeros((n, *P.shape[1:], d, d), complex) for n, d in distinct.shapes]
        for block, own in zip(batches[0], lines, strict=True):
            for line in own:
                greater, lesser = line.wave(self._grid.times)
                block[..., 0, 0] += np.exp(-self._beta * (line.z - lowest)) * greater, lesser
        thermal, by_rates = distinct.joined(batches).swapaxes(0, 1)
        rest = P[:, 1] - by_rates
        share = 1 - mean(self.atom.unit, 1j * rest[:, 0])
        if share < _LEAST_SHARE:
            return -math.inf
        P[:, 1] = rest + share / mean(self.atom.unit, 1j * thermal[:, 0]) * thermal
        return widest

    def _centred(self, H: Array) -> Array:
        """The zero of their energy is free. This one puts the spectra into the grid's window."""
        unit = self.atom.unit
        return H - (mean(unit, H) / mean(unit, unit) + self._width) * unit

    def _normalised(self, entries: Array) -> Array:
        P = entries.swapaxes(0, 1).copy()
        # With its sign, P^< → −P^< in the states of odd N would give a second solution.
        P[1] /= abs(mean(self.atom.unit, 1j * P[1, :, 0])) or 1.0
        return P


def _parts(P: Array) -> dict[str, Array]:
    return {"retarded": P[0], "lesser": P[1]}
