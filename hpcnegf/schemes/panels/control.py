"""Judging a solved panel, and choosing the length of the next and the memory from that."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.parallel import world
from hpcnegf.parallel.memory import node_limit
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.budget import Budget
from hpcnegf.schemes.panels.layout import Rows
from hpcnegf.schemes.panels.lengths import Lengths
from hpcnegf.schemes.panels.measures import Tail
from hpcnegf.schemes.panels.memory import Memory, oldest_groups
from hpcnegf.schemes.panels.points import PanelPoints
from hpcnegf.schemes.panels.returns import last_harmful_lag
from hpcnegf.schemes.panels.settings import Drive, Settings
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel, Ring

_ECHO = 3.0
"""The error from a thermal tail that is cut off, over its square and the sensitivity."""
_PROGRAM_BYTES = 300e6
_USABLE_SHARE = 0.8
_WORK_COPIES = 12
"""Of a local function, while a convolution has it as a square."""
FEWEST_PANELS = 4


class Control:
    """`stores` has the local G first and Σ second. Collective, with one small message a panel."""

    points: PanelPoints

    def __init__(self, settings: Settings, ring: Ring, stores: list[PanelStore]) -> None:
        self._settings, self._ring, self._stores = settings, ring, stores
        self.budget = Budget(settings.accuracy, settings.end)
        self.lengths = Lengths(settings)
        self.memory = Memory(settings.memory_time, settings.needs, self.budget)
        self.lengths.begin(self.budget.roughness(0.0, 6 / settings.scale))
        self.edges = [0.0]
        """Of all panels so far."""
        self.kernel_tail = 0.0
        """What the self-energies have left at the cut-off, as a share of their peak."""
        shows_all_lags = settings.needs.whole_rows or settings.needs.spectral_memory > 0
        self._least_influence = 0.1 if shows_all_lags else 0.003
        """With which an error of G counts at any lag."""
        self._has_looked_at_room = False
        self._cut = math.inf

    def next_panel(self) -> tuple[Panel, int]:
        """And how many of the older ones it keeps."""
        if not self._has_looked_at_room:
            self.memory.most_panels, self._has_looked_at_room = self._most_panels(), True
        start, number = self.edges[-1], len(self.edges) - 1
        end = self.lengths.next_end(start, self.budget.share("ripple"))
        end, self._cut = min(end, self._cut), math.inf
        older = [panel for panel in self._ring.panels if panel.number < number]
        return Panel(number, start, end), self.memory.kept(older, start)

    def cuts_short(self, panel: Panel, sample: Callable[[float], Array]) -> bool:
        """Whether the panel is too long for the self-energy's own drive. The next then is not."""
        drive = Drive(lambda t: sample(t) / self._settings.scale)
        own = Lengths(replace(self._settings, end=panel.end, drive=drive))
        own.length = math.inf
        if (end := own.next_end(panel.start, self.budget.share("ripple"))) < panel.end:
            self._cut = end
        self.lengths.last_driven = max(self.lengths.last_driven, own.last_driven)
        return end < panel.end

    def allowed_roughness(self, panel: Panel) -> float:
        # By the length that the functions allow, or a short panel would have to be smoother.
        return self.budget.roughness(panel.start, max(panel.length, self.lengths.length))

    def influence(self, G: Rows) -> Array:
        """[panel]: how much of an error of G at these lags reaches equal times."""
        return measures.influence(G, self._stores[1].rows()).clip(self._least_influence, 1)

    def accepts(self, panel: Panel, residual: float) -> bool:
        span, allowed = self._ring.span, self.allowed_roughness(panel)
        groups = oldest_groups(span, max(0.6 * self.lengths.length, 2 / self._settings.scale))
        if not groups and self.memory.state.was_cramped:
            groups = range(1), range(1)  # too short to show a decay, so the slowest is assumed
        found = [self._roughness(panel), *(x for group in groups or () for x in self._tail(group))]
        roughness, *tails = world().max(np.nan_to_num(found, nan=np.inf)).tolist()
        self.lengths.adapt(panel, roughness, allowed)
        if roughness > 1.3 * allowed:
            return False
        self.budget.book_panel(roughness, residual)
        self.edges.append(panel.end)
        if groups:
            oldest, younger = Tail(*tails[: len(tails) // 2]), Tail(*tails[len(tails) // 2 :])
            self._choose_memory(groups[0], oldest, younger)
        return True

    def save(self, writer: Writer) -> None:
        writer.put("panels/edges", self.edges)
        writer.put("panels/kernel_tail", self.kernel_tail)
        for part in (self.budget, self.lengths, self.memory):
            part.save(writer)

    def load(self, reader: Reader) -> None:
        self.edges = reader.get("panels/edges").tolist()
        self.kernel_tail = float(reader.get("panels/kernel_tail"))
        for part in (self.budget, self.lengths, self.memory):
            part.load(reader)

    def _roughness(self, panel: Panel) -> float:
        G, sigma, *_ = self._stores
        found = [measures.roughness_of(G.settled())]
        for store in self._stores:
            for kernel in store.self_energies():
                found.append(measures.aliasing_of(kernel, panel.length))
                found.append(0.0 if store is G else measures.roughness_of(store.history))
        if self._settings.needs.whole_rows:
            found.append(measures.roughness_of(sigma.settled(), self._kernel_unit))
        return float(np.max(found))

    def _tail(self, panels: range) -> Tail:
        G, points, unit = self._stores[0], self.points.store, self._settings.energy_unit
        local = [s for s in self._stores if s is not points and not s.only_follows]
        products = [(s, p) for s in local for p in s.products.values()]
        if self.points.weights is not None:  # the sum over k of their rates
            products += [(G, product) for product in points.products.values()]
        lasting = [
            measures.local_rate(store.conjugate.settled(), product, panels, unit)
            for store, product in products
        ]
        (kernel,) = points.self_energies()
        rates = measures.occupation_rates(points.history, kernel, panels)
        lifetimes = measures.recovery_times(points.history)
        sensitivity, echo = measures.sensitivity(G.history, G.rows()), 0.0
        if self.points.weights is None:
            # G is its own kernel. The window's edge sends its tail back to short lags.
            echo = _ECHO * sensitivity * measures.thermal_tail(G.rows())[panels].max() ** 2
        span = self._ring.span
        return Tail(
            max(lasting, default=0.0) * sensitivity,
            largest(rates) + echo / (span.newest.end - span.edges[0]),
            largest(rates * np.minimum(lifetimes, self._settings.end)) + echo,
            max(measures.modulus(x, panels) for x in (kernel, *G.self_energies()))
            / self._kernel_unit,
            measures.modulus(G.rows(), panels),
        )

    def _choose_memory(self, first: range, oldest: Tail, younger: Tail) -> None:
        span, memory = self._ring.span, self.memory
        if not self._ring.starts_at_zero:
            memory.book(span.newest, oldest, younger)
            peak = max(measures.modulus(x, range(len(span.panels))[-1:]) for x in self._kernels())
            self.kernel_tail = oldest.kernel * self._kernel_unit / (peak or 1.0)
        memory.choose(span, first, oldest, younger)
        if self.points.weights is not None and memory.needs_foresight(span.newest.end):
            self._foresee(first, oldest.green)
        memory.wait_for_return()

    def _kernels(self) -> list[Rows]:
        return [*self.points.store.self_energies(), *self._stores[0].self_energies()]

    def _foresee(self, first: range, green: float) -> None:
        span, settings, sigma = self._ring.span, self._settings, self._stores[1].rows()
        peak = measures.modulus(sigma, range(len(span.panels))[-1:])
        # Σ falls as G³ if it is made of electrons alone, and as G if it has an undamped boson.
        power = 3.0 if measures.modulus(sigma, first) <= peak * green**1.5 else 1.0
        is_calm = self.lengths.last_driven < span.edges[0]
        until = last_harmful_lag(
            self.points.waves(with_phases=is_calm),
            self.memory.time,
            settings.end - min(self.edges[0], span.edges[0]),
            settings.scale,
            (peak, power),
            settings.accuracy,
        )
        self.memory.foresee(span.newest.end, until, is_coarse_grid=is_calm)

    def _most_panels(self) -> int:
        """As many as the tightest node has room for."""
        ranks = world()
        room = _USABLE_SHARE * node_limit(ranks.node_size).bytes / ranks.node_size - _PROGRAM_BYTES
        copies = [
            (2 * s.history.count if s.batch is None else s.history.count) for s in self._stores
        ]
        copies[0] += _WORK_COPIES
        place = sum(32 * n * s.history.height**2 for n, s in zip(copies, self._stores, strict=True))
        # Rows, mixed components and edges take as much as three more panels would.
        most = math.sqrt(2 * max(room, 0) / place) - 3
        return max(-int(ranks.max(-most)), FEWEST_PANELS)

    @property
    def _kernel_unit(self) -> float:
        return (self._settings.scale / 2.5) ** 2
