"""The scheme as a propagation sees it. Its steps are panels, with outputs between the nodes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.scheme import Measure, Past, Scheme, Setting, Sources
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.options import Limit
from hpcnegf.schemes.panels import compiling, past
from hpcnegf.schemes.panels.control import Control
from hpcnegf.schemes.panels.grid import PanelGrid, UniformGrid
from hpcnegf.schemes.panels.integrals import PanelIntegrals
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.points import PanelPoints
from hpcnegf.schemes.panels.record import PanelRecord, past_panels
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.stretch import Front, PanelStretch
from hpcnegf.schemes.panels.timeline import Panel, Ring, Span
from hpcnegf.schemes.panels.trust import PanelJudge

_DIVERGED = 1.5
_MOST_RADIANS = Limit(10**9)
_PANELS_TO_GUESS_FROM = 3


class Panels(Scheme):
    """For matrices of this `size`."""

    grid: PanelGrid
    follows_jumps = True

    def __init__(self, settings: Settings, size: int) -> None:
        self._settings, self._size, self.interval = settings, size, settings.interval
        memory = settings.memory_time or math.inf
        self.memory = None if memory == math.inf else int(memory / settings.interval + 1e-9)
        self._begin()

    @property
    def reached(self) -> int:
        return self._outputs.reached

    def time(self, n: int) -> float:
        return self._outputs.time(n)

    def describe(self) -> str:
        memory = self._settings.memory_time
        return f"accuracy {self._settings.accuracy:g}" + (
            f", memory time {memory:g}" if memory else ""
        )

    def name_output(self, n: int) -> str:
        return f"t = {self.time(n):g}"

    def spell(self, option: str, outputs: int) -> str:
        return f"{'end' if option == 'steps' else 'memory_time'} = {outputs * self.interval:g}"

    def check(self, rates: Mapping[str, float]) -> None:
        """The panels follow any frequency, but not for ever."""
        for cause, rate in rates.items():
            subject = f"end = {self._settings.end:g} times {cause}, {rate:.3g}, is"
            _MOST_RADIANS.require(rate * self._settings.end, subject, "Check the units of both.")

    def cost(self, n: int) -> float:
        return n

    def checkpoint_size(self, n: int) -> float:
        return len(self._ring.panels) ** 2

    def has_to_compile(self) -> bool:
        return not compiling.is_warm()

    def load_kernels(self) -> None:
        compiling.load_kernels()

    def reset(self, cutoff: float, nodes: Array | None = None, has_past: bool = False) -> None:
        self._begin()
        super().reset(cutoff, nodes, has_past)

    def new_grid(self, cutoff: float) -> PanelGrid:
        return PanelGrid(self._ring, self._settings.beta, cutoff)

    def allocate(self, has_past: bool) -> None:
        self._stores: list[PanelStore] = []
        self.G, self.sigma = (self.new_function(self._size, FERMION) for _ in range(2))
        self.mean_field = self.new_time_function(self._size)
        self._control = Control(self._settings, self._ring, self._stores)
        G, sigma = store_of(self.G), store_of(self.sigma)
        self._front = Front(G, sigma, self.mean_field, self._control, self._outputs)

    def new_function(self, size: int, statistics: int, batch: int | None = None) -> TwoTimeFunction:
        self._stores.append(PanelStore(self.grid, self._ring, size, statistics, batch))
        return TwoTimeFunction(self._stores[-1])

    def new_time_function(self, size: int) -> TimeFunction:
        return TimeFunction(self.grid, np.zeros((size, size)))

    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> PanelPoints:
        G = self.new_function(self._size, FERMION, count)
        self._control.points = PanelPoints(G, H, kernel, weights, self._outputs)
        return self._control.points

    def new_followers(self, count: int, H: TimeFunction, kernel: TwoTimeFunction) -> PanelPoints:
        G = self.new_function(self._size, FERMION, count)
        self._stores[-1].only_follows = True
        return PanelPoints(G, H, kernel, None, self._outputs)

    def open(self) -> PanelStretch:
        panel, kept = self._control.next_panel()
        if self._ring.panels and self._ring.panels[-1].number < panel.number:
            for store in self._stores:
                store.commit()
        self._ring.open(panel, kept)
        for store in self._stores:
            store.open()
        return PanelStretch(self._front, panel)

    def require_bounded(self, size: float) -> None:
        G = store_of(self.G).rows()
        size = float(np.max([size, largest(G.spectral), largest(G.lesser)]))
        if not size < _DIVERGED:
            raise ConvergenceError(
                f"The run diverged by t = {self._control.edges[-1]:g}: |G| reached {size:.3g}, "
                "where it cannot exceed 1. If memory_time is given, leave it out. If the "
                "self-energy is your own, check its sign."
            )

    def values_at(self, n: int, measure: Measure) -> dict[str, Any]:
        return self._outputs.values_at(n, measure)

    def slice_at(self, function: TwoTimeFunction, n: Step, finely: bool = False) -> Slice:
        spacing = self.lag_step if finely else self.interval
        return self._outputs.slice_at(store_of(function), n, spacing)

    def history(self, function: TimeFunction) -> Array:
        """The end, the nodes going back, and the imaginary branch."""
        values, span = values_of(function), self._ring.span
        times, initial = [float(span.edges[-1]), *span.times[::-1].tolist()], function[MATSUBARA]
        if (formula := values.formula) is None:
            return np.array([initial] * (len(times) + 1))
        return np.array([*(np.atleast_2d(formula(t)) for t in times), initial])

    def new_integrals(self, sources: Sources) -> PanelIntegrals:
        return PanelIntegrals(sources, self._ring, self._outputs)

    def new_judge(self, setting: Setting) -> PanelJudge:
        return PanelJudge(self._front, self._settings, setting)

    def open_past(self, origin: Record | Decay) -> Sequence[Step]:
        control = self._control
        first, _ = control.next_panel()
        limits = control.lengths.length, control.allowed_roughness(first)
        edges = past.past_edges(origin, self._settings, *limits, control.memory.most_panels)
        is_whole = has_mixed = False
        if isinstance(origin, Record):
            is_whole = origin.is_whole and bool(-edges[0] >= origin.duration)
            has_mixed = is_whole and "local/mixed" in origin.checkpoint
            if "vector_potential" in origin.checkpoint:
                control.lengths.last_driven = 0.0
        self._ring.restore(past_panels(edges), is_whole)
        for store in self._stores:
            store.wants_mixed = has_mixed
            store.open()
            store.commit()
        return [self._ring.span.newest]

    def close_past(self) -> None:
        panels, front = self._ring.panels, self._front
        for name, store in (("local", front.G), ("sigma", front.sigma)):
            for panel in range(len(panels))[-_PANELS_TO_GUESS_FROM:]:
                rows = store.settled().rows(store.conjugate.settled(), panel)
                front.predictors[name].remember(Span(panels[: panel + 1]), rows)

    def age(self, time: float) -> int:
        times = self._ring.span.times
        return int(np.searchsorted(times, 0.0) - np.abs(times - time).argmin())

    def past_lags(self) -> tuple[UniformGrid, int]:
        h = past.LAG_STEP / self._settings.scale
        return UniformGrid(self.grid, h, h, math.inf), math.ceil(-self._ring.span.edges[0] / h) + 5

    def fill_past(self, function: TwoTimeFunction, values: Slice) -> None:
        past.fill_stationary(store_of(function), values)

    def repeat_newest(self, function: TwoTimeFunction) -> None:
        past.repeat_newest(store_of(function))

    def hold_past(self, function: TimeFunction, value: Array) -> None:
        past.node_values(function).fill(np.array([value] * len(self._ring.span.times)))

    def past_in(self, record: Record) -> Past:
        kind = past.AdoptedPast if isinstance(record, PanelRecord) else past.SampledPast
        return kind(record, self._settings, self._ring)

    def save(self, writer: Writer) -> None:
        super().save(writer)
        writer.put("panels/window", self._ring.span.edges)
        writer.put("panels/starts_at_zero", self._ring.starts_at_zero)
        self._control.save(writer)
        self._front.save(writer)

    def load(self, reader: Reader) -> None:
        self.reset_as_stored(reader, has_past=False)
        self._control.load(reader)
        self._front.load(reader)
        self._outputs.reached = int(reader.get("step"))
        edges = reader.get("panels/window").tolist()
        numbers = range(len(self._control.edges) - len(edges), len(self._control.edges) - 1)
        panels = [Panel(*each) for each in zip(numbers, edges, edges[1:], strict=False)]
        self._ring.restore(panels, bool(reader.get("panels/starts_at_zero")))

    def _begin(self) -> None:
        self._ring = Ring()
        self._outputs = Outputs(self._settings, self._ring)
        self.lag_step = self._outputs.lag_step
