"""The new rows of a batch of functions. `kernel.solve_rows` describes the arguments.

With a = K^R·W and b = K^<·W, the history of the retarded rows is a·R, and that of the lesser rows
is a·L + b·R†. Each tile serves all of its products while it is in the cache.
"""

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    INT,
    complexes,
    helper,
    kernel,
    packs,
    strided,
    typed_helper,
)
from hpcnegf.schemes.panels.loops.packed import own, pack, unpack
from hpcnegf.schemes.panels.loops.products import add_times, subtract_times_adjoint
from hpcnegf.schemes.panels.loops.symmetric import (
    add_paired,
    add_plain,
    clear,
    pack_kernel,
    pack_rows,
    subtract_adjoint,
)

R, L = 0, 1


@typed_helper(complexes(2, writable=True), packs(2), packs(2), INT)
def _solve(solution: Array, inverse: Array, sums: Array, upcoming: int) -> None:
    """solution = inverse·sums, which uses up the sums."""
    unpack(solution, sums)
    add_times(sums, inverse, solution, upcoming)
    unpack(solution, sums)


@helper
def _keep_antihermitian_part(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            mean = 0.5 * (matrix[i, j] - matrix[j, i].conjugate())
            matrix[i, j], matrix[j, i] = mean, -mean.conjugate()


@kernel(
    *(complexes(5, writable=True), complexes(3, writable=True), strided(2, INT)),
    *(strided(3), strided(4), strided(2), strided(4), strided(3), strided(3), strided(3)),
    *(packs(4), packs(3), INT, INT, INT, INT),
    uses_lanes=True,
)
def solve_new_rows(
    tiles: Array,
    at_edge: Array,
    places: Array,
    inverses: Array,
    kernels: Array,
    entry: Array,
    edges: Array,
    corners: Array,
    retarded_sources: Array,
    lesser_sources: Array,
    rows: Array,
    singles: Array,
    groups: int,
    used: int,
    start: int,
    stop: int,
) -> None:
    """For the functions from `start` to `stop`. `rows` and `singles` are room to work in.

    `symmetric.py` explains `groups` and `used`. Paired functions bring two more `rows`.
    """
    q, panels = tiles.shape[-1], len(places)
    new = panels - 1
    a, minus_b, retarded, lesser = rows[0], rows[1], rows[2], rows[3]
    inverse, packed_entry, lesser_at_edge = singles[0], singles[1], singles[2]
    pack_rows(packed_entry, entry, 0, groups)
    for f in range(start, stop):
        if f == start or len(kernels) > 1:
            for j in range(panels):
                pack_kernel(a[j], own(kernels, f)[R, :, j * q : j * q + q], 1.0, groups)
                pack_kernel(minus_b[j], own(kernels, f)[L, :, j * q : j * q + q], -1.0, groups)
        pack(inverse, own(inverses, f), 0, 1.0)

        # The sums start from the sources.
        retarded_source, lesser_source = own(retarded_sources, f), own(lesser_sources, f)
        for j in range(panels):
            first = retarded_source.shape[1] - (panels - j) * q
            pack_rows(retarded[j], retarded_source, first, groups)
            pack_rows(lesser[j], lesser_source, j * q, groups)
        pack_rows(lesser_at_edge, lesser_source, panels * q, groups)

        # The old edge.
        add_times(lesser_at_edge, packed_entry, own(corners, f), 0)
        for j in range(new):
            edge = own(edges, f)[:, :, j * q : j * q + q]
            add_times(retarded[j], packed_entry, edge[R], 0)
            add_times(lesser[j], packed_entry, edge[L], 0)
            subtract_adjoint(lesser_at_edge, minus_b[j], edge[R], groups, used, 0)
            subtract_adjoint(lesser_at_edge, a[j], edge[L], groups, used, 0)

        # The history. That of a paired function goes to sums of its own.
        every = 2 if len(rows) > 4 else 1
        of_retarded, of_lesser = rows[len(rows) - 2], rows[len(rows) - 1]
        for j in range(new if every == 2 else 0):
            clear(of_retarded[j])
            clear(of_lesser[j])
        for i in range(new if used else 0):
            for j in range(i + 1):
                tile = tiles[places[i, j], f]
                upcoming = tiles[places[i, j + 1] if j < i else places[i + 1, 0], f]
                next_R, next_L = upcoming[R].ctypes.data, upcoming[L].ctypes.data
                half = 8 * q * q * (every - 1)  # bytes; so many products fetch only half a tile
                add_plain(of_retarded[j], a[i], tile[R, :, ::every], groups, used, next_R)
                subtract_adjoint(
                    of_lesser[i], minus_b[j], tile[R, ::every], groups, used, half and next_R + half
                )
                add_plain(of_lesser[j], a[i], tile[L, :, ::every], groups, used, next_L)
                if j < i:
                    subtract_adjoint(
                        of_lesser[i], a[j], tile[L, ::every], groups, used, half and next_L + half
                    )
        for j in range(new if every == 2 else 0):
            add_paired(retarded[j], lesser[j], of_retarded[j], of_lesser[j])

        # The old columns, which are in turn the history of the new ones.
        for j in range(new):
            tile, upcoming = tiles[places[new, j], f], tiles[places[new, j + 1], f]
            _solve(tile[R], inverse, retarded[j], upcoming[R].ctypes.data)
            _solve(tile[L], inverse, lesser[j], upcoming[L].ctypes.data)
            subtract_adjoint(lesser[new], minus_b[j], tile[R], groups, used, 0)
            subtract_adjoint(lesser[new], a[j], tile[L], groups, used, 0)

        # The new columns.
        tile = tiles[places[new, new], f]
        _solve(at_edge[f], inverse, lesser_at_edge, 0)
        _solve(tile[R], inverse, retarded[new], 0)
        subtract_adjoint(lesser[new], minus_b[new], tile[R], groups, used, 0)
        subtract_times_adjoint(lesser[new], packed_entry, at_edge[f], 0)
        _solve(tile[L], inverse, lesser[new], 0)
        _keep_antihermitian_part(tile[L])
