"""The Dyson equation and the Volterra equation of the second kind, on every branch."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Step, require_same
from hpcnegf.greens.time_function import TimeFunction, as_matrices, as_time_function
from hpcnegf.schemes.multistep.solvers.equation import Equation
from hpcnegf.schemes.multistep.solvers.matsubara import solve_matsubara
from hpcnegf.schemes.multistep.solvers.startup import solve_startup
from hpcnegf.schemes.multistep.solvers.stepping import solve_one_step
from hpcnegf.schemes.multistep.solvers.whole_contour import solve_after_startup
from hpcnegf.schemes.multistep.two_time import TwoTimeFunction

_SHORT = 200
"""A batch of smaller matrices is solved faster step by step."""

Hamiltonian = TimeFunction | ArrayLike | Callable[[float], ArrayLike]


def dyson(
    G: TwoTimeFunction,
    H: Hamiltonian,
    sigma: TwoTimeFunction,
    step: Step | None = None,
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
    _solve(dyson_equation(G, H, sigma, mu, metric), step)


def dyson_equation(
    G: TwoTimeFunction, H: Hamiltonian, sigma: TwoTimeFunction, mu: float, metric: ArrayLike | None
) -> Equation:
    if not isinstance(mu, float | int | np.floating | np.integer):
        raise InputError(f"mu = {mu!r} must be a real number.")
    H = as_time_function(G.grid, H)
    if H.size != 1:
        require_same("size", G.size, H.size)
    _require_operand(G, sigma, "sigma", hermitian=True)
    eta = _unit(G.size) if metric is None else _checked_metric(metric, G.size)
    return Equation(G, sigma, 1, eta, hamiltonian=H, mu=mu)


def vie2(
    G: TwoTimeFunction, F: TwoTimeFunction, Q: TwoTimeFunction, step: Step | None = None
) -> None:
    """Solve G + F∗G = Q for the slice of G at `step`, in place. Steps are as for `dyson`.

    Q and G are Hermitian. F need not be, but then F∗Q = Q∗F‡ has to hold. On a window it is F
    that has to decay within the memory.
    """
    _require_operand(G, F, "F", hermitian=False)
    _require_operand(G, Q, "Q", hermitian=True)
    _solve(Equation(G, F, -1, 0 * _unit(G.size), source=Q), step)


def _solve(equation: Equation, step: Step | None) -> None:
    G, order = equation.G, equation.G.grid.order
    if step is None:
        G._require_whole()
        if G._matsubara is not None:
            solve_matsubara(equation)
        _solve(equation, 0)
        if G._count > 1 and G._newest * G.size < _SHORT:
            for each in range(order + 1, G._newest + 1):
                solve_one_step(equation, each)
        elif G._newest > order:
            solve_after_startup(equation)
    elif step is MATSUBARA:
        G._writes += 1
        solve_matsubara(equation)
    elif G._in_startup(step):
        for function in (G, equation.kernel, equation.source or G):
            function._require_holds(order, order + 1)
        G._writes += 1
        solve_startup(equation)
    else:
        solve_one_step(equation, step)


def _require_operand(
    G: TwoTimeFunction, other: TwoTimeFunction, name: str, hermitian: bool
) -> None:
    if not isinstance(other, TwoTimeFunction):
        raise InputError(f"{name} must be a ContourFunction or a Window, not {other!r}.")
    if other is G:
        raise InputError(f"{name} is the function being solved for. Store a copy of its slices.")
    G._require_compatible(other)
    if other.batch is not None:
        require_same("batch", G.batch, other.batch)
    for label, function in ((name, other if hermitian else G), ("G", G)):
        if not function.is_hermitian:
            raise InputError(
                f"{label} has to be Hermitian, but it was given a slice that differs from its "
                "conjugate. If that is only discretisation error, store `slice.hermitian()`."
            )


def _checked_metric(metric: ArrayLike, size: int) -> Array:
    eta = as_matrices(metric)
    require_same("size", (size, size), eta.shape)
    if not (np.allclose(eta, dagger(eta)) and np.allclose(eta @ eta, _unit(size))):
        raise InputError(f"metric = {eta.tolist()} must be Hermitian and its own inverse.")
    return eta


@cache
def _unit(size: int) -> Array:
    return np.eye(size, dtype=complex)
