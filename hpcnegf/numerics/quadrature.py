"""Adaptive quadrature rules for spectral integrals, and the Fourier sums that use them."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import warn_of_doubt

_NODES = 32
# The rule is exact to degree 63. What the density does not need is left for the other factors.
_DENSITY_DEGREE = 24
_PHASE_PER_PANEL = 32.0
_TOLERANCE = 1e-14
_DEEPEST = 52
_MOST_ROUGH_PANELS = 10_000


def spectral_rule(
    density: Callable[[Array], Array], breaks: Array, *, beta: float, mu: float, max_time: float
) -> tuple[Array, Array]:
    """Nodes and weights for ∫ density(ω) g(ω) dω from the first of `breaks` to the last.

    g may have a thermal edge at `mu` and oscillate as fast as exp(iω·max_time). Between two
    breaks, ω = a + (b − a) sin²(θ/2) makes √ and 1/√ edges smooth. Panels in θ are halved until
    they resolve both the density and g, which also takes care of other singularities.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    degrees = np.arange(_DENSITY_DEGREE, _NODES)
    high_orders = np.polynomial.legendre.legvander(nodes, _NODES - 1)[:, degrees]
    panels = np.stack(np.broadcast_arrays(breaks[:-1], breaks[1:], 0.0, np.pi), axis=1)
    finished, finished_weight = [], 0.0
    for depth in range(_DEEPEST + 1):
        low, high, first, last = panels.T[:, :, None]
        angles = (first + last) / 2 + (last - first) / 2 * nodes
        omega, slope = _map_angles(low, high, angles)
        terms = np.zeros_like(omega)
        terms[slope > 0] = density(omega[slope > 0])
        terms *= slope * (last - first) / 2 * weights
        scale = finished_weight + np.abs(terms).sum()
        error = np.abs(terms @ high_orders).max(axis=1)
        rough = error > _TOLERANCE * scale + _rounding_noise(terms, omega, low, high)
        if rough.sum() > _MOST_ROUGH_PANELS or depth == _DEEPEST:
            _warn_if_large(error[rough].sum() / scale)
            rough[:] = False
        width = (slope * (last - first)).max(axis=1)
        thermal_width = np.maximum(np.abs(omega - mu).min(axis=1), np.pi / beta)
        too_wide = (width > 2 * thermal_width) | (width * max_time > _PHASE_PER_PANEL)
        split = rough | (too_wide & (depth < _DEEPEST))
        finished.append((omega[~split].ravel(), terms[~split].ravel()))
        finished_weight += np.abs(terms[~split]).sum()
        if not split.any():
            break
        panels = _halve(panels[split])
    energies, terms = (np.concatenate(part) for part in zip(*finished, strict=True))
    order = np.argsort(energies)
    order = order[terms[order] != 0]
    return energies[order], terms[order]


def _map_angles(low: Array, high: Array, angles: Array) -> tuple[Array, Array]:
    """ω(θ), measured from the nearer end, and dω/dθ at that ω as it was rounded."""
    omega = np.where(
        angles < np.pi / 2,
        low + (high - low) * np.sin(angles / 2) ** 2,
        high - (high - low) * np.cos(angles / 2) ** 2,
    )
    return omega, np.sqrt((omega - low) * (high - omega))


def _rounding_noise(terms: Array, omega: Array, low: Array, high: Array) -> Array:
    """What the rounding of ω does to each panel: halving it further would gain nothing."""
    spacing = np.spacing(np.abs(omega))
    to_edge = np.maximum(np.minimum(omega - low, high - omega), spacing)
    return 4 * (np.abs(terms) * (spacing / to_edge)).sum(axis=1)


def _halve(panels: Array) -> Array:
    lower, upper = panels.copy(), panels.copy()
    lower[:, 3] = upper[:, 2] = panels[:, 2:].mean(axis=1)
    return np.concatenate([lower, upper])


def _warn_if_large(error: float) -> None:
    if error > 1e-10:
        warn_of_doubt(
            f"The density of states could be integrated only to {error:.1g}. It is noisy, or has "
            "a singularity that is not listed in `singular_at`."
        )


def fourier_sum(energies: Array, amplitudes: Array, h: float, count: int) -> Array:
    """Σ_q amplitudes[q] exp(−i energies[q] t) at t = 0, h, …, for any energies.

    Splitting t into a coarse and a fine part turns the sum into matrix products, with
    √count exponentials for each energy in place of count.
    """
    fine_count = int(np.ceil(np.sqrt(count)))
    fine_times = h * np.arange(fine_count)
    coarse_times = h * np.arange(0, count, fine_count)
    columns = amplitudes.reshape(len(energies), -1)
    total = np.zeros((columns.shape[1], len(coarse_times), fine_count), complex)
    for start in range(0, len(energies), 2048):
        block = slice(start, start + 2048)
        coarse = np.exp(-1j * np.outer(coarse_times, energies[block]))
        fine = np.exp(-1j * np.outer(energies[block], fine_times))
        for sums, column in zip(total, columns[block].T, strict=True):
            sums += (coarse * column) @ fine
    return total.reshape(len(total), -1).T[:count].reshape(count, *amplitudes.shape[1:])
