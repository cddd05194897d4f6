"""Reading the panels in a checkpoint at any times."""

from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.record import Record, Stored, interpolated
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.history import LESSER, RETARDED, History
from hpcnegf.schemes.panels.layout import for_orbitals, to_blocks
from hpcnegf.schemes.panels.timeline import Panel, Ring


def past_panels(edges: Array) -> list[Panel]:
    """Their numbers end with −1."""
    pairs = pairwise(edges.tolist())
    return [Panel(number, *ends) for number, ends in enumerate(pairs, 1 - len(edges))]


class PanelRecord(Record):
    """`chose_memory` says that its run kept as much of the past as its accuracy needed."""

    def __init__(self, checkpoint: Reader, chose_memory: bool) -> None:
        super().__init__(checkpoint)
        edges = checkpoint.get("panels/window")
        self.edges, self.chose_memory = edges - edges[-1], chose_memory
        self.duration, self.spacing = -float(self.edges[0]), float(np.diff(edges).min()) / NODES
        self.is_whole = bool(checkpoint.get("panels/starts_at_zero"))
        self._ring = Ring()
        self._ring.restore(past_panels(self.edges), self.is_whole)

    def square(self, stored: Stored, name: str, ages: Array) -> Array:
        return self._values(stored, name, ages, ages)

    def time_function(self, name: str, ages: Array) -> Array | None:
        values = self.checkpoint.get(f"{name}/values")
        return self._between(np.concatenate(values), ages) if len(values) else None

    def interaction(self, ages: Array) -> Array:
        return self._between(self.checkpoint.get("U_by_lag")[-2:0:-1], ages)

    def newest_row(self, name: str) -> Array:
        lags = np.linspace(0, self.duration, 2 * len(self._ring.span.times))
        return self._values(lambda path: self.checkpoint.get(path)[0], name, lags[:1], lags)[:, 0]

    def axis(self) -> tuple[float, Array]:
        return float(self.checkpoint.get("cutoff")), self.checkpoint.get("lehmann_nodes")

    def _values(self, stored: Stored, name: str, first: Array, second: Array) -> Array:
        own, mirror = self._history(stored, name), self.mirror_of(name)
        conjugate = own if mirror == name else self._history(stored, mirror)
        square = np.concatenate([own.square(part, conjugate) for part in (RETARDED, LESSER)])
        left, right = (for_orbitals(self._weights(ages), own.size) for ages in (first, second))
        return to_blocks(left @ square @ right.T, own.size)

    def _history(self, stored: Stored, name: str) -> History:
        tiles = stored(f"{name}/tiles")
        history = History(self._ring, 1, tiles.shape[-1] // NODES)
        history.tiles = tiles[:, None]
        return history

    def _between(self, at_nodes: Array, ages: Array) -> Array:
        return interpolated(lambda values: np.tensordot(self._weights(ages), values, 1), at_nodes)

    def _weights(self, ages: Array) -> Array:
        return self._ring.span.weights_at(-np.minimum(ages, self.duration))
