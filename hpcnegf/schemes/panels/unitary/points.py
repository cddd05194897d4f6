"""A rank's G_k as wave functions ψ_n(t), with the thermal occupations f_n:

G^<(t, t′) = i Σ_n f_n ψ_n(t) ψ_n(t′)†,      i ∂ψ/∂t = (H − μ) ψ.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NoReturn, Self

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.scheme import Points
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.numerics import two_by_two
from hpcnegf.numerics.distributions import FERMION, occupation, thermal_weight
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.layout import lag_order
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.timeline import Panel
from hpcnegf.schemes.panels.unitary.evolution import Evolution, roughness, slabs

_SHARE = 0.1
"""Of the accuracy, for the end of the series on all panels together."""


class UnitaryPoints(Points):
    """They keep the newest panel, and older ones only for a probe that reaches `memory` back."""

    def __init__(
        self,
        count: int,
        H: TimeFunction,
        weights: Array | None,
        outputs: Outputs,
        settings: Settings,
        memory: float = 0.0,
    ) -> None:
        self.weights, self._H, self._outputs, self._memory = weights, H, outputs, memory
        self._grid, self._count, self._size = H.grid, count, H.size
        self._levels = np.zeros((count, H.size))
        """Of the initial state, from μ."""
        self._start = self._end = np.zeros((count, H.size, H.size), complex)
        """ψ[k, orbital, n] at the edges of the newest panel."""
        self._evolution, self._roughness, self._settings = Evolution(), 0.0, settings
        self._held: list[tuple[Panel, Array]] = []
        """ψ[k, node, orbital, n] on each panel."""
        self._rho: Array | None = None
        self._diagonalised: tuple[Array, Array] | None = None

    @property
    def state(self) -> Self:
        return self

    def solve(self, steps: Sequence[Step], mu: float) -> None:
        if (panel := steps[-1]) is MATSUBARA:
            return self._thermalise(mu)
        if self._held and self._held[-1][0].number == panel.number:
            del self._held[-1]
        elif self._held:
            self._start = self._end
        self._held = [old for old in self._held if old[0].end > panel.start - self._memory]
        tolerance = max(
            _SHARE * min(panel.length / self._settings.end, 0.01) * self._settings.accuracy, 1e-15
        )
        waves, self._end, self._roughness = self._evolution.solve(
            self._H[panel], mu, self._start, panel.length, tolerance
        )
        self._held.append((panel, waves))
        self._rho = None
        return None

    follow = solve

    def partial_sums(self, step: Step) -> Parts:
        assert self.weights is not None
        d, grid = self._size, self._grid
        if step is MATSUBARA:
            total = np.zeros((len(grid.tau), d * d), complex)
            for some in slabs(self._count, d * len(grid.tau)):
                factors = thermal_weight(
                    self._levels[some].ravel(), grid.tau[:, None], grid.beta, FERMION
                )
                V = self._start[some]
                projectors = np.einsum("k,kan,kbn->knab", self.weights[some], V, V.conj())
                total -= factors @ projectors.reshape(-1, d * d)
            return {"matsubara": total.reshape(1, -1, d, d)}
        # Only equal times are ever read. The others are filled smoothly, for the guess.
        rho = np.tensordot(self.weights, self.density_matrices(step), 1)
        others = rho[lag_order(1)]
        unit = self.weights.sum() * np.broadcast_to(np.eye(d), others.shape)
        return {"retarded": -1j * unit[None], "lesser": 0.5j * (rho[:, None] + others)[None]}

    @property
    def newest(self) -> Panel:
        return self._held[-1][0]

    def density_matrices(self, step: Panel) -> Array:
        if self._rho is None:
            self._rho = _summed_over_states(self._held[-1][1], self._filled())
        return self._rho[:, step.rows]

    def collisions(self, kernel: TwoTimeFunction, step: Step) -> Array:
        return np.zeros(())

    def roughness(self) -> float:
        """Also of what is interpolated: ρ, or for a probe the wave functions."""
        shown = self._held[-1][1] if self._memory else self.density_matrices(self.newest)
        return float(np.max([self._roughness, roughness(shown)]))

    def probed_lesser(self, n: int, envelope: Array, W: Array | None = None) -> NoReturn:
        raise NotImplementedError("Wave functions give `probed_spectra` directly.")

    def probed_spectra(
        self, n: int, envelope: Array, step: float, omega: Array, some: slice
    ) -> Array:
        lags = step * np.arange(len(envelope))[::-1]
        times, waves = self._outputs.time(n) - lags, envelope * np.exp(-1j * np.outer(omega, lags))
        which = np.searchsorted([panel.start for panel, _ in self._held[1:]], times, side="right")
        weights = np.concatenate(
            [
                waves[:, which == i] @ panel.weights_at(times[which == i])
                for i, (panel, _) in enumerate(self._held)
            ],
            axis=1,
        )
        d, filled = self._size, self._filled(some)
        found = np.empty((len(filled), len(omega), d, d), complex)
        for part in slabs(len(filled), weights.shape[1] * d * d // 32):
            psi = np.concatenate([values[some][part] for _, values in self._held], axis=1)
            by_node = psi.reshape(len(psi), -1, d * d).swapaxes(0, 1).reshape(psi.shape[1], -1)
            amplitudes = (weights @ by_node).reshape(len(omega), -1, d, d).swapaxes(0, 1)
            found[part] = _summed_over_states(amplitudes, filled[part])
        return found

    def save(self, writer: Writer, name: str) -> None:
        panels = [panel for panel, _ in self._held]
        writer.put(f"{name}/newest", panels[-1].number)
        writer.put(f"{name}/edges", [panels[0].start, *(panel.end for panel in panels)])
        d = self._size
        writer.put_rows(f"{name}/levels", (d,), float, lambda a, b: self._levels[a:b])
        writer.put_rows(f"{name}/edge", (d, d), complex, lambda a, b: self._end[a:b])
        writer.put_rows(
            f"{name}/waves",
            (len(panels), NODES, d, d),
            complex,
            lambda a, b: np.stack([values[a:b] for _, values in self._held], axis=1),
        )

    def load(self, reader: Reader, name: str) -> None:
        edges, d = reader.get(f"{name}/edges").tolist(), self._size
        first = int(reader.get(f"{name}/newest")) - len(edges) + 2
        waves = np.empty((self._count, len(edges) - 1, NODES, d, d), complex)

        def fill(part: str, target: Array) -> None:
            reader.get_rows(
                f"{name}/{part}", lambda k, rows: np.copyto(target[k : k + len(rows)], rows)
            )

        for part, target in (("levels", self._levels), ("edge", self._end), ("waves", waves)):
            fill(part, target)
        panels = (Panel(first + i, *ends) for i, ends in enumerate(pairwise(edges)))
        self._held, self._rho = (
            [(panel, waves[:, i].copy()) for i, panel in enumerate(panels)],
            None,
        )

    def _thermalise(self, mu: float) -> None:
        H = self._H[MATSUBARA]
        if self._diagonalised is None or not np.array_equal(H, self._diagonalised[0]):
            levels, vectors = np.linalg.eigh(H)
            self._diagonalised, self._start = (H, levels), vectors.astype(complex)
        self._levels = self._diagonalised[1] - mu

    def _filled(self, some: slice = slice(None)) -> Array:
        return occupation(self._levels[some], self._grid.beta)


def _summed_over_states(waves: Array, filled: Array) -> Array:
    """Σ_n f_n ψ_n ψ_n†, for waves[k, any, orbital, n]."""
    found = np.empty(waves.shape, complex)
    for k in slabs(len(waves), math.prod(waves.shape[1:])):
        scaled = waves[k] * np.sqrt(filled[k, None, None])
        found[k] = two_by_two.times(scaled, dagger(scaled))
    return found
