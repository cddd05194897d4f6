"""The panels before t = 0, in a run that starts from another.

Those of a run on panels are taken over as they are, with its imaginary branch if that is still in
reach. Any other past is sampled at the nodes, and at t = 0 for the edge.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.record import Decay, Record, Stored
from hpcnegf.greens.scheme import Past
from hpcnegf.greens.slice import Slice, partner_of, parts_of
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.interpolation import polynomial
from hpcnegf.schemes.panels.control import FEWEST_PANELS
from hpcnegf.schemes.panels.gauss import NODES, THETA, roughness
from hpcnegf.schemes.panels.grid import NodeValues
from hpcnegf.schemes.panels.history import LESSER, RETARDED, History
from hpcnegf.schemes.panels.layout import Rows, spread, to_matrix
from hpcnegf.schemes.panels.measures import aliasing_of
from hpcnegf.schemes.panels.record import PanelRecord, past_panels
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Ring, Span

LAG_STEP = 0.05
"""Over the energy scale: the spacing from which a steady function is interpolated."""
_MARGIN = 0.8
"""Times the length of a first panel, since a panel of the past is never tried again."""
_WIDEST_PHASE = 26.0
"""The nodes integrate a wave to 1e-10 if it turns by no more than this in a panel."""
_NEGLIGIBLE = 0.01
"""Times the accuracy."""


def past_edges(
    origin: Record | Decay, settings: Settings, length: float, allowed: float, most: int = 2**62
) -> Array:
    """Ascending to 0, for panels of up to this `length` and roughness. There is room for `most`."""
    if isinstance(origin, PanelRecord):
        if (count := len(origin.edges) - 1) > most:
            raise InputError(
                f"The run to start from holds {count} panels, but this one has room for only "
                f"{most}. Give it more nodes or more memory."
            )
        return origin.edges
    length = min(_MARGIN * length, _WIDEST_PHASE / (settings.scale + settings.reservoir_edge))
    memory = settings.memory_time or math.inf
    if isinstance(origin, Decay):
        reach = _reach(origin, settings) if memory == math.inf else memory
        count = min(max(math.ceil(reach / length), FEWEST_PANELS), most - 1)
        return length * np.arange(-count, 1)
    reach = min(origin.duration, memory)
    edges = np.linspace(-reach, 0, math.ceil(reach / length) + 1)
    while len(middles := _middles_of_rough_panels(origin, edges, settings.scale, allowed)):
        edges = np.sort(np.append(edges, middles))
    return edges[-most:]


def fill_stationary(store: PanelStore, values: Slice) -> None:
    """From a slice at equal lags, into panels of equal length."""
    _fill_by_lag(store.history, values)
    if partner_of(values) is not None:
        store.partner = store.copy()
        _fill_by_lag(store.partner.history, values.conjugate)
    store.rest_on_history()


def repeat_newest(store: PanelStore) -> None:
    """The newest panel's rows for all older ones, which are as long."""
    history = store.settled()
    places = history.ring.places
    for panel in range(len(places) - 1):
        history.tiles[places[panel, : panel + 1]] = history.tiles[places[-1, -panel - 1 :]]
    if store.partner is not None:
        repeat_newest(store.partner)


def node_values(function: TimeFunction) -> NodeValues:
    values = values_of(function)
    assert isinstance(values, NodeValues)
    return values


class SampledPast(Past):
    """From a run in another scheme."""

    def __init__(self, record: Record, settings: Settings, ring: Ring) -> None:
        self._record, self._settings, self._ring = record, settings, ring

    def edge(self, names: Sequence[str]) -> tuple[str, float]:
        record, memory = self._record, self._settings.memory_time or math.inf
        is_enough = record.is_whole or record.duration >= memory * (1 - 1e-9)
        return f"{record.duration:.3g} in time", 0.0 if is_enough else record.tail(names)

    def interaction(self) -> Array:
        return self._record.interaction(-self._ring.span.times[::-1])

    def fill(self, function: TwoTimeFunction, file: Any, name: str, indices: Array) -> None:
        store = store_of(function)
        self._sample(store.history, file, name, indices)
        if (mirror := self._record.mirror_of(name)) != name:
            store.partner = store.copy()
            self._sample(store.partner.history, file, mirror, indices)
        store.rest_on_history()

    def fill_time_function(self, function: TimeFunction, name: str) -> None:
        if (values := self._record.time_function(name, -self._ring.span.times)) is not None:
            node_values(function).fill(values)

    def _sample(self, history: History, file: Any, name: str, indices: Array) -> None:
        panels, q = len(self._ring.panels), history.height
        ages, (first, second) = np.append(-self._ring.span.times, 0.0), np.tril_indices(panels)
        history.edge = edge = history.empty_edge(panels)
        for k, index in enumerate(indices):
            square = self._record.square(_one_of(file, index), name, ages)
            tiles = to_matrix(square[:, :-1, :-1]).reshape(2, panels, q, panels, q)
            history.tiles[self._ring.places[first, second], k] = tiles[:, first, :, second]
            edge.row[k], edge.corner[k] = to_matrix(square[:, -1:, :-1]), square[LESSER, -1, -1]
        _make_causal(history)


