"""A matrix that is written once, piece by piece, and then multiplied from the left many times.

BLAS would rearrange it for each product, and could not skip the zeros of a triangle.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.kernels.strips import COLUMNS, add_left_product, write_strips
from hpcnegf.schemes.multistep.kernels.tiles import aligned


class RightFactor:
    """[function, row, column], zero at first. With `below`, it ends so far below the diagonal."""

    def __init__(self, count: int, height: int, width: int, below: int | None = None) -> None:
        ends = np.arange(COLUMNS, width + COLUMNS, COLUMNS)
        heights = np.minimum(ends + (height if below is None else below), height)
        self._starts = np.concatenate([[0], np.cumsum(heights)])
        self._strips = aligned((3, count, int(self._starts[-1])))

    def write(self, row: int, column: int, values: Array) -> None:
        write_strips(self._strips, self._starts, row, column, np.ascontiguousarray(values))

    def add_product(self, out: Array, left: Array, row: int = 0, column: int = 0) -> None:
        """out += left @ self[row:, column:], as far as the planes `left` and `out` reach."""
        operands = self._strips, self._starts, np.zeros(1, np.int64), row, column, left, out
        # Three real products count as one, since a matrix product is so much faster than the rest.
        parts, multiplications = out.size // out.shape[1], out.size * left.shape[-1]
        threads.share_out(parts, lambda *_: add_left_product(*operands), multiplications)
