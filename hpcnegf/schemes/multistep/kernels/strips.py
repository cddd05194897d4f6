"""Complex matrix products as three real ones, with a right factor that is laid out for them.

That factor is cut into *strips* of 16 columns, which lie end to end: packs [plane, function, row].
Here a pack is just 16 real numbers. Strip s has the rows `starts[s]` to `starts[s + 1]`, and is
zero beyond them. `numerics.planes` explains the planes.
"""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    INDICES,
    INT,
    complexes,
    helper,
    inlined,
    kernel,
    packs,
    reals,
)
from hpcnegf.numerics.compiled.lanes import (
    PACK_BYTES,
    WIDTH,
    add_multiple,
    load,
    prefetch,
    splat,
    store,
)
from hpcnegf.schemes.multistep.kernels.plan import new_packs
from hpcnegf.schemes.multistep.kernels.turns import COUNTER, take_turn

COLUMNS = 2 * WIDTH
_ROWS = 8
"""The sums for so many stay in registers."""
_AHEAD_BYTES = 4096


@kernel(packs(3), INDICES, INT, INT, complexes(3))
def write_strips(strips: Array, starts: Array, row: int, column: int, values: Array) -> None:
    """Store values[function] with this corner, as far as the strips reach."""
    numbers = strips.view(np.float64)
    count, height, width = values.shape
    for k in range(count):
        for strip in range(column // COLUMNS, (column + width - 1) // COLUMNS + 1):
            first, stop = _overlap(strip, column, width)
            for r in range(min(height, starts[strip + 1] - starts[strip] - row)):
                at = (starts[strip] + row + r) * COLUMNS + (first + column) % COLUMNS
                source = values[k, r, first:stop]
                real, imag, both = numbers[0, k, at:], numbers[1, k, at:], numbers[2, k, at:]
                for c in range(len(source)):
                    real[c], imag[c] = source[c].real, source[c].imag
                    both[c] = source[c].real + source[c].imag


@kernel(packs(3), INDICES, COUNTER, INT, INT, reals(4, layout="A"), complexes(3, writable=True))
def add_left_product(
    strips: Array, starts: Array, turns: Array, row: int, column: int, left: Array, out: Array
) -> None:
    """out += left @ (the factor from this corner on). Threads may share the `turns`."""
    count, height, width = out.shape
    first_strip = column // COLUMNS
    jobs = (column + width - 1) // COLUMNS + 1 - first_strip
    sums = new_packs(1, 1, 3, height + _ROWS)[0, 0]
    numbers = sums.view(np.float64)
    while True:
        k, job = divmod(take_turn(turns), jobs)
        if k >= count:
            break
        strip = first_strip + job
        for plane in range(3):
            right = strips[plane, k, starts[strip] + row : starts[strip + 1]][: left.shape[3]]
            for r in range(0, height, _ROWS):
                _multiply(sums[plane, r:], left[plane, k % left.shape[1], r:], right)
        first, stop = _overlap(strip, column, width)
        for r in range(height):
            at, target = r * COLUMNS + (first + column) % COLUMNS, out[k, r, first:stop]
            real, imag, both = numbers[0, at:], numbers[1, at:], numbers[2, at:]
            for c in range(len(target)):
                target[c] += complex(real[c] - imag[c], both[c] - real[c] - imag[c])


@helper
def _overlap(strip: int, column: int, width: int) -> tuple[int, int]:
    """Which of the `width` columns from `column` on lie in this strip."""
    return max(strip * COLUMNS - column, 0), min((strip + 1) * COLUMNS - column, width)


@helper
def _multiply(out: Array, left: Array, right: Array) -> None:
    zero = splat(0j)
    upper = lower = zero, zero, zero, zero
    for n in range(len(right)):
        prefetch(np.int64(right.ctypes.data) + n * PACK_BYTES + _AHEAD_BYTES)
        values = load(right[n])
        upper = _add_to_rows(upper, left, 0, n, values)
        lower = _add_to_rows(lower, left, 4, n, values)
    for r in range(4):
        store(out[r], upper[r])
        store(out[r + 4], lower[r])


@inlined
def _add_to_rows(rows: tuple[Any, ...], left: Array, r: int, n: int, values: Any) -> Any:
    last = len(left) - 1  # it stands in for rows beyond the end, whose sums are not used
    return (
        add_multiple(rows[0], left[min(r, last), n], values),
        add_multiple(rows[1], left[min(r + 1, last), n], values),
        add_multiple(rows[2], left[min(r + 2, last), n], values),
        add_multiple(rows[3], left[min(r + 3, last), n], values),
    )
