"""The Dyson equation, the integral equation and convolutions in a steady state.

They are algebraic in frequency: (A∗B)^R = A^R B^R and (A∗B)^< = A^R B^< + A^< B^A.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import real
from hpcnegf.arrays import Array, dagger, largest, product
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.grid import require_same
from hpcnegf.greens.slice import Parts, like
from hpcnegf.greens.values import as_matrices
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.schemes.steady.accuracy import assess, assess_result
from hpcnegf.schemes.steady.bath import Bath, Damping, Regulator
from hpcnegf.schemes.steady.function import (
    SteadyFunction,
    hermitian,
    parts_in_time,
    require_steady,
    spectra_of,
)
from hpcnegf.schemes.steady.grid import fourier_of


def dyson(
    H: ArrayLike,
    sigma: SteadyFunction,
    *,
    mu: float = 0.0,
    bath: Bath | Regulator | None = None,
    check: bool = True,
) -> SteadyFunction:
    """G^R = [ω + mu − H − Σ^R]⁻¹ and G^< = G^R Σ^< G^A, where Σ is `sigma` plus the `bath`.

    `mu` only shifts the levels; Σ^< decides how they are occupied. With `check`, a grid that is
    too coarse or too short for G gives an AccuracyWarning. Turn it off inside an iteration.
    """
    sigma = hermitian("sigma", sigma)
    level = _level(H, mu, sigma.size)
    bath = Damping(bath) if isinstance(bath, Bath) else bath
    retarded, lesser = in_window(sigma, bath)
    propagator = resolvent(fourier_of(sigma.grid).window_omega, level, retarded)
    G = from_window(sigma, propagator, sandwich(propagator, lesser))
    if not np.isfinite(G.retarded[0] + G.lesser[0]).all():
        raise InputError(
            "The Dyson equation has no finite solution: a level has no damping, or sigma is not "
            "finite. For a sharp level, add a `bath`."
        )
    if check and G.statistics == BOSON and _has_gain(G):
        warn_of_doubt(
            "The bosons have no steady state: a level lies below the chemical potential of its "
            "bath, and would condense. Lower mu."
        )
    elif check:
        assess(G, sigma, reach=float(np.linalg.norm(level, 2)), bath=bath).warn()
    return G


def vie2(F: SteadyFunction, Q: SteadyFunction, *, check: bool = True) -> SteadyFunction:
    """The solution of G + F∗G = Q. It is taken to be Hermitian, which holds if F∗Q = Q∗F‡."""
    Q = hermitian("Q", Q)
    _require_pair(F, Q)
    (kernel, kernel_lesser), (source, source_lesser) = in_window(F), in_window(Q)
    screening = inverse(np.eye(Q.size) + kernel)
    retarded = product(screening, source)
    lesser = product(screening, source_lesser - product(kernel_lesser, dagger(retarded)))
    G = from_window(Q, retarded, lesser)
    if check:
        assess_result(G, Q).warn()
    return G


def convolve(A: SteadyFunction, B: SteadyFunction) -> SteadyFunction:
    """A∗B, which carries its conjugate B‡∗A‡."""
    _require_pair(A, B)

    def one_way(A: SteadyFunction, B: SteadyFunction) -> Parts:
        a, b = spectra_of(A), spectra_of(B)
        difference = product(a.retarded, b.retarded) - product(a.advanced, b.advanced)
        return parts_in_time(A.grid, difference, _lesser_of(A, B), fourier_of(A.grid).whole)

    return like(A, one_way(A, B), lambda: like(B, one_way(B.conjugate, A.conjugate)))


def convolution_density_matrix(A: SteadyFunction, B: SteadyFunction) -> Array:
    """ρ_{A,B} = iξ (A∗B)^<(t, t), a d×d matrix."""
    _require_pair(A, B)
    return 1j * A.statistics * _lesser_of(A, B).sum(axis=0) / (A.grid.size * A.grid.h)


def in_window(sigma: SteadyFunction, bath: Regulator | None = None) -> tuple[Array, Array]:
    """Σ^R(ω) and Σ^<(ω) where equations are solved, with those of a bath added."""
    window = fourier_of(sigma.grid).window
    retarded, lesser = (spectrum[window] for spectrum in spectra_of(sigma).retarded_and_lesser())
    if bath is None:
        return retarded, lesser
    if bath.statistics != sigma.statistics:
        raise InputError(
            f"{bath} has statistics {bath.statistics}, but sigma has {sigma.statistics}. "
            "Bosons (1) take an ohmic bath, and fermions (-1) the others."
        )
    bath_retarded, bath_lesser = np.multiply.outer(bath.self_energy(sigma.grid), np.eye(sigma.size))
    return retarded + bath_retarded, lesser + bath_lesser


def from_window(model: SteadyFunction, retarded: Array, lesser: Array) -> SteadyFunction:
    """A function like `model` with these components in the window, and none outside of it."""
    difference = dagger(retarded)
    np.subtract(retarded, difference, out=difference)
    return like(model, parts_in_time(model.grid, difference, lesser, fourier_of(model.grid).window))


def resolvent(omega: Array, level: Array, self_energy: Array) -> Array:
    """[ω − level − self_energy(ω)]⁻¹."""
    matrices = -level - self_energy
    np.einsum("wii->wi", matrices).real += omega[:, None]
    return inverse(matrices)


def inverse(matrices: Array) -> Array:
    """The inverse of each matrix; not finite if there is none."""
    if matrices.shape[-1] == 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.reciprocal(matrices)
    if matrices.shape[-1] == 2:  # LAPACK takes ten times as long
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        adjugate = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            return adjugate * np.reciprocal(a * d - b * c)[..., None, None]
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)


def sandwich(outer: Array, inner: Array) -> Array:
    """outer · inner · outer†."""
    return product(product(outer, inner), dagger(outer))


def _has_gain(G: SteadyFunction) -> bool:
    """Whether a level has a negative weight or occupation, as one below its bath's μ has."""
    parts = np.array([1j * G.retarded[0], G.density_matrix()])
    return bool(np.linalg.eigvalsh(parts + dagger(parts)).min() / 2 < -0.1)


def _lesser_of(A: SteadyFunction, B: SteadyFunction) -> Array:
    a, b = spectra_of(A), spectra_of(B)
    (retarded, lesser), (_, other_lesser) = a.retarded_and_lesser(), b.retarded_and_lesser()
    return product(retarded, other_lesser) + product(lesser, b.advanced)


def _require_pair(A: SteadyFunction, B: SteadyFunction) -> None:
    require_steady("The first function", A)
    require_steady("The second function", B)
    require_same("grid", A.grid, B.grid)
    require_same("size", A.size, B.size)
    require_same("statistics", A.statistics, B.statistics)


def _level(H: ArrayLike, mu: float, size: int) -> Array:
    """H − μ, where a number stands for that multiple of the unit matrix."""
    matrix = as_matrices(H)
    if matrix.shape not in ((1, 1), (size, size)):
        raise InputError(f"H has shape {matrix.shape}, but sigma is {size}×{size}.")
    if not np.isfinite(matrix).all() or largest(matrix - dagger(matrix)) > 1e-12 * largest(matrix):
        raise InputError(f"H = {matrix.tolist()} must be finite and Hermitian.")
    return product(matrix, np.eye(size)) - real("mu", mu) * np.eye(size)
