"""Convolutions on the contour, (A∗B)(t, t′) = ∫ dt̄ A(t, t̄) B(t̄, t′), and their equal-time value."""

import warnings
from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger, largest, product
from hpcnegf.errors import AccuracyWarning, InputError
from hpcnegf.greens.grid import MATSUBARA, Step, require_same
from hpcnegf.greens.slice import Parts, Slice
from hpcnegf.greens.time_function import TimeFunction, as_time_function
from hpcnegf.schemes.multistep.contour import ContourFunction
from hpcnegf.schemes.multistep.kernels.convolution import convolve_step
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.whole_convolution import Pair, convolve_after_startup
from hpcnegf.schemes.multistep.two_time import TwoTimeFunction

_DECAYED = 1e-2
"""The largest share of its peak that the left factor may have left at the end of a window."""


Between = TimeFunction | ArrayLike | Callable[[float], ArrayLike] | None


@overload
def convolve(
    A: TwoTimeFunction,
    B: TwoTimeFunction,
    step: Step,
    *,
    between: Between = None,
    hermitian: bool = False,
    check: bool = True,
) -> Slice: ...
@overload
def convolve(
    A: TwoTimeFunction,
    B: TwoTimeFunction,
    step: None = None,
    *,
    between: Between = None,
    hermitian: bool = False,
    check: bool = True,
) -> ContourFunction: ...
def convolve(
    A: TwoTimeFunction,
    B: TwoTimeFunction,
    step: Step | None = None,
    *,
    between: Between = None,
    hermitian: bool = False,
    check: bool = True,
) -> Slice | ContourFunction:
    """The slice of A∗B at `step`, or of A∗f∗B with a function of time `between` them.

    It reads A at `step` and B up to there; steps below the order k read both up to k. Without a
    `step`, it returns the whole ContourFunction. The conjugate B‡∗A‡ is worked out when it is
    needed, as when the slice is stored; `hermitian` drops it, which saves half of the work.
    On a window the left factor has to decay within the memory, so A for the slice and B for its
    conjugate; with `check` there is a warning if it does not.
    """
    _require_factors(A, B)
    f = None if between is None else as_time_function(A.grid, between)
    if step is None:
        return _whole(A, B, f, hermitian)
    writes = A._writes, B._writes
    shaped_like = B if A.batch is None else A

    def conjugate() -> Slice:
        if writes != (A._writes, B._writes):
            raise InputError(
                f"The conjugate of a convolution at step {step} is needed after its factors have "
                "changed. Use it sooner, or give hermitian=True if you do not need it."
            )
        adjoint = None if f is None else f.conjugate
        parts = _convolve(B._conjugate, A._conjugate, adjoint, step, check, of=(B, A))
        return shaped_like._slice(step, parts)

    parts = _convolve(A, B, f, step, check, of=None)
    return shaped_like._slice(step, parts, None if hermitian else conjugate)


def convolution_density_matrix(A: TwoTimeFunction, B: TwoTimeFunction, step: Step) -> Array:
    """ρ_AB = iξ (A∗B)^<(t, t), as an array (..., d, d). On a window either factor has to decay."""
    _require_factors(A, B)
    if step is MATSUBARA or A._in_startup(step + 1):
        return convolve(A, B, step).density_matrix()
    return equal_time_density(A[step], B._conjugate._read(step))


def equal_time_density(A: Slice, B_conjugate: Slice) -> Array:
    """ρ_AB from the slices of A and B‡ alone, which need more than k lags."""
    a, b, grid = A._parts, B_conjugate._parts, A.grid
    lags = min(A._shape[-3], B_conjugate._shape[-3])
    if lags <= grid.order:
        raise InputError(f"Step {A.step} has only {lags} lags left in its window, too few.")
    a_retarded, a_lesser, b_retarded, b_lesser = (
        parts[name][..., :lags, :, :] for parts in (a, b) for name in ("retarded", "lesser")
    )
    integrand = product(a_lesser, dagger(b_retarded)) - product(a_retarded, dagger(b_lesser))
    lesser = (grid.h * grid._rules.integral(lags - 1)[:, None, None] * integrand).sum(axis=-3)
    if "mixed" in a and "mixed" in b:
        row, rows = a["mixed"].swapaxes(-3, -2), b["mixed"].swapaxes(-3, -2)[..., None, :, :, :]
        lesser = lesser + mixed.lesser_term(grid._axis, A.statistics, row, rows)[..., 0, :, :]
    return 1j * A.statistics * lesser


