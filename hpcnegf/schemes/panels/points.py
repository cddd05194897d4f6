"""A rank's G_k, as one batch on the panels."""

from collections.abc import Sequence

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.scheme import Points
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.history import RETARDED, joined
from hpcnegf.schemes.panels.kernel import weighted_rows
from hpcnegf.schemes.panels.layout import spread, to_blocks, to_matrix, to_parts
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.returns import Waves
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel

_SLAB = 16


class PanelPoints(Points):
    """Nothing is put off, since the choice of panels and memory rests on them too."""

    def __init__(
        self,
        G: TwoTimeFunction,
        H: TimeFunction,
        kernel: TwoTimeFunction,
        weights: Array | None,
        outputs: Outputs,
    ) -> None:
        self.function, self.weights, self._H, self._kernel = G, weights, H, kernel
        self.store: PanelStore = store_of(G)
        self._history, self._outputs = self.store.history, outputs

    def solve(self, steps: Sequence[Step], mu: float) -> None:
        dyson(self.function, self._H, self._kernel, steps[-1], mu=mu)

    follow = solve

    def partial_sums(self, step: Step) -> Parts:
        history, weights = self._history, self.weights
        assert weights is not None
        if step is MATSUBARA:
            return {"matsubara": partial_sums(weights, self.store.matsubara)}
        tiles = weighted_rows(history.tiles, history.ring.places[-1], weights)
        tiles[-1, RETARDED] -= dagger(tiles[-1, RETARDED])
        mixed = None
        if history.mixed is not None:
            mixed = np.einsum("k,kij->ij", weights, history.mixed[:, -history.height :])[None]
        parts = to_parts(joined(tiles[:, None], mixed), history.size)
        return {name: part[None] for name, part in parts.items()}

    @property
    def newest(self) -> Panel:
        return self._history.ring.span.newest

    def density_matrices(self, step: Panel) -> Array:
        return -1j * measures.equal_time_lesser(self._history)[:, step.rows]

    def collisions(self, kernel: TwoTimeFunction, step: Panel) -> Array:
        history, sigma = self._history, store_of(kernel).rows()
        weights = spread(history.ring.span.causal_weights, history.size)
        left = [weights * sigma.lesser, -weights * sigma.spectral]
        if has_mixed := history.mixed is not None and sigma.mixed is not None:
            blocks = to_blocks(sigma.mixed, history.size)[..., ::-1, :, :]
            left.append(-1j * to_matrix(axis_of(kernel.grid).weigh(blocks)))
        rho = np.zeros((history.count, NODES, history.size, history.size), complex)
        for some in (slice(k, k + _SLAB) for k in range(0, history.count, _SLAB)):
            right = history.rows(history, functions=some)[: 2 + has_mixed]
            for a, b in zip(left, right, strict=True):
                a, b = (x.reshape(len(x), NODES, history.size, -1) for x in (a, b))
                rho[some] -= 1j * a @ dagger(b)
        return rho[:, step.rows]

    def probed_lesser(self, n: int, envelope: Array, W: Array | None = None) -> Array:
        return self._outputs.probed_lesser(self._history, n, envelope, W)

    def probed_retarded(self, n: int, envelope: Array, W: Array) -> Array:
        return self._outputs.probed_lesser(self._history, n, envelope, W, RETARDED)

    def probed_matrices(self, n: int, envelope: Array, some: slice) -> Array:
        d = self._history.size
        by_lag = np.zeros((some.stop - some.start, len(envelope), d * d), complex)
        for tile, lags, factors in self._outputs.probed_tiles(self._history, n, envelope):
            blocks = to_blocks(tile[some], d).reshape(len(by_lag), NODES**2, d * d)
            by_lag[:, lags] += (factors.T @ np.ascontiguousarray(blocks).view(float)).view(complex)
        return by_lag.reshape(len(by_lag), len(envelope), d, d)

    def waves(self, with_phases: bool) -> Waves:
        assert self.weights is not None
        levels = np.linalg.eigvalsh(self._H[self.newest][:, -1]) if with_phases else None
        return Waves(self.weights, levels, measures.damping(self._history))
