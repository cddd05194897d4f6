"""What the newest panel shows of the errors: its roughness, and what the oldest panels add to it."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.schemes.panels.gauss import NODES, roughness
from hpcnegf.schemes.panels.history import LESSER, RETARDED, History
from hpcnegf.schemes.panels.layout import to_blocks
from hpcnegf.schemes.panels.store import PanelStore, Product

_SLAB = 64
"""Functions measured at once, so that their copies stay in the cache."""


class Tail(NamedTuple):
    """What a few old panels contribute to the newest. Each entry is the largest over all ranks."""

    lasting: float
    """The rate at which they change the local functions, and so the conserved quantities."""
    fading: float
    """That for a single occupation."""
    level: float
    """Where scattering balances the latter."""
    kernel: float
    """The modulus of the kernels there, in units of the energy scale."""
    green: float
    """That of the local G."""


def equal_time_lesser(history: History) -> Array:
    """[function, node, d, d] on the newest panel."""
    blocks = to_blocks(history.tile(-1, -1)[:, LESSER], history.size)
    return np.einsum("kiiab->kiab", blocks)


def roughness_of(history: History) -> float:
    """Of the newest diagonal tile in its first time, and along its diagonal."""
    tile, lesser = history.tile(-1, -1), equal_time_lesser(history)
    worst = [roughness(lesser.reshape(history.count, NODES, history.size**2))]
    for first in range(0, history.count, _SLAB):
        values = tile[first : first + _SLAB].copy()
        values[:, RETARDED] -= dagger(values[:, RETARDED])
        worst.append(roughness(values.reshape(len(values), 2, NODES, -1)))
    return float(np.max(worst)) / max(largest(lesser), 1.0)


def local_rate(history: History, product: Product, panels: range, scale: float) -> float:
    """The change of G^<(t, t′) along t + t′ at short lags, which holds density and energy.

    A product that is no rate of change is taken to act as one through a weak coupling.
    """
    q, total = history.height, np.zeros((1, 1))
    for panel in panels:
        kernel, tile = product.kernel[0, :, :, panel * q : (panel + 1) * q], history.tile(-1, panel)[0]
        total = total + kernel[LESSER] @ dagger(tile[RETARDED])
        total = total - kernel[RETARDED] @ dagger(tile[LESSER])
    size = max(largest(equal_time_lesser(history)), 1.0)
    if product.metric is None:
        return 0.02 * scale * largest(total) / size
    total = (product.metric @ total.reshape(NODES, history.size, q)).reshape(q, q)
    return largest(total + dagger(total)) / size


def occupation_rates(points: PanelStore, panels: range) -> Array:
    """[function]: the largest change of its density matrix in a unit of time."""
    history, q, d = points.history, points.history.height, points.size
    total = np.zeros((history.count, NODES, d, d), complex)
    for product in points.products.values():
        for panel in panels:
            kernel = product.kernel[0, ::-1, :, panel * q : (panel + 1) * q].conj()
            kernel[LESSER] *= -1
            tile = history.tile(-1, panel).reshape(-1, 2, NODES, d, q)
            total += np.einsum("cias,kcibs->kiab", kernel.reshape(2, NODES, d, q), tile)
    return np.abs(total + dagger(total)).max(axis=(1, 2, 3))


def damping(history: History) -> Array:
    """[function]: the mean rate at which |G^R| falls over the window."""
    span, size = history.ring.span, history.size
    oldest = history.tile(-1, 0)[:, RETARDED, -size:, :size]
    amplitude = np.linalg.norm(oldest, axis=2).max(axis=1).clip(1e-30, 1)
    return -np.log(amplitude) / (span.times[-1] - span.times[0])


def kernel_modulus(product: Product, weights: Array, panels: range) -> float:
    """The largest entry of a kernel on these panels, whose nodes have these weights."""
    nodes = slice(panels.start * NODES, panels.stop * NODES)
    columns = product.kernel.reshape(-1, len(weights), product.kernel.shape[-1] // len(weights))
    return largest(np.abs(columns[:, nodes]).max(axis=(0, 2)) / weights[nodes])