def tail_ratio(A: Slice) -> float:
    """The largest modulus over the last tenth of the lags, relative to that over all of them."""
    modulus = np.maximum(np.abs(A._parts["retarded"]), np.abs(A._parts["lesser"]))
    peak = largest(modulus)
    return largest(modulus[..., -(modulus.shape[-3] // 10 + 1) :, :, :]) / peak if peak else 0.0


def _require_factors(A: TwoTimeFunction, B: TwoTimeFunction) -> None:
    for factor in (A, B):
        if not isinstance(factor, TwoTimeFunction):
            raise InputError(f"A convolution needs contour functions or windows, not {factor!r}.")
    A._require_compatible(B)
    if A.batch is not None and B.batch is not None:
        require_same("batch", A.batch, B.batch)


def _whole(
    A: TwoTimeFunction, B: TwoTimeFunction, f: TimeFunction | None, hermitian: bool
) -> ContourFunction:
    for factor in (A, B):
        factor._require_whole()
    require_same("last step", A._newest, B._newest)
    if f is not None:
        scaled = A.copy()
        for step in A._branches():
            scaled[step] = A[step] * f
        A = scaled
    C = _whole_product((A, A._conjugate), (B, B._conjugate))
    if not hermitian:
        C._partner = _whole_product((B._conjugate, B), (A._conjugate, A))
    return C


def _whole_product(A: Pair, B: Pair) -> ContourFunction:
    (a, _), (b, _), order = A, B, A[0].grid.order
    batch = b.batch if a.batch is None else a.batch
    C = ContourFunction(a.grid, a._newest, size=a.size, statistics=a.statistics, batch=batch)
    if C._mixed is not None:
        for factor in (a, b):
            mixed.mixed_rows(factor, C)
    if C._newest > order:
        convolve_after_startup(C, a, B)
    for step in C._branches():
        if step is MATSUBARA or step <= order:
            C._write(step, C._slice(step, _convolve(a, b, None, step, False, of=(A[1], B[1]))))
    return C


def _convolve(
    A: TwoTimeFunction,
    B: TwoTimeFunction,
    f: TimeFunction | None,
    step: Step,
    check: bool,
    of: Pair | None,
) -> Parts:
    """With `of`, A and B are the conjugates of that pair."""
    A_conjugate, B_conjugate = of or (A._conjugate, B._conjugate)
    left = A._read(step) if f is None else A._read(step) * f
    a = {name: part if part.ndim == 4 else part[None] for name, part in left._parts.items()}
    if step is MATSUBARA:
        values = A.grid._axis.convolve(a["matsubara"], B._require_matsubara(), A.statistics)
        return {"matsubara": values}

    if A._in_startup(step + 1):
        parts, weighted = _first_steps((A, A_conjugate), (B, B_conjugate), f, step)
    else:
        lags = min(A._full_lags(step), B._full_lags(step))
        A._require_holds(step, lags)
        if check and not (A._starts_at_zero and lags == step + 1):
            _warn_unless_decayed(left, "right" if of else "left")
        parts = _later_step(a, B, B_conjugate, step, lags)
        weights = A.grid.h * A.grid._rules.integral(lags - 1)[:, None, None]
        weighted = (weights * a["retarded"][:, :lags])[:, ::-1]

    if "mixed" in a and B._mixed is not None:
        row, conjugate_rows = a["mixed"].swapaxes(1, 2), mixed.mixed_rows(B_conjugate, B)
        total = mixed.over_real_time(weighted, B._mixed[:, : weighted.shape[1]])
        parts["mixed"] = (total + mixed.over_imaginary_time(row, B)).swapaxes(1, 2)
        term = mixed.lesser_term(A.grid._axis, A.statistics, row, conjugate_rows[:, : step + 1])
        parts["lesser"] += term[:, ::-1]
    return parts


def _later_step(
    a: Parts, B: TwoTimeFunction, B_conjugate: TwoTimeFunction, step: int, lags: int
) -> Parts:
    B._require_holds(step, lags)
    grid, rules = B.grid, B.grid._rules
    if lags <= grid.order:
        raise InputError(f"A memory of {lags - 1} is too short for order {grid.order}.")
    rows = np.empty((len(a["retarded"]), 2, lags, B.size, B.size), complex)
    rows[:, 0], rows[:, 1] = a["retarded"][:, :lags], a["lesser"][:, :lags]
    out = np.zeros((len(rows) if B.batch is None else B.batch, *rows.shape[1:]), complex)
    convolve_step(
        B._tiles, B_conjugate._tiles, step, rows, grid.h, rules.end_correction, rules.start, out
    )
    return {"retarded": out[:, 0], "lesser": out[:, 1]}


def _first_steps(
    A: Pair,
    B: Pair,
    f: TimeFunction | None,
    step: int,
) -> tuple[Parts, Array]:
    """Polynomial integration over the steps 0…k. Also the weighted A^R, by ascending time."""
    grid, order = A[0].grid, A[0].grid.order
    for function in (A[0], B[0]):
        function._require_holds(order, order + 1)
    a = A[0]._square(order, order + 1, A[1])[:, :, step]
    if f is not None:
        a = product(a, f.by_lag(order, order + 1)[..., None, ::-1, :, :])
    b, b_conjugate = B[0]._square(order, order + 1, B[1]), B[1]._square(order, order + 1, B[0])
    integral = grid.h * grid._rules.start

    def summed(weights: Array, left: Array, right: Array) -> Array:
        total = np.einsum("jl,...lab,...ljbc->...jac", weights, left, right)
        return total[:, step::-1]

    up_to_step = np.broadcast_to(integral[step], integral.shape)
    advanced = dagger(b_conjugate[:, 0]).swapaxes(1, 2)
    parts = {
        "retarded": summed(up_to_step - integral, a[:, 0], b[:, 0]),
        "lesser": summed(up_to_step, a[:, 0], b[:, 1]) + summed(integral, a[:, 1], advanced),
    }
    return parts, integral[step][:, None, None] * a[:, 0]


def _warn_unless_decayed(factor: Slice, side: str) -> None:
    ratio = tail_ratio(factor)
    if ratio > _DECAYED:
        what = "A∗B" if side == "left" else "The conjugate of A∗B"
        # One digit, so that Python shows the warning once and not at every step.
        warnings.warn(
            f"{what} needs a {side} factor that has decayed within the window, but at its end "
            f"that one has {ratio:.1g} of its peak. Raise the memory.",
            AccuracyWarning,
            stacklevel=4,
        )
