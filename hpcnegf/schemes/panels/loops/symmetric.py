"""Products that leave out what a symmetry makes zero or known.

A kernel that is diagonal in the orbitals is `groups` kernels of one orbital, of which the first
`used` are not zero. The rows of its packed tiles, and of the sums, are sorted by orbital. Any other
kernel is one group.

A *paired* function has X^> = σ_y X^<* σ_y, so its odd columns follow from its even ones.
"""

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INT, REAL, helper, packs, strided, typed_helper
from hpcnegf.numerics.compiled.lanes import PACK_BYTES, WIDTH, get, put, splat, store
from hpcnegf.schemes.panels.loops.packed import pack
from hpcnegf.schemes.panels.loops.products import add_times, subtract_times_adjoint


@typed_helper(packs(2), strided(2), INT, INT)
def pack_rows(tile: Array, matrix: Array, first: int, groups: int) -> None:
    bands = len(tile) // groups
    for g in range(groups):
        pack(tile[g * bands : (g + 1) * bands], matrix[g::groups], first, 1.0)


@typed_helper(packs(2), strided(2), REAL, INT)
def pack_kernel(tile: Array, matrix: Array, sign: float, groups: int) -> None:
    bands = len(tile) // groups
    for g in range(groups):
        pack(tile[g * bands : (g + 1) * bands], matrix[g::groups, g::groups], 0, sign)


@typed_helper(packs(2), packs(2), strided(2), INT, INT, INT)
def add_plain(
    total: Array, kernel: Array, right: Array, groups: int, used: int, upcoming: int
) -> None:
    """total += kernel·right."""
    bands = len(total) // groups
    for g in range(used):
        first, last = g * bands, (g + 1) * bands
        ahead = upcoming + first * total.shape[1] * PACK_BYTES if upcoming else 0
        add_times(total[first:last], kernel[first:last], right[g::groups], ahead)


@typed_helper(packs(2), packs(2), strided(2), INT, INT, INT)
def subtract_adjoint(
    total: Array, kernel: Array, right: Array, groups: int, used: int, upcoming: int
) -> None:
    """total −= kernel·right†."""
    bands = len(total) // groups
    for g in range(used):
        first, last = g * bands, (g + 1) * bands
        subtract_times_adjoint(total[first:last], kernel[first:last], right[:, g::groups], upcoming)


@helper
def clear(tile: Array) -> None:
    for band in range(len(tile)):
        for column in range(tile.shape[1]):
            store(tile[band, column], splat(0j))


@helper
def add_paired(retarded: Array, lesser: Array, even_retarded: Array, even_lesser: Array) -> None:
    """Add the whole history, given its even columns.

    With J X = σ_y X* σ_y, the retarded history obeys J r = r, and the lesser one J l = −l − r.
    """
    for band in range(len(retarded)):
        for node in range(retarded.shape[1] // 2):
            ret, les = even_retarded[band, node], even_lesser[band, node]
            for lane in range(WIDTH):
                other, sign = lane ^ 1, 1.0 if lane & 1 else -1.0
                mirrored = sign * get(ret, other).conjugate()
                _add(retarded[band, 2 * node], lane, get(ret, lane))
                _add(retarded[band, 2 * node + 1], lane, mirrored)
                _add(lesser[band, 2 * node], lane, get(les, lane))
                _add(
                    lesser[band, 2 * node + 1], lane, -sign * get(les, other).conjugate() - mirrored
                )


@helper
def _add(lanes: Array, lane: int, number: complex) -> None:
    put(lanes, lane, get(lanes, lane) + number)
