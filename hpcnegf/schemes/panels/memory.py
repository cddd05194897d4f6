"""How long the window is: old panels go once what they would still do fits into the budget."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.budget import Budget
from hpcnegf.schemes.panels.measures import Tail
from hpcnegf.schemes.panels.settings import Needs
from hpcnegf.schemes.panels.timeline import Panel, Span

# A fast decay often ends in a slower one, and a slow one ends at some time.
_FASTEST, _SLOWEST = 0.15, 0.8


@dataclass
class _State:
    time: float = math.inf
    """The lags up to this are kept."""
    returns_until: float = 0.0
    """A kernel that has decayed is foreseen to come back before this lag."""
    foreseen_at: float = -math.inf
    decayed_at: float = math.inf
    """The lag at which a kernel had decayed that then came back."""
    was_cramped: bool = False


class Memory:
    """With a `fixed` time it only keeps the books."""

    def __init__(self, fixed: float | None, needs: Needs, budget: Budget) -> None:
        self._fixed, self._needs, self._budget = fixed, needs, budget
        self.state = _State()
        self.most_panels = 2**62

    @property
    def time(self) -> float:
        return self.state.time if self._fixed is None else self._fixed

    def kept(self, panels: list[Panel], start: float) -> int:
        """How many of these stay in the window when a panel begins at `start`."""
        reach = start - np.array([panel.start for panel in reversed(panels)])
        wanted = min(int(np.searchsorted(reach, self.time * (1 - 1e-9))) + 1, len(panels))
        if wanted >= self.most_panels:
            self.state.was_cramped = True
        return min(wanted, self.most_panels - 1)

    def book(self, panel: Panel, oldest: Tail, younger: Tail) -> None:
        """Charge for what lies beyond the window."""
        beyond = _beyond(oldest, younger)
        length = panel.length
        self._budget.book_cutoff(beyond.lasting * length, beyond.fading * length, beyond.level)

    def choose(self, span: Span, first: range, oldest: Tail, younger: Tail) -> None:
        """Grow, stay, or let the panels `first` go as well. They have made the tail `oldest`."""
        present, shorter = (span.newest.start - span.edges[i] for i in (0, first.stop))
        beyond = _beyond(oldest, younger)
        # So much more that the next choice does not take this one back.
        without = Tail(*2 * np.maximum(np.add(oldest, beyond), _FASTEST * np.array(younger)))
        if not self._is_harmless(beyond, oldest, present, span.newest.end):
            self.state.time = math.inf
        elif self._is_harmless(without, younger, shorter, span.newest.end):
            self.state.time = shorter
        else:
            self.state.time = present

    def needs_foresight(self, now: float) -> bool:
        """Whether to look for a return of the kernel, before panels go."""
        state = self.state
        is_old = now - state.foreseen_at > state.time
        return self._fixed is None and is_old

    def foresee(self, now: float, until: float, is_coarse_grid: bool) -> None:
        state = self.state
        state.foreseen_at, state.returns_until = now, until
        if until > state.time and is_coarse_grid:
            state.decayed_at = min(state.decayed_at, state.time)

    def wait_for_return(self) -> None:
        self.state.time = max(self.state.time, self.state.returns_until)

    def save(self, writer: Writer) -> None:
        writer.put("panels/memory", astuple(self.state))

    def load(self, reader: Reader) -> None:
        *times, was_cramped = reader.get("panels/memory").tolist()
        self.state = _State(*times)
        self.state.was_cramped = bool(was_cramped)

    def _is_harmless(self, lost: Tail, last: Tail, memory: float, now: float) -> bool:
        budget, needs = self._budget, self._needs
        fading = budget.share("fading")
        return (
            lost.lasting <= budget.rate("lasting", now)
            and (lost.level <= fading or lost.fading <= budget.rate("fading", now))
            and memory >= needs.least_memory
            and (memory >= needs.spectral_memory or last.green <= budget.accuracy)
            and (not needs.whole_rows or last.kernel <= budget.accuracy)
        )


def oldest_groups(span: Span, length: float) -> tuple[range, range] | None:
    """The oldest panels that together have about this length, and the next such."""
    edges = span.edges[:-1]
    first = int(np.searchsorted(edges, edges[0] + length))
    if first >= len(edges):
        return None
    second = int(np.searchsorted(edges, edges[first] + length))
    return (range(first), range(first, second)) if second < len(edges) else None


def _beyond(oldest: Tail, younger: Tail) -> Tail:
    """The sum over all older panels, if the decay goes on as a geometric series."""
    ratio = np.clip(np.divide(oldest, np.maximum(younger, 1e-300)), _FASTEST, _SLOWEST)
    return Tail(*(ratio / (1 - ratio) * oldest).tolist())