class AdoptedPast(SampledPast):
    """From a run on panels."""

    _record: PanelRecord

    def edge(self, names: Sequence[str]) -> tuple[str, float]:
        held, tail = super().edge(names)
        return held, 0.0 if self._record.chose_memory else tail

    def interaction(self) -> Array:
        return self._record.checkpoint.get("U_by_lag")[1:]

    def fill(self, function: TwoTimeFunction, file: Any, name: str, indices: Array) -> None:
        store_of(function).load(_Picked(self._record.checkpoint, file, indices), name)

    def fill_time_function(self, function: TimeFunction, name: str) -> None:
        node_values(function).load(self._record.checkpoint, name)


class _Picked:
    """A Reader whose rows are the stored ones with these indices."""

    def __init__(self, checkpoint: Reader, file: Any, indices: Array) -> None:
        self._checkpoint, self._file, self._indices = checkpoint, file, indices

    def __contains__(self, name: str) -> bool:
        return name in self._checkpoint

    def get(self, name: str) -> Array:
        return self._checkpoint.get(name)

    def get_rows(self, name: str, put: Callable[[int, Array], None]) -> None:
        stored = self._file[name]
        for position, index in enumerate(self._indices):
            put(position, stored[index : index + 1])


def _one_of(file: Any, index: int) -> Stored:
    return lambda path: file[path][index]


def _reach(decay: Decay, settings: Settings) -> float:
    """The lag beyond which Σ and a hybridisation are negligible, and the outputs need nothing."""

    def last_above(moduli: Array, level: float) -> float:
        return float(decay.lags[moduli > level].max(initial=0.0))

    kernel = decay.self_energy / settings.energy_unit**2 + decay.green**2
    needs, accuracy = settings.needs, settings.accuracy
    return max(
        last_above(kernel, _NEGLIGIBLE * accuracy),
        min(last_above(decay.green, accuracy), needs.spectral_memory),
        last_above(decay.green, accuracy) if needs.whole_rows else 0.0,
        needs.least_memory,
    )


def _middles_of_rough_panels(record: Record, edges: Array, scale: float, allowed: float) -> Array:
    """Panels are halved, as in a pulse, until their nodes are as dense as the record's times."""
    span, middles = Span(past_panels(edges)), []
    G, sigma = (record.single_square(name, -span.times) for name in ("local", "sigma"))
    U = record.interaction(-span.times)[:, None]
    for number, panel in enumerate(span.panels):
        own = slice(number * NODES, (number + 1) * NODES)
        spectral, lesser = to_matrix(sigma[:, None, own, own])
        found = max(
            roughness(G[:, own, own].reshape(2, NODES, -1)),
            roughness(np.einsum("iiab->iab", G[LESSER, own, own]).reshape(NODES, -1)),
            roughness(U[own] / scale),
            aliasing_of(Rows(spectral, lesser, None), panel.length),
        )
        if found > allowed and panel.length > NODES * record.spacing:
            middles.append((panel.start + panel.end) / 2)
    return np.array(middles)


def _fill_by_lag(history: History, values: Slice) -> None:
    ring, q, size = history.ring, history.height, history.size
    panels, times = len(ring.panels), ring.span.times
    lags = np.append(ring.span.newest.times, 0.0)[:, None] - times
    history.edge = edge = history.empty_edge(panels)
    for component, name in enumerate(("retarded", "lesser")):
        ahead, mirror = (
            parts_of(x)[name].reshape(history.count, *parts_of(x)[name].shape[-3:])
            for x in (values, values.conjugate)
        )
        both = np.concatenate([-dagger(mirror[:, :0:-1]), ahead], axis=1)
        found = polynomial(both, lags.ravel() / values.grid.h + ahead.shape[1] - 1, axis=1)
        rows = to_matrix(found.reshape(history.count, *lags.shape, size, size))
        tiles = rows[:, :q].reshape(history.count, q, panels, q).transpose(2, 0, 1, 3)
        for panel in range(panels):
            history.tiles[ring.places[panel, : panel + 1], :, component] = tiles[-panel - 1 :]
        edge.row[:, component] = rows[:, q:]
    edge.corner[...] = ahead[:, 0]
    _make_causal(history)


def _make_causal(history: History) -> None:
    """From values to what a history holds."""
    for place in history.ring.places.diagonal():
        history.tiles[place, :, RETARDED] *= spread(THETA, history.size)
