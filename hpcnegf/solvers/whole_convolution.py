"""A∗B at all steps after the start-up, with the weights and so the results of `convolution`.

It is worked out as B‡∗A‡ above the diagonal, where it takes the same matrices as `whole_contour`.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.kernels.tiles import LESSER, RETARDED
from hpcnegf.numerics.planes import join, split, times_upper
from hpcnegf.solvers.panels import Matrices, Panels, as_matrix, slabs

Pair = tuple[TwoTimeFunction, TwoTimeFunction]
"""A function and its conjugate."""


def convolve_after_startup(C: TwoTimeFunction, A: Pair, B: Pair) -> None:
    panels, h = Panels(C), C.grid.h
    for slab in slabs(C):
        result, first = Matrices(C, slab), Matrices(A[0], slab, A[1])
        left, right = Matrices(B[1], slab, B[0]), Matrices(A[1], slab, A[0])
        advanced = _set_retarded(result, left, right, panels, h)
        right.weigh_for_lesser(advanced, panels)
        from_mixed = None if C._mixed is None else first.mixed_for_lesser(panels)
        _set_lesser(result, left, right, panels, h, advanced, from_mixed)
        if C._mixed is not None:
            planes = split(Matrices(B[0], slab, B[1]).mixed(panels.steps))
            for rows in panels.later:
                real_time = join(_retarded_times(first, rows, planes, panels, h))
                result.mixed(rows)[...] = real_time + first.mixed_times_matsubara(rows, B[0])


def _set_retarded(C: Matrices, left: Matrices, right: Matrices, panels: Panels, h: float) -> Array:
    """Return the planes of −right^A(t̄, t′), weighed for an integral that ends at t′."""
    lags = panels.near_lags
    weights = -h * panels.integrals(lags)[:, :, None, None]

    def near_lags(steps: range) -> Array:
        column = right.near_diagonal(steps, lags)[:, :, :, 0]
        flat = column.reshape(*column.shape[:2], -1, panels.size)
        values = as_matrix(weights * left.near_diagonal(steps, lags)) @ flat
        return values.reshape(len(values), *column.shape[1:])

    near = np.concatenate([near_lags(steps) for steps in panels.later], axis=1)
    planes = panels.new_planes(right.count)
    for rows in reversed(panels.all):
        columns, later = panels.from_diagonal(rows), panels.steps[rows.start :]
        own = planes[..., panels.span(later), panels.span(columns)]
        ends = panels.one_end(columns, rows).T
        own[..., : len(rows) * panels.size, :] = right.planes(RETARDED, rows, columns, ends)
        kernel = left.planes(RETARDED, rows, later, -h * panels.one_end(later, rows).T)
        values = join(times_upper(kernel, own, (columns.start - rows.start + 1) * panels.size))
        band, is_near = panels.band(near, rows)
        np.copyto(values[..., : band.shape[-1]], band, where=is_near)
        C.write(RETARDED, rows, columns, values)
    return planes


def _set_lesser(
    C: Matrices,
    left: Matrices,
    right: Matrices,
    panels: Panels,
    h: float,
    advanced: Array,
    from_mixed: Array | None,
) -> None:
    planes = advanced.swapaxes(-1, -2)  # each panel takes the columns that it is done with
    for rows in panels.all:
        columns = panels.from_diagonal(rows)
        span = panels.span(columns)
        kernel = left.planes(LESSER, rows, panels.steps, -h)
        total = times_upper(kernel, advanced[..., span], span.start + panels.size)
        planes[..., panels.span(rows), span] = right.planes(LESSER, rows, columns)
        total += _retarded_times(left, rows, planes[..., span], panels, h)
        if from_mixed is not None:
            total += split(left.mixed(rows)) @ from_mixed[..., span]
        C.write(LESSER, rows, columns, join(total))


def _retarded_times(A: Matrices, rows: range, planes: Array, panels: Panels, h: float) -> Array:
    """∫ dt̄ A^R(t, t̄) X(t̄), from 0 to t."""
    so_far = range(rows.stop)
    kernel = A.planes(RETARDED, rows, so_far, h * panels.integrals(rows))
    return kernel @ planes[..., panels.span(so_far), :]
