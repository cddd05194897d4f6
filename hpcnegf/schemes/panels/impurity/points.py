"""A rank's G_k from the G of an impurity: (1 + G∗Δ − G H_k)∗G_k = G."""

from collections.abc import Sequence

import numpy as np

from hpcnegf.arrays import Array, product
from hpcnegf.greens import matsubara
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.schemes.panels import solvers
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.layout import Rows, to_parts
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.points import PanelPoints
from hpcnegf.schemes.panels.store import PanelStore, Product

_SLAB = 16
"""Functions that are summed at once, so that their copies stay in the cache."""


class ImpurityPoints(PanelPoints):
    """The control sees no `weights`: a strong interaction leaves no returns of a coarse grid."""

    def __init__(
        self,
        G_k: TwoTimeFunction,
        H: TimeFunction,
        local: tuple[PanelStore, PanelStore],
        weights: Array | None,
        outputs: Outputs,
    ) -> None:
        self._G, self._delta = local
        super().__init__(G_k, H, TwoTimeFunction(self._delta), None, outputs)
        self._weights = weights
        self._operators: Array | None = None
        self._held: tuple[Step, Array] | None = None

    def solve(self, steps: Sequence[Step], mu: float) -> None:
        """G holds μ already."""
        G, delta, store = self._G, self._delta, self.store
        if not store.batch:
            return
        axis, initial = axis_of(G.grid), self._H[MATSUBARA][:, None]
        if steps[-1] is MATSUBARA:
            F = axis.convolve(G.matsubara, delta.matsubara, FERMION) - product(G.matsubara, initial)
            matsubara.solve_volterra(G.grid, FERMION, F, G.matsubara, store.matsubara)
            return
        rows, history, levels = G.rows(), delta.settled(), self._levels()
        K = solvers.convolve(
            rows, history, history, solvers.Thermal(axis, FERMION, delta.matsubara)
        )
        kernel = Rows(
            K.spectral - _times_levels(rows.spectral, levels),
            K.lesser - _times_levels(rows.lesser, levels),
            None if rows.mixed is None else K.mixed - _times_levels(rows.mixed, initial),
        )
        thermal = solvers.Thermal(axis, FERMION, store.matsubara)
        if rows.mixed is None:
            self._operators = None
        elif self._operators is None:
            self._operators = solvers.matsubara_operators(thermal)
        thermal = thermal._replace(operators=self._operators)
        solvers.solve_volterra(store.history, thermal, kernel, rows)
        store.rest_on_history()
        store.products = {id(delta): Product(kernel, None)}

    follow = solve

    def partial_sums(self, step: Step) -> Parts:
        weights, history, initial = self._weights, self._history, self._H[MATSUBARA][:, None]
        assert weights is not None
        if step is MATSUBARA:
            first = product(initial, self.store.matsubara)
            both = np.stack([first, product(first, initial)], axis=1)
            return {"matsubara": partial_sums(weights, both)}
        levels = self._levels()
        sums = [None if x is None else np.zeros((2, *x.shape[1:]), complex) for x in self._G.rows()]
        for start in range(0, history.count, _SLAB):
            slab = slice(start, start + _SLAB)
            left = weights[slab, None, None, None] * levels[slab, -NODES:]
            rows, rights = history.rows(history, functions=slab), (levels, levels, initial)
            for total, part, right in zip(sums, rows, rights, strict=True):
                if total is not None:
                    by_node = part.reshape(len(part), NODES, history.size, -1)
                    first = product(left, by_node).reshape(part.shape)
                    total[0] += first.sum(axis=0)
                    total[1] += _times_levels(first, right[slab]).sum(axis=0)
        parts = to_parts(Rows(*sums), history.size, is_batch=True)  # type: ignore[arg-type]
        return {name: part[None] for name, part in parts.items()}

    def _levels(self) -> Array:
        """[k, time, d, d] in the whole window."""
        if self._held is None or self._held[0] is not self.newest:
            count, last = len(self._history.ring.span.times), self.newest.each_node()[-1]
            values = self._H.by_lag(last, count)[:, ::-1]
            self._held = (
                self.newest,
                np.broadcast_to(values, (len(values), count, *values.shape[2:])),
            )
        return self._held[1]


def _times_levels(rows: Array, levels: Array) -> Array:
    """X(t, t′) H_k(t′), for rows [1 or k, q, n] and levels [k, 1 or time, d, d]."""
    size = levels.shape[-1]
    by_time = rows.reshape(*rows.shape[:2], -1, size)
    total = by_time[..., :1] * levels[:, None, :, 0]
    for orbital in range(1, size):
        total += by_time[..., orbital, None] * levels[:, None, :, orbital]
    return total.reshape(len(total), *rows.shape[1:])
