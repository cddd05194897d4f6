"""A curve through the rows of a table that stays near them, and how far it may be off."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator, make_interp_spline

from hpcnegf.arrays import Array

_INSIDE = np.array([0.25, 0.5, 0.75])
_HARMLESS_SWING = 1e-3  # of the range of the values


class TableCurve:
    """A cubic spline, but monotonic wherever that would swing in a way that the rows do not show.

    A spline does so across a gap and beside a step. `y` has one row for each x.

    curve   a piecewise polynomial with a continuous slope
    tamed   the x at which the slope is not the spline's, so that the curvature jumps
    doubt   for each interval, an estimate of the error, as a share of the range of the values
    """

    def __init__(self, x: Array, y: Array) -> None:
        self._x, self._y = x, y.reshape(len(x), -1)
        self._range = np.ptp(self._y, axis=0).max() or 1.0
        self._points = x[:-1] + _INSIDE[:, None] * np.diff(x)
        spline = CubicSpline(x, self._y)
        inside, slopes = spline(self._points), spline(x, 1)
        straight = self._y[:-1] + _INSIDE[:, None, None] * np.diff(self._y, axis=0)
        rival = straight if len(x) < 5 else self._of_higher_order()
        error = np.abs(inside - rival).max(axis=0)
        is_tamed = np.zeros(self._y.shape, bool)
        while ((wild := _at_ends(self._swings(inside, error))) & ~is_tamed).any():
            is_tamed |= wild
            slopes = np.where(is_tamed, PchipInterpolator(x, self._y)(x, 1), slopes)
            inside = CubicHermiteSpline(x, self._y, slopes)(self._points)
        error = np.where(is_tamed[:-1] | is_tamed[1:], np.abs(inside - straight).max(axis=0), error)
        self.curve = CubicHermiteSpline(x, y, slopes.reshape(y.shape))
        self.tamed: Array = x[is_tamed.any(axis=1)]
        self.doubt: Array = error.max(axis=1) / self._range

    def _of_higher_order(self) -> Array:
        return make_interp_spline(self._x, self._y, min(5, len(self._x) - 1))(self._points)

    def _swings(self, inside: Array, error: Array) -> Array:
        """By interval and column: whether the curve leaves its two ends without a reason."""
        ends = np.array([self._y[:-1], self._y[1:]])
        swing = np.maximum(inside - ends.max(axis=0), ends.min(axis=0) - inside).max(axis=0)
        # At a true peak between two rows, the values fall away on both sides.
        rises = np.pad(np.abs(ends[1] - ends[0]), ((1, 1), (0, 0)), constant_values=np.inf)
        allowed = np.minimum(rises[:-2], rises[2:]) / 2 + _HARMLESS_SWING * self._range
        return (swing > allowed) & (error > swing / 10) | (swing > self._range)


def _at_ends(of_intervals: Array) -> Array:
    padded = np.pad(of_intervals, ((1, 1), (0, 0)))
    return padded[:-1] | padded[1:]
