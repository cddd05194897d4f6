"""What the newest panel shows of the errors: its roughness, and what the oldest panels add."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.parallel.threads import share_out
from hpcnegf.schemes.panels.gauss import NODES, roughness
from hpcnegf.schemes.panels.history import LESSER, RETARDED, History
from hpcnegf.schemes.panels.layout import Rows, spread, to_blocks
from hpcnegf.schemes.panels.store import Product

_SLAB = 64
"""Functions measured at once, so that their copies stay in the cache."""
_ALIASING = 50.0
WEAK_COUPLING = 0.05
_MOST_SENSITIVE = 100.0
_LIFETIMES = 1.5
"""An occupation forgets an error within so many decay times of its G^R: three of its own."""


class Tail(NamedTuple):
    """What a few old panels contribute to the newest. Each entry is the largest over all ranks."""

    lasting: float
    """The rate at which they change the local functions, and so the conserved quantities."""
    fading: float
    """That for a single occupation."""
    level: float
    """Where scattering balances the latter."""
    kernel: float
    """The modulus of the self-energies there, in units of the energy scale."""
    green: float
    """That of the local G."""


def equal_time_lesser(history: History) -> Array:
    """[function, node, d, d] on the newest panel."""
    blocks = to_blocks(history.tile(-1, -1)[:, LESSER], history.size)
    return np.einsum("kiiab->kiab", blocks)


def roughness_of(history: History, unit: float = 1.0) -> float:
    """Of the newest diagonal tile in its first time, and along its diagonal."""
    tile, lesser = history.tile(-1, -1), equal_time_lesser(history)
    worst = [roughness(lesser.reshape(history.count, NODES, history.size**2))]

    def measure(start: int, stop: int) -> None:
        for first in range(start, stop, _SLAB):
            values = tile[first : min(first + _SLAB, stop)].copy()
            values[:, RETARDED] -= dagger(values[:, RETARDED])
            worst.append(roughness(values.reshape(len(values), 2, NODES, -1)))

    share_out(history.count, measure, multiplications=16 * tile.size)
    return float(np.max(worst)) / max(largest(lesser), unit)


def aliasing_of(kernel: Rows, length: float) -> float:
    """The roughness of G that would do the same harm as a kernel too fast for the nodes.

    A weak, wide band hardly shows in G, and yet its high frequencies would pass for low ones.
    """
    height = kernel.spectral.shape[1]
    values = kernel.spectral[0, :, -height:].reshape(NODES, -1)
    return _ALIASING * (length * roughness(values)) ** 2 / (largest(values) + 1e-300)


def local_rate(history: History, product: Product, panels: range, unit: float) -> float:
    """How fast the conserved quantities drift without these panels, with energy in this unit.

    Their share of the memory integral near equal times is a rate of change of the density. It is
    also an energy, which leaves the books each time that the window has moved on by their length.
    A product that is no rate of change is taken to act as one through a weak coupling.
    """
    spectral, lesser = _weighed(history, product.kernel, panels)
    tiles = history.tiles[history.ring.places[-1, panels.start : panels.stop], 0]
    total = (lesser @ dagger(tiles[:, RETARDED]) - spectral @ dagger(tiles[:, LESSER])).sum(axis=0)
    energy = largest(total) / max(largest(equal_time_lesser(history)), 1.0)
    if product.metric is None:
        energy *= WEAK_COUPLING * unit
    return energy * turnover(history, panels, unit)


def turnover(history: History, panels: range, unit: float) -> float:
    """How often the window moves on by these panels in the time 1/unit; at least once."""
    edges = history.ring.span.edges
    return max(1.0, 1 / (unit * (edges[panels.stop] - edges[panels.start])))


def sensitivity(history: History, G: Rows) -> float:
    """The change of an occupation for a change of the energy: about 0.1/T² in a cold metal.

    The overlap of the occupied and the empty spectrum stands for T over the bandwidth.
    """
    weights = spread(history.ring.span.causal_weights, history.size)[-history.size :]
    spectral, lesser = (part[0, -history.size :] for part in G[:2])
    overlap = np.vdot(weights * lesser, lesser + spectral).real
    share = abs(overlap) / np.vdot(weights * spectral, spectral).real
    return float(np.clip(0.0075 / (share**2 + 1e-30), 1.0, _MOST_SENSITIVE))


def thermal_tail(G: Rows) -> Array:
    """[panel]: the part of G^< that outlasts G^R, as e^{−πTs} does in a cold, correlated metal.

    It holds the distribution near the Fermi level, where an error hardly fades.
    """
    spectral, lesser = _moduli_by_panel(G)
    return np.sqrt(np.maximum(lesser**2 - spectral**2, 0.0))


def occupation_rates(history: History, kernel: Rows, panels: range) -> Array:
    """[function]: the largest change of its density matrix in a unit of time."""
    q, d = history.height, history.size
    total = np.zeros((history.count, NODES, d, d), complex)
    spectral, lesser = _weighed(history, kernel, panels)
    factors = np.stack([lesser, -spectral], axis=1).conj().reshape(-1, 2, NODES, d, q)

    def add(start: int, stop: int) -> None:
        for panel, factor in zip(panels, factors, strict=True):
            tile = history.tile(-1, panel)[start:stop].reshape(-1, 2, NODES, d, q)
            total[start:stop] += np.einsum("cias,kcibs->kiab", factor, tile)

    share_out(history.count, add, multiplications=8 * history.count * d * factors.size)
    return np.abs(total + dagger(total)).max(axis=(1, 2, 3))


def damping(history: History) -> Array:
    """[function]: the mean rate at which |G^R| falls over the window."""
    span, size = history.ring.span, history.size
    oldest = history.tile(-1, 0)[:, RETARDED, -size:, :size]
    amplitude = np.linalg.norm(oldest, axis=2).max(axis=1).clip(1e-30, 1)
    return -np.log(amplitude) / (span.times[-1] - span.times[0])


def recovery_times(history: History) -> Array:
    """[function]: how long an error of its occupation lasts."""
    return _LIFETIMES / (damping(history) + 1e-30)


def modulus(rows: Rows, panels: range) -> float:
    """The largest entry whose second time lies in these panels."""
    height = rows.lesser.shape[1]
    columns = slice(panels.start * height, panels.stop * height)
    return max(largest(rows.spectral[..., columns]), largest(rows.lesser[..., columns]))


def by_panel(rows: Rows) -> Array:
    """[panel]: the largest modulus for each panel of second times. The mixed part is the oldest."""
    found = np.maximum(*_moduli_by_panel(rows))
    if rows.mixed is not None:
        found[0] = np.maximum(found[0], largest(rows.mixed))
    return found


def influence(G: Rows, sigma: Rows) -> Array:
    """[panel]: how much of an error of G at these lags reaches equal times.

    It gets there multiplied by G at the same or a longer lag, or by what else Σ is made of.
    """
    green, kernel = by_panel(G), by_panel(sigma)
    other_factors = kernel / (kernel[-1] * green + 1e-300)
    return np.maximum.accumulate(np.maximum(green, other_factors))


def _moduli_by_panel(rows: Rows) -> list[Array]:
    """Of the spectral and of the lesser component."""
    height = rows.lesser.shape[1]
    return [np.abs(x[0]).max(axis=0).reshape(-1, height).max(axis=1) for x in rows[:2]]


def _weighed(history: History, kernel: Rows, panels: range) -> Array:
    """[component, panel, q, q]."""
    q = history.height
    columns = slice(panels.start * q, panels.stop * q)
    weights = spread(history.ring.span.weights, history.size)[columns]
    values = np.array([kernel.spectral[0, :, columns], kernel.lesser[0, :, columns]]) * weights
    return values.reshape(2, q, len(panels), q).swapaxes(1, 2)
