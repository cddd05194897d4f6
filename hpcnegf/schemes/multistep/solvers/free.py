"""The free function of a Hamiltonian that depends on time."""

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.free import measured_from_mu, thermal_levels
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Slice, parts_of, wrap
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.values import as_matrices
from hpcnegf.numerics.weights import lagrange_weights
from hpcnegf.schemes.multistep.tile_store import TileStore

_GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])


def set_free(G: TileStore, H: TimeFunction, step: Step, mu: float) -> None:
    if step is None and G.oldest != 0:
        raise InputError(f"With a time-dependent H, {G} has to be filled step by step from t = 0.")
    for each in G.branches() if step is None else [step]:
        if each is MATSUBARA or (each == 0 and G.starts_at_zero):
            G[each] = thermal_levels(G, H[MATSUBARA], mu)[each]
        else:
            G[each] = _evolved(G, _propagator(H, mu, each, G.size), each)


def _propagator(H: TimeFunction, mu: float, step: int, size: int) -> Array:
    """U(t_n, t_{n−1}) by the Magnus expansion of sixth order, from H at three Gauss points."""
    h, order = H.grid.h, H.grid.order
    if formula := values_of(H).formula:
        samples = np.array([as_matrices(formula(h * (step - 1 + x))) for x in _GAUSS_POINTS])
    else:
        newest = max(step, order) if step > 0 else step
        weights = lagrange_weights(order, newest - step + 1 - _GAUSS_POINTS)
        samples = np.einsum("xl,...lij->x...ij", weights, H.by_lag(newest, order + 1))
    early, middle, late = -1j * h * measured_from_mu(samples, mu, size, f"at step {step}")
    slope, curvature = np.sqrt(15) / 3 * (late - early), 10 / 3 * (late - 2 * middle + early)
    first = _commutator(middle, slope)
    second = -_commutator(middle, 2 * curvature + first) / 60
    exponent = middle + curvature / 12
    exponent += _commutator(first - 20 * middle - curvature, slope + second) / 240
    angles, vectors = np.linalg.eigh(1j * exponent)
    return (vectors * np.exp(-1j * angles)[..., None, :]) @ dagger(vectors)


def _commutator(a: Array, b: Array) -> Array:
    return a @ b - b @ a


def _evolved(G: TileStore, propagator: Array, step: int) -> Slice:
    U = propagator[..., None, :, :]
    parts = {name: U @ part for name, part in parts_of(G[step - 1]).items()}
    for name in ("retarded", "lesser"):
        diagonal = parts[name][..., :1, :, :] @ dagger(U)
        parts[name] = np.concatenate([diagonal, parts[name]], axis=-3)
    return wrap(G.grid, step, G.statistics, parts)
