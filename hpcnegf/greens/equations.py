"""The Dyson equation and the Volterra equation of the second kind, on every branch and scheme."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError, not_hermitian
from hpcnegf.greens.grid import Step, require_same
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction, as_time_function
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.greens.values import Formula, as_matrices


def dyson(
    G: TwoTimeFunction,
    H: TimeFunction | Formula,
    sigma: TwoTimeFunction,
    step: Step = None,
    *,
    mu: float = 0.0,
    metric: ArrayLike | None = None,
) -> None:
    """Solve [i∂_t + μ − H(t)] G − Σ∗G = δ for the slice of G at `step`, in place.

    It reads the older slices of G, and those of Σ and H up to `step`. With k the grid's order,
    any step from 0 to k solves all of these together, and reads Σ and H up to k. Without a
    `step`, a contour function is solved throughout. For a batch of G, H and Σ may be batches or
    single. A `metric` η = η† = η⁻¹ multiplies i∂_t, as real fields and bosonic pairs need.
    """
    if not isinstance(mu, float | int | np.floating | np.integer) or not math.isfinite(mu):
        raise InputError(f"mu = {mu!r} must be a real number.")
    H = as_time_function(G.grid, H)
    if H.size != 1:
        require_same("size", G.size, H.size)
    _require_operand(G, sigma, "sigma", hermitian=True)
    eta = _unit(G.size) if metric is None else _checked_metric(metric, G.size)
    store_of(G).dyson(H, store_of(sigma), step, mu, eta)


def vie2(G: TwoTimeFunction, F: TwoTimeFunction, Q: TwoTimeFunction, step: Step = None) -> None:
    """Solve G + F∗G = Q for the slice of G at `step`, in place. Steps are as for `dyson`.

    Q and G are Hermitian. F need not be, but then F∗Q = Q∗F‡ has to hold. On a window it is F
    that has to decay within the memory.
    """
    _require_operand(G, F, "F", hermitian=False)
    _require_operand(G, Q, "Q", hermitian=True)
    store_of(G).vie2(store_of(F), store_of(Q), step)


def extrapolate(G: TwoTimeFunction, step: Step) -> Slice:
    """The slice at `step` from the k+1 before it, by polynomials of degree k.

    It extrapolates at a fixed lag, along which a slowly changing state hardly varies. Where the
    older slices are too short for that, it keeps the second time fixed.
    """
    return store_of(G).extrapolate(step)


def _require_operand(
    G: TwoTimeFunction, other: TwoTimeFunction, name: str, hermitian: bool
) -> None:
    if not isinstance(other, TwoTimeFunction):
        raise InputError(f"{name} must be a ContourFunction or a Window, not {other!r}.")
    if other is G:
        raise InputError(f"{name} is the function being solved for. Store a copy of its slices.")
    store_of(G).require_compatible(store_of(other))
    if other.batch is not None:
        require_same("batch", G.batch, other.batch)
    for label, function in ((name, other if hermitian else G), ("G", G)):
        if not function.is_hermitian:
            raise not_hermitian(label)


def _checked_metric(metric: ArrayLike, size: int) -> Array:
    eta = as_matrices(metric)
    require_same("size", (size, size), eta.shape)
    if not largest(np.array([eta - dagger(eta), eta @ eta - _unit(size)])) < 1e-5:
        raise InputError(f"metric = {eta.tolist()} must be Hermitian and its own inverse.")
    return eta


@cache
def _unit(size: int) -> Array:
    return np.eye(size, dtype=complex)
