"""The Dyson equation, the Volterra equation and the convolution, on the newest panel.

With W the weights of the nodes, A∗B is the matrix product A W B, and X^R = θ∘(X^> − X^<):

    (A∗B)^R = A^R W B^R
    (A∗B)^< = A^R W B^< + A^< W B^A + iξ ∫ dτ A^⌉(t, β − τ) B‡^⌉(t′, τ)†
    (A∗B)^⌉ = A^R W B^⌉ + ∫ dτ̄ A^⌉(t, τ̄) B^M(τ̄ − τ)
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.numerics.axis import ImaginaryAxis, reflect
from hpcnegf.schemes.panels import kernel as compiled
from hpcnegf.schemes.panels.gauss import COLLOCATION, NODES, THETA, WEIGHTS
from hpcnegf.schemes.panels.history import LESSER, RETARDED, Edge, History
from hpcnegf.schemes.panels.layout import Rows, spread, to_blocks, to_matrix
from hpcnegf.schemes.panels.timeline import Span


class Thermal(NamedTuple):
    """A function on the imaginary branch."""

    axis: ImaginaryAxis
    statistics: int
    values: Array
    """[function, τ, d, d]."""
    operators: Array | None = None
    """Those of `matsubara_operators`, which each function with a kernel of its own needs."""


def _weighed(K: Rows, G: History, sign: float = 1.0) -> Array:
    """[function, K^R W or K^< W, q, n]."""
    span, kernel = G.ring.span, G.empty((len(K.lesser), 2, *K.lesser.shape[1:]))
    np.multiply(K.spectral, spread(sign * span.causal_weights, G.size), out=kernel[:, RETARDED])
    np.multiply(K.lesser, spread(sign * span.weights, G.size), out=kernel[:, LESSER])
    return kernel


def solve_dyson(G: History, thermal: Thermal, levels: Array, sigma: Rows, metric: Array) -> None:
    """[iη∂_t − levels(t)] G − Σ∗G = δ, with levels[function, node]."""
    span, q = G.ring.span, G.height
    derivative, entry, delta = (
        part / span.newest.length for part in _collocation(metric.tobytes(), G.size)
    )
    kernel = _weighed(sigma, G)
    inverse = compiled.invert(derivative - kernel[:, RETARDED, :, -q:], levels, G.count)
    edge = G.edge = G.edge or _initial_edge(G, thermal)
    source = np.empty((1, q, 0), complex)
    if G.mixed is not None and sigma.mixed is not None:
        source = _solve_mixed(G, thermal, inverse, kernel, sigma.mixed, entry @ edge.mixed, edge)
    given = inverse, kernel, entry, edge.row, edge.corner, delta, source
    G.edge_column = compiled.solve_rows(G.tiles, G.ring.places, *given, G.is_paired)


def solve_volterra(G: History, thermal: Thermal, F: Rows, Q: Rows) -> None:
    """G + F∗G = Q, which needs no value at the edge."""
    span, q, size = G.ring.span, G.height, G.size
    kernel, edge = _weighed(F, G, -1.0), G.empty_edge(len(span.panels) - 1)
    nothing = np.zeros((1, NODES, size, size), complex)
    inverse = compiled.invert(np.eye(q) - kernel[:, RETARDED, :, -q:], nothing, G.count)
    retarded = Q.spectral.copy()
    retarded[..., -q:] *= spread(THETA, size)
    lesser = np.concatenate([Q.lesser, np.zeros((len(Q.lesser), q, size))], axis=-1)
    if G.mixed is not None and F.mixed is not None and Q.mixed is not None:
        lesser = lesser + _solve_mixed(G, thermal, inverse, kernel, -F.mixed, Q.mixed, edge)
    entry = np.zeros((q, size), complex)
    compiled.solve_rows(
        G.tiles, G.ring.places, inverse, kernel, entry, edge.row, edge.corner, retarded, lesser
    )
    _mend_spectral(G.tile(-1, -1)[:, RETARDED], F, Q, span, size)


def _mend_spectral(retarded: Array, F: Rows, Q: Rows, span: Span, size: int) -> None:
    """Make G^R − G^R† the values of G^> − G^< on the newest diagonal tile.

    The solution of (1 + F^A) G^A = Q^A does that. It is G^R† only if F∗Q = Q∗F‡ holds exactly on
    the nodes, which it does not where F is itself a convolution. What is missing changes no
    integral with a smooth function.
    """
    q, theta = NODES * size, spread(THETA, size)
    kernel = (theta - 1) * F.spectral[..., -q:] * spread(span.weights[-NODES:], size)
    advanced = np.linalg.solve(np.eye(q) + kernel, (theta - 1) * Q.spectral[..., -q:])
    missing = dagger(retarded) - advanced
    retarded += (missing - dagger(missing)) / 4


def convolve(A: Rows, B: History, B_conjugate: History, thermal: Thermal) -> Rows:
    """A∗B for single functions, where `thermal` is B's."""
    span, q, size = B.ring.span, B.height, B.size
    kernel = _weighed(A, B)
    theta = np.kron(np.tri(len(span.panels), k=-1), np.ones((q, q)))
    theta += np.kron(np.eye(len(span.panels)), spread(THETA, size))
    b_spectral = B.square(RETARDED, B_conjugate)
    retarded, advanced = theta * b_spectral, (theta - 1) * b_spectral
    a_advanced = (
        kernel[:, RETARDED, :, -q:] - A.spectral[..., -q:] * spread(span.weights, size)[-q:]
    )
    spectral = kernel[:, RETARDED] @ retarded
    spectral[..., -q:] -= a_advanced @ advanced[:, -q:, -q:]
    lesser = kernel[:, RETARDED] @ B.square(LESSER, B_conjugate) + kernel[:, LESSER] @ advanced
    if A.mixed is None or B.mixed is None or B_conjugate.mixed is None:
        return Rows(spectral, lesser, None)
    lesser += _for_lesser(A.mixed, thermal) @ dagger(B_conjugate.mixed)
    mixed = kernel[:, RETARDED] @ B.mixed + _times_matsubara(A.mixed, thermal)
    return Rows(spectral, lesser, mixed)


