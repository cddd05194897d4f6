"""A rank's G_k as wave functions ψ_n(t), with the thermal occupations f_n:

    G^<(t, t′) = i Σ_n f_n ψ_n(t) ψ_n(t′)†,      i ∂ψ/∂t = (H − μ) ψ.

The panels are solved by the same collocation as a Dyson equation, which is unitary at the edges.
"""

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
from hpcnegf.numerics.distributions import FERMION, occupation, thermal_weight
from hpcnegf.parallel.threads import share_out
from hpcnegf.schemes.panels.gauss import COLLOCATION, FROM_START, NODES, TO_END, roughness
from hpcnegf.schemes.panels.layout import Rows, to_parts
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.timeline import Panel

_SLAB = 2**15
"""Numbers that are worked on at once, so that they stay in the cache."""


class UnitaryPoints(Points):
    """They keep the newest panel, and older ones only for a probe that reaches `memory` back."""

    def __init__(
        self,
        count: int,
        H: TimeFunction,
        weights: Array | None,
        outputs: Outputs,
        memory: float = 0.0,
    ) -> None:
        self.weights, self._H, self._outputs, self._memory = weights, H, outputs, memory
        self._grid, self._count, self._size = H.grid, count, H.size
        self._levels = np.zeros((count, H.size))
        """Of the initial state, from μ."""
        self._edge = np.zeros((count, H.size, H.size), complex)
        """[k, orbital, n], where the newest panel starts."""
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
            at_end = np.einsum("i,kian->kan", TO_END, self._held[-1][1])
            self._edge = FROM_START * self._edge + at_end
        self._held = [old for old in self._held if old[0].end > panel.start - self._memory]
        exponents = 1j * panel.length * (self._H[panel] - mu * np.eye(self._size))
        self._held.append((panel, _collocated(exponents, self._edge)))
        self._rho = None
        return None

    follow = solve

    def partial_sums(self, step: Step) -> Parts:
        assert self.weights is not None
        d, grid = self._size, self._grid
        if step is MATSUBARA:
            total = np.zeros((len(grid.tau), d * d), complex)
            for some in _slabs(self._count, d * len(grid.tau)):
                factors = thermal_weight(
                    self._levels[some].ravel(), grid.tau[:, None], grid.beta, FERMION
                )
                V = self._edge[some]
                projectors = np.einsum("k,kan,kbn->knab", self.weights[some], V, V.conj())
                total -= factors @ projectors.reshape(-1, d * d)
            return {"matsubara": total.reshape(1, -1, d, d)}
        spectral, lesser = np.zeros((2, 1, NODES * d, NODES * d), complex)
        for some in _slabs(self._count, NODES * d * d):
            waves = self._held[-1][1][some].transpose(1, 2, 0, 3).reshape(NODES * d, -1)
            adjoint = dagger(waves) * self.weights[some].repeat(d)[:, None]
            spectral -= 1j * (waves @ adjoint)
            lesser += 1j * (waves @ (self._filled(some).reshape(-1, 1) * adjoint))
        return {name: x[None] for name, x in to_parts(Rows(spectral, lesser, None), d).items()}

    @property
    def behind(self) -> int:
        return 0

    def catch_up(self) -> None:
        pass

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
        both = self._held[-1][1], self.density_matrices(self.newest)
        return max(roughness(x.reshape(self._count, NODES, self._size**2)) for x in both)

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
        for part in _slabs(len(filled), weights.shape[1] * d * d // 16):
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
        writer.put_rows(f"{name}/edge", (d, d), complex, lambda a, b: self._edge[a:b])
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

        for part, target in (("levels", self._levels), ("edge", self._edge), ("waves", waves)):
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
            self._diagonalised, self._edge = (H, levels), vectors.astype(complex)
        self._levels = self._diagonalised[1] - mu

    def _filled(self, some: slice = slice(None)) -> Array:
        return occupation(self._levels[some], self._grid.beta)


def _collocated(exponents: Array, edge: Array) -> Array:
    """ψ at the nodes, for ψ′ = −exponents·ψ on a panel of length 1."""
    count, _, d, _ = exponents.shape
    q, nodes = NODES * d, np.arange(NODES)
    derivative = np.kron(COLLOCATION, np.eye(d)).astype(complex).reshape(NODES, d, NODES, d)
    found = np.empty(exponents.shape, complex)

    def work(start: int, stop: int) -> None:
        for some in _slabs(stop, q * q, start):
            operator = np.repeat(derivative[None], some.stop - some.start, axis=0)
            operator[:, nodes, :, nodes] += exponents[some].swapaxes(0, 1)
            entry = COLLOCATION.sum(axis=1)[:, None, None] * edge[some, None]
            solved = np.linalg.solve(operator.reshape(-1, q, q), entry.reshape(-1, q, d))
            found[some] = solved.reshape(entry.shape)

    share_out(count, work, multiplications=2 * count * q**3)
    return found


def _summed_over_states(waves: Array, filled: Array) -> Array:
    """Σ_n f_n ψ_n ψ_n†, for waves[k, any, orbital, n]."""
    return (waves * filled[:, None, None]) @ dagger(waves)


def _slabs(stop: int, each: int, start: int = 0) -> list[slice]:
    step = _SLAB // max(each, 1) + 1
    return [slice(k, min(k + step, stop)) for k in range(start, stop, step)]
