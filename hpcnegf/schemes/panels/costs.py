"""What estimates of a run's size and time need to know of this scheme."""

from hpcnegf.arrays import Array
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.schemes.panels.control import FEWEST_PANELS, Control
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.past import past_edges
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.timeline import Ring

__all__ = [
    "FEWEST_PANELS",
    "NODES",
    "edges_ahead",
    "first_length",
    "past_size",
    "tile_bytes",
    "window_edges",
]

_MOST_SCANNED = 100


def tile_bytes(panels: float, size: int = 1) -> float:
    """Of one function with so many panels in its window."""
    return panels * (panels + 1) / 2 * 2 * 16 * (NODES * size) ** 2


def window_edges(function: TwoTimeFunction) -> Array:
    return store_of(function).history.ring.span.edges


def first_length(settings: Settings) -> float:
    """That which the energy scale and the accuracy suggest, before anything is solved."""
    return Control(settings, Ring(), []).lengths.length


def past_size(settings: Settings, origin: Record | Decay) -> int:
    """The panels before t = 0 in a run that starts from this, if there is room for all."""
    control = Control(settings, Ring(), [])
    length = control.lengths.length
    return len(past_edges(origin, settings, length, control.budget.roughness(0.0, length))) - 1


def edges_ahead(settings: Settings, start: float, length: float) -> list[float]:
    """Those after `start` that the drive asks for, if the functions allow this `length`."""
    control, edges = Control(settings, Ring(), []), [start]
    control.lengths.length = length
    last = min(settings.end, settings.drive.until) if settings.drive.sample else start
    while edges[-1] < last and len(edges) <= _MOST_SCANNED:
        edges.append(control.lengths.next_end(edges[-1], control.budget.share("ripple")))
    return edges[1:]