def _solve_mixed(
    G: History,
    thermal: Thermal,
    inverse: Array,
    kernel: Array,
    kernel_mixed: Array,
    source: Array,
    edge: Edge,
) -> Array:
    """Store the new mixed rows. Return what they add to the lesser source, old edge included."""
    assert G.mixed is not None
    q = G.height
    known = kernel[:, RETARDED, :, :-q] @ G.mixed[:, :-q] + source
    G.mixed[:, -q:] = inverse @ (known + _times_matsubara(kernel_mixed, thermal))
    right, times = dagger(_for_lesser(kernel_mixed, thermal)), G.mixed.shape[1]
    adjoint = np.empty((G.count, times + G.size, q), complex)
    np.matmul(G.mixed, right, out=adjoint[:, :times])
    np.matmul(edge.mixed, right, out=adjoint[:, times:])
    return np.conjugate(adjoint, out=adjoint).swapaxes(1, 2)


def _times_matsubara(mixed: Array, B: Thermal) -> Array:
    """∫ dτ̄ A^⌉(t, τ̄) B^M(τ̄ − τ), as one product if a single A serves all functions of B."""
    if B.operators is not None:
        return mixed @ B.operators
    count, nodes, size, _ = B.values.shape
    if count == 0:
        return mixed[:0]
    columns = B.values.transpose(1, 2, 0, 3).reshape(nodes, size, count * size)
    rows = mixed.reshape(NODES * size, nodes, size).swapaxes(0, 1)
    result = reflect(B.axis.convolve(reflect(rows), columns, B.statistics))
    by_function = result.reshape(nodes, NODES * size, count, size).transpose(2, 1, 0, 3)
    return by_function.reshape(count, NODES * size, nodes * size)


def matsubara_operators(B: Thermal) -> Array:
    """[function, (τ̄, orbital), (τ, orbital)]: what multiplies A^⌉ in that integral."""
    count, nodes, size, _ = B.values.shape
    units = reflect(np.eye(nodes * size, dtype=complex).reshape(nodes, size, -1))
    operators = np.empty((count, nodes * size, nodes * size), complex)
    for operator, values in zip(operators, B.values.swapaxes(-1, -2), strict=True):
        operator.T[...] = reflect(B.axis.convolve(values, units, B.statistics)).reshape(
            -1, len(operator)
        )
    return operators


def _for_lesser(mixed: Array, thermal: Thermal) -> Array:
    """iξ A^⌉(t, β − τ), weighed for an integral over τ."""
    if (
        thermal.operators is not None and len(mixed) > 1
    ):  # for many functions, one product with a matrix
        width, size = mixed.shape[-1], thermal.values.shape[-1]
        units = np.eye(width, dtype=complex).reshape(-1, size, width)
        matrix = _for_lesser(units, thermal._replace(operators=None)).reshape(width, width)
        return (mixed.reshape(-1, width) @ matrix).reshape(mixed.shape)
    blocks = reflect(to_blocks(mixed, thermal.values.shape[-1]))
    return 1j * thermal.statistics * to_matrix(thermal.axis.weigh(blocks))


def _initial_edge(G: History, thermal: Thermal) -> Edge:
    edge, at_zero = G.empty_edge(0), 1j * thermal.statistics * reflect(thermal.values)
    edge.corner[...] = (at_zero[:, 0] - dagger(at_zero[:, 0])) / 2
    if G.mixed is not None:
        edge.mixed[...] = to_matrix(at_zero[:, None])
    return edge


@lru_cache(maxsize=8)
def _collocation(metric: bytes, size: int) -> tuple[Array, Array, Array]:
    """On a panel of length 1: iη∂_t, what the value at the edge adds to a row, and δ(t − t′)."""
    eta = 1j * np.frombuffer(metric, complex).reshape(size, size)
    delta = np.diag(spread(1 / WEIGHTS, size)).astype(complex)[None]
    return np.kron(COLLOCATION, eta), np.kron(COLLOCATION.sum(axis=1)[:, None], eta), delta
