"""Values between the nodes, on the uniform grid of the outputs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.scheme import Measure
from hpcnegf.greens.slice import Slice, parts_of, wrap
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.grid import UniformGrid
from hpcnegf.schemes.panels.history import LESSER, History
from hpcnegf.schemes.panels.layout import to_blocks
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel, Ring, Span

_SLAB_BYTES = 2**24


class Outputs:
    def __init__(self, settings: Settings, ring: Ring) -> None:
        self._settings, self._ring, self._last = settings, ring, settings.last
        self.reached = self._before = -1
        self._values: dict[Measure, dict[str, Array]] = {}
        # The transform to frequencies interpolates with polynomials of degree 5.
        resolving = (200 * settings.accuracy) ** (1 / 6) / (1.5 * settings.scale)
        widest = min(resolving, settings.needs.finest_lag)
        self.lag_step = settings.interval / math.ceil(settings.interval / widest)

    def time(self, n: int) -> float:
        return min(n * self._settings.interval, self._settings.end)

    def move_on(self, panel: Panel) -> None:
        """The outputs in this panel are ready."""
        self._before, self._values = self.reached, {}
        n = min(int(panel.end / self._settings.interval) + 1, self._last)
        while n > self.reached and self.time(n) > panel.end:
            n -= 1
        self.reached = max(n, self.reached)
        times = [self.time(n) for n in range(self._before + 1, self.reached + 1)]
        self._weights = panel.weights_at(np.array(times))

    def values_at(self, n: int, measure: Measure) -> dict[str, Any]:
        """Each measure is taken once, at the nodes, for all outputs in the panel."""
        if measure not in self._values:
            at_nodes = measure(self._ring.span.newest)
            self._values[measure] = {name: self._between(x) for name, x in at_nodes.items()}
        row = n - self._before - 1
        return {name: values[row] for name, values in self._values[measure].items()}

    def slice_at(self, store: PanelStore, n: Step, spacing: float) -> Slice:
        grid = UniformGrid(store.grid, spacing, self._settings.interval, self._settings.end)
        if n is MATSUBARA:
            return wrap(grid, n, store.statistics, parts_of(store.read(n)))
        time, panels = self.time(n), self._ring.panels
        which = int(np.searchsorted(self._ring.span.edges[1:-1], time))
        memory = min(time - panels[0].start, self._settings.memory_time or math.inf)
        lags = spacing * np.arange(int(memory / spacing + 1e-9) + 1)
        first = panels[which].weights_at(time)
        second = Span(panels[: which + 1]).weights_at(time - lags)
        history, slab = store.settled(), max(_SLAB_BYTES // (32 * (which + 1) * NODES**2), 1)
        found: dict[str, list[Array]] = {"retarded": [], "lesser": [], "mixed": []}
        for start in range(0, max(history.count, 1), slab):
            rows = history.rows(store.conjugate.settled(), which, slice(start, start + slab))
            for name, matrix in zip(found, rows, strict=True):
                if matrix is not None:
                    row = np.einsum("i,kijab->kabj", first, to_blocks(matrix, store.size))
                    found[name].append(
                        np.moveaxis(row if name == "mixed" else row @ second.T, -1, 1)
                    )
        functions = 0 if store.batch is None else slice(None)
        parts = {name: np.concatenate(part)[functions] for name, part in found.items() if part}
        return wrap(grid, n, store.statistics, parts)

    def probed_lesser(
        self, history: History, n: int, envelope: Array, W: Array | None, component: int = LESSER
    ) -> Array:
        by_lag = np.zeros((history.count, len(envelope)), complex)
        for tile, lags, factors in self.probed_tiles(history, n, envelope, component):
            blocks = to_blocks(tile, history.size)
            traces = np.einsum("kijaa->kij", blocks) if W is None else np.tensordot(blocks, W, 2)
            traces = traces.reshape(history.count, NODES**2)
            by_lag[:, lags] += traces.real @ factors + 1j * (traces.imag @ factors)
        return by_lag

    def probed_tiles(
        self, history: History, n: int, envelope: Array, component: int = LESSER
    ) -> Iterator[tuple[Array, slice, Array]]:
        """Each tile under the probe, with its lags and the weights [(i, j), lag]."""
        span, count = self._ring.span, len(envelope)
        times = self.time(n) - self.lag_step * np.arange(count)[::-1]
        weights = (envelope[:, None] * span.weights_at(times)).reshape(count, -1, NODES)
        covered = [np.flatnonzero(weights[:, i].any(axis=1)) for i in range(len(span.panels))]
        for i, later in enumerate(covered):
            for j, earlier in enumerate(covered[: i + 1]):
                if len(later) and len(earlier):
                    lags, factors = _correlation(weights[:, i], later, weights[:, j], earlier)
                    tile = history.tile(i, j)[:, component]
                    is_half = i == j and component != LESSER
                    yield tile - dagger(tile) if is_half else tile, lags, factors

    def _between(self, values: Array) -> Array:
        values = np.asarray(values)
        flat = self._weights @ values.reshape(NODES, -1)
        return flat.reshape(len(flat), *values.shape[1:])


def _correlation(first: Array, later: Array, second: Array, earlier: Array) -> tuple[slice, Array]:
    """[(i, j), lag]: Σ_t first[t, i] second[t − lag, j], which are zero outside the given t."""
    lags = slice(max(later[0] - earlier[-1], 0), later[-1] - earlier[0] + 1)
    padded = np.pad(second, [(len(second), 0), (0, 0)])
    windows = sliding_window_view(padded, later[-1] - later[0] + 1, axis=0)
    shifted = windows[len(second) + later[0] - np.arange(lags.start, lags.stop)]
    return lags, (shifted @ first[later[0] : later[-1] + 1]).transpose(2, 1, 0).reshape(
        NODES**2, -1
    )
