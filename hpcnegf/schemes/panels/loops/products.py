"""Products of a packed tile with a plain matrix, added to a packed tile.

The lanes run down the packed left factor, and each entry of the right factor is broadcast from
where it lies. So the history, which is always on the right, is neither copied nor transposed.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import signature
from numba.extending import intrinsic

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INT, inlined, packs, strided, typed_helper
from hpcnegf.numerics.compiled.lanes import (
    PACK_BYTES,
    add_product,
    conjugate,
    load,
    prefetch,
    splat,
    store,
)


def _columns_in_registers() -> int:
    """Half of the registers hold sums: 8 of 16 with four lanes, or 16 of 32 with eight."""
    chosen = numba.config.CPU_FEATURES
    return 8 if "+avx512f" in (get_host_cpu_features() if chosen is None else chosen) else 2


@intrinsic(prefer_literal=True)
def _registers(_: Any, count: Any) -> Any:
    """Packs on the stack, which LLVM keeps in registers once it has unrolled the loops."""
    kind, length = packs(1), count.literal_value

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        memory = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), length)
        shape, size = [cgutils.intp_t(length)], cgutils.intp_t(PACK_BYTES)
        context.populate_array(
            array, data=memory, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()  # noqa: SLF001  the only way that numba offers

    return signature(kind, count), generate


def product_loop(at_once: int, *, adjoint: bool) -> Any:
    """Make one of the two functions below, for so many columns at once."""

    @inlined
    def add_columns(total: Array, left: Array, right: Array, first: int, count: int) -> None:
        sums = _registers(at_once)
        for column in range(count):
            store(sums[column], load(total[first + column]))
        for inner in range(right.shape[1] if adjoint else right.shape[0]):
            lanes = load(left[inner])
            for column in range(count):
                if adjoint:
                    factor = conjugate(splat(-right[first + column, inner]))
                else:
                    factor = splat(right[inner, first + column])
                store(sums[column], add_product(load(sums[column]), lanes, factor))
        for column in range(count):
            store(total[first + column], load(sums[column]))

    @typed_helper(packs(2), packs(2), strided(2), INT)
    def product(total: Array, left: Array, right: Array, upcoming: int) -> None:
        columns = right.shape[0] if adjoint else right.shape[1]
        for band in range(len(total)):
            for block in range(columns // at_once):
                for _ in range(at_once if upcoming else 0):
                    prefetch(upcoming)
                    upcoming += PACK_BYTES
                add_columns(total[band], left[band], right, block * at_once, at_once)
            for column in range(columns - columns % at_once, columns):
                add_columns(total[band], left[band], right, column, 1)

    return product


add_times = product_loop(_columns_in_registers(), adjoint=False)
"""total += left·right. Meanwhile fetch the tile at the address `upcoming`, unless that is 0."""
subtract_times_adjoint = product_loop(_columns_in_registers(), adjoint=True)
"""total −= left·right†, likewise."""
