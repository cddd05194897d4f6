"""Judging a panel whose kernels depend on momentum. The local parts are judged as in any run."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import ConvergenceError
from hpcnegf.parallel import world
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.control import FEWEST_PANELS, Control
from hpcnegf.schemes.panels.history import LESSER, RETARDED
from hpcnegf.schemes.panels.layout import spread, to_blocks
from hpcnegf.schemes.panels.measures import Tail
from hpcnegf.schemes.panels.momenta.store import MomentumStore
from hpcnegf.schemes.panels.stretch import Front, PanelStretch
from hpcnegf.schemes.panels.timeline import Panel

_ERROR_PER_CHANGE = 0.25
"""What is left of the error of the ρ_k after a pass, over their change in it."""
_PANELS_FOR_ROWS = 3
"""The copies of the newest rows take as much room as so many more panels."""


class MomentumControl(Control):
    def _tail(self, panels: range) -> Tail:
        local, points, unit = super()._tail(panels), self.points.store, self._settings.energy_unit
        assert isinstance(points, MomentumStore) and points.product is not None
        zone, lasting = points.grid.zone, [0.0]
        for store in self._stores:
            if isinstance(store, MomentumStore) and store.product is not None:
                shares = _shares(store, panels)
                size = largest(zone.mean(measures.equal_time_lesser(store.history)))
                coupling = measures.WEAK_COUPLING * unit if store.product.metric is None else 1.0
                lasting.append(coupling * largest(zone.mean(shares)) / max(size, 1.0))
            if store is points:
                changes = np.einsum("kiiab->kiab", to_blocks(shares + dagger(shares), store.size))
                rates = np.abs(changes).max(axis=(1, 2, 3))
        G = self._stores[0]
        rate = measures.turnover(G.history, panels, unit)
        lifetimes = measures.recovery_times(points.history)
        resolved = Tail(
            max(lasting) * rate * measures.sensitivity(G.history, G.rows()),
            largest(rates),
            largest(rates * np.minimum(lifetimes, self._settings.end)),
            local.kernel,
            max(largest(points.history.tile(-1, panel)) for panel in panels),
        )
        return Tail(*np.maximum(local, resolved).tolist())

    def _choose_memory(self, first: range, oldest: Tail, younger: Tail) -> None:
        """The tail to report is that of the Σ_k, which can be far longer than that of their sum."""
        super()._choose_memory(first, oldest, younger)
        points = self.points.store
        assert isinstance(points, MomentumStore) and points.product is not None
        if not self._ring.starts_at_zero:
            kernel, newest = points.product.kernel, range(len(self._ring.panels))[-1:]
            tail, peak = world().max([measures.modulus(kernel, x) for x in (first, newest)])
            self.kernel_tail = float(tail / (peak or 1.0))

    def _most_panels(self) -> int:
        return max(super()._most_panels() - _PANELS_FOR_ROWS, FEWEST_PANELS)


class MomentumStretch(PanelStretch):
    """It begins from a guess for Σ_k, and ends when each ρ_k has settled as well as their sum."""

    def __init__(self, front: Front, panel: Panel, instability: Callable[[], str | None]) -> None:
        super().__init__(front, panel)
        self._instability = instability

    def close(self) -> bool:
        """The χ of a rejected panel says nothing."""
        if (is_accepted := super().close()) and (doubt := self._instability()):
            raise ConvergenceError(doubt)
        return is_accepted

    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        solve()
        self._guessed, G = {}, self._front.G
        self.slices, self._rows = [G[self._panel]], G.rows()
        self._densities = self._control.points.density_matrices(self._panel)

    def has_converged(self) -> bool:
        panel, before = self._panel, self._densities
        self._densities = self._control.points.density_matrices(panel)
        if not super().has_converged():
            return False
        if self._error is None:
            return True
        change = float(world().max(largest(self._densities - before)))
        self._error = max(self._error, _ERROR_PER_CHANGE * change)
        if (
            self._error > self._control.budget.residual(panel.start, panel.length)
            and change > 1e-13
        ):
            self._error = None
        return self._error is not None


def _shares(store: MomentumStore, panels: range) -> Array:
    """[k, q, q]: what these panels add to the lesser memory integral on the newest one."""
    assert store.product is not None
    history, kernel, q = store.history, store.product.kernel, store.history.height
    weights = spread(history.ring.span.weights, history.size)
    total = np.zeros((history.count, q, q), complex)
    for panel in panels:
        times, tile = slice(panel * q, (panel + 1) * q), history.tile(-1, panel)
        total += (weights[times] * kernel.lesser[..., times]) @ dagger(tile[:, RETARDED])
        total -= (weights[times] * kernel.spectral[..., times]) @ dagger(tile[:, LESSER])
    return total
