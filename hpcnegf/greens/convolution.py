"""Convolutions on the contour, (A∗B)(t, t′) = ∫ dt̄ A(t, t̄) B(t̄, t′), and their equal-time value."""

from __future__ import annotations

from typing import Any

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Step, require_same
from hpcnegf.greens.slice import Slice, wrap
from hpcnegf.greens.time_function import TimeFunction, as_time_function
from hpcnegf.greens.two_time import Store, TwoTimeFunction, store_of
from hpcnegf.greens.values import Formula


def convolve(
    A: TwoTimeFunction,
    B: TwoTimeFunction,
    step: Step = None,
    *,
    between: TimeFunction | Formula | None = None,
    hermitian: bool = False,
    check: bool = True,
) -> Any:
    """The slice of A∗B at `step`, or of A∗f∗B with a function of time `between` them.

    It reads A at `step` and B up to there; steps below the order k read both up to k. Without a
    `step`, it returns the whole ContourFunction. The conjugate B‡∗A‡ is worked out when it is
    needed, as when the slice is stored; `hermitian` drops it, which saves half of the work.
    On a window the left factor has to decay within the memory, so A for the slice and B for its
    conjugate; with `check` there is a warning if it does not.
    """
    a, b = _factors(A, B)
    f = None if between is None else as_time_function(A.grid, between)
    if step is None:
        return a.convolve_throughout(b, f, hermitian)
    writes = a.writes, b.writes

    def conjugate() -> Slice:
        if writes != (a.writes, b.writes):
            raise InputError(
                f"The conjugate of a convolution at step {step} is needed after its factors have "
                "changed. Use it sooner, or give hermitian=True if you do not need it."
            )
        return wrap(a.grid, step, a.statistics, a.convolve(b, f, step, check, conjugate=True))

    parts = a.convolve(b, f, step, check, conjugate=False)
    return wrap(a.grid, step, a.statistics, parts, None if hermitian else conjugate)


def convolution_density_matrix(A: TwoTimeFunction, B: TwoTimeFunction, step: Step) -> Array:
    """ρ_AB = iξ (A∗B)^<(t, t), as an array (..., d, d). On a window either factor has to decay."""
    a, b = _factors(A, B)
    if step is MATSUBARA:
        return convolve(A, B, step).density_matrix()
    return a.convolution_density_matrix(b, step)


def _factors(A: TwoTimeFunction, B: TwoTimeFunction) -> tuple[Store, Store]:
    for factor in (A, B):
        if not isinstance(factor, TwoTimeFunction):
            raise InputError(f"A convolution needs contour functions or windows, not {factor!r}.")
    store_of(A).require_compatible(store_of(B))
    if A.batch is not None and B.batch is not None:
        require_same("batch", A.batch, B.batch)
    return store_of(A), store_of(B)
