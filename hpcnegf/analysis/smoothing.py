"""Filling in a spectrum between the points of a coarse grid of k, for the eye."""

import math
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array

_COLUMNS = 240


def along_bands(positions: Array, frame: Array, bands: Array) -> tuple[Array, Array]:
    """Finer positions, and frame[position, ω] there. The given columns stay as they are.

    A plain mean of two neighbours would show both of their peaks. So each is first moved to meet
    the other, by the shift at which they match best, and by no more than the `bands` move; those
    are in steps of ω.
    """
    if not 1 < len(positions) < _COLUMNS:
        return positions, frame
    steps = math.ceil(_COLUMNS / (len(positions) - 1))
    rows, columns = np.arange(frame.shape[1]), []
    for n, (left, right) in enumerate(pairwise(frame)):
        shift = _best_shift(left, right, np.abs(bands[n + 1] - bands[n]).max())
        for x in np.arange(steps) / steps:
            ahead = np.interp(rows - x * shift, rows, left)
            behind = np.interp(rows + (1 - x) * shift, rows, right)
            columns.append((1 - x) * ahead + x * behind)
    finer = np.interp(np.arange(len(columns) + 1) / steps, np.arange(len(positions)), positions)
    return finer, np.array([*columns, frame[-1]])


def _best_shift(left: Array, right: Array, most: float) -> int:
    reach, middle = min(math.ceil(most), len(left) - 1), len(left) - 1
    match = np.correlate(right, left, "full")[middle - reach : middle + reach + 1]
    return int(match.argmax()) - reach if match.max() > 0 else 0
