"""Convolutions by Gregory's rule."""

import numpy as np

from hpcnegf.arrays import Array, dagger, largest, product
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of, require_same
from hpcnegf.greens.slice import Parts, Slice, parts_of, shape_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.numerics.weights import rules
from hpcnegf.schemes.multistep.kernels.convolution import convolve_step
from hpcnegf.schemes.multistep.solvers import mixed
from hpcnegf.schemes.multistep.solvers.whole_convolution import Pair, convolve_after_startup
from hpcnegf.schemes.multistep.tile_store import TileStore

_DECAYED = 1e-2
"""The largest share of its peak that the left factor may have left at the end of a window."""


def convolve(
    A: TileStore, B: TileStore, f: TimeFunction | None, step: Step, check: bool, conjugate: bool
) -> Parts:
    if conjugate:
        adjoint = None if f is None else f.conjugate
        parts = _convolve(B.conjugate, A.conjugate, adjoint, step, check, of=(B, A))
    else:
        parts = _convolve(A, B, f, step, check, of=None)
    is_single = A.batch is None and B.batch is None
    return {name: part[0] for name, part in parts.items()} if is_single else parts


def convolution_density_matrix(A: TileStore, B: TileStore, step: int) -> Array:
    if A.in_startup(step + 1):
        return 1j * A.statistics * convolve(A, B, None, step, True, False)["lesser"][..., 0, :, :]
    return equal_time_density(A.read(step), B.conjugate.read(step))


def equal_time_density(A: Slice, B_conjugate: Slice) -> Array:
    """ρ_AB from the slices of A and B‡ alone, which need more than k lags."""
    a, b, grid = parts_of(A), parts_of(B_conjugate), A.grid
    lags = min(shape_of(A)[-3], shape_of(B_conjugate)[-3])
    if lags <= grid.order:
        raise InputError(f"Step {A.step} has only {lags} lags left in its window, too few.")
    a_retarded, a_lesser, b_retarded, b_lesser = (
        parts[name][..., :lags, :, :] for parts in (a, b) for name in ("retarded", "lesser")
    )
    integrand = product(a_lesser, dagger(b_retarded)) - product(a_retarded, dagger(b_lesser))
    lesser = (grid.h * rules(grid.order).integral(lags - 1)[:, None, None] * integrand).sum(axis=-3)
    if "mixed" in a and "mixed" in b:
        row, rows = a["mixed"].swapaxes(-3, -2), b["mixed"].swapaxes(-3, -2)[..., None, :, :, :]
        lesser = lesser + mixed.lesser_term(axis_of(grid), A.statistics, row, rows)[..., 0, :, :]
    return 1j * A.statistics * lesser


def tail_ratio(A: Slice) -> float:
    """The largest modulus over the last tenth of the lags, relative to that over all of them."""
    modulus = np.maximum(np.abs(parts_of(A)["retarded"]), np.abs(parts_of(A)["lesser"]))
    peak = largest(modulus)
    return largest(modulus[..., -(modulus.shape[-3] // 10 + 1) :, :, :]) / peak if peak else 0.0


def convolve_throughout(
    A: TileStore, B: TileStore, f: TimeFunction | None, hermitian: bool
) -> TileStore:
    for factor in (A, B):
        factor.require_whole()
    require_same("last step", A.newest, B.newest)
    if f is not None:
        scaled = A.copy()
        for step in A.branches():
            scaled[step] = A[step] * f
        A = scaled
    C = _whole_product((A, A.conjugate), (B, B.conjugate))
    if not hermitian:
        C.partner = _whole_product((B.conjugate, B), (A.conjugate, A))
    return C


def _whole_product(A: Pair, B: Pair) -> TileStore:
    (a, _), (b, _), order = A, B, A[0].grid.order
    batch = b.batch if a.batch is None else a.batch
    C = a.on_full_contour(a.grid, a.newest, a.size, a.statistics, batch)
    if C.mixed is not None:
        for factor in (a, b):
            mixed.mixed_rows(factor, C)
    if C.newest > order:
        convolve_after_startup(C, a, B)
    for step in C.branches():
        if step is MATSUBARA or step <= order:
            C.write(step, C.as_slice(step, _convolve(a, b, None, step, False, of=(A[1], B[1]))))
    return C


def _convolve(
    A: TileStore,
    B: TileStore,
    f: TimeFunction | None,
    step: Step,
    check: bool,
    of: Pair | None,
) -> Parts:
    """With `of`, A and B are the conjugates of that pair."""
    A_conjugate, B_conjugate = of or (A.conjugate, B.conjugate)
    left = A.read(step) if f is None else A.read(step) * f
    a = {name: part if part.ndim == 4 else part[None] for name, part in parts_of(left).items()}
    if step is MATSUBARA:
        values = A.axis.convolve(a["matsubara"], B.require_matsubara(), A.statistics)
        return {"matsubara": values}

    if A.in_startup(step + 1):
        parts, weighted = _first_steps((A, A_conjugate), (B, B_conjugate), f, step)
    else:
        lags = min(A.full_lags(step), B.full_lags(step))
        A.require_holds(step, lags)
        if check and not (A.starts_at_zero and lags == step + 1):
            _warn_unless_decayed(left, "right" if of else "left")
        parts = _later_step(a, B, B_conjugate, step, lags)
        weights = A.grid.h * A.rules.integral(lags - 1)[:, None, None]
        weighted = (weights * a["retarded"][:, :lags])[:, ::-1]

    if "mixed" in a and B.mixed is not None:
        row, conjugate_rows = a["mixed"].swapaxes(1, 2), mixed.mixed_rows(B_conjugate, B)
        total = mixed.over_real_time(weighted, B.mixed[:, : weighted.shape[1]])
        parts["mixed"] = (total + mixed.over_imaginary_time(row, B)).swapaxes(1, 2)
        term = mixed.lesser_term(A.axis, A.statistics, row, conjugate_rows[:, : step + 1])
        parts["lesser"] += term[:, ::-1]
    return parts


def _later_step(a: Parts, B: TileStore, B_conjugate: TileStore, step: int, lags: int) -> Parts:
    B.require_holds(step, lags)
    grid, weights = B.grid, B.rules
    if lags <= grid.order:
        raise InputError(f"A memory of {lags - 1} is too short for order {grid.order}.")
    rows = np.empty((len(a["retarded"]), 2, lags, B.size, B.size), complex)
    rows[:, 0], rows[:, 1] = a["retarded"][:, :lags], a["lesser"][:, :lags]
    out = np.zeros((len(rows) if B.batch is None else B.batch, *rows.shape[1:]), complex)
    convolve_step(
        B.tiles, B_conjugate.tiles, step, rows, grid.h, weights.end_correction, weights.start, out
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
        function.require_holds(order, order + 1)
    a = A[0].square(order, order + 1, A[1])[:, :, step]
    if f is not None:
        a = product(a, f.by_lag(order, order + 1)[..., None, ::-1, :, :])
    b, b_conjugate = B[0].square(order, order + 1, B[1]), B[1].square(order, order + 1, B[0])
    integral = grid.h * A[0].rules.start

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
        warn_of_doubt(
            f"{what} needs a {side} factor that has decayed within the window, but at its end "
            f"that one has {ratio:.1g} of its peak. Raise the memory."
        )
