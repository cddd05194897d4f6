"""The rows of the newest panel, for a batch of functions: where a propagation spends its time.

A panel has p nodes, so for d orbitals a *tile* between two panels is a q×q matrix, q = p·d, whose
index is (node, orbital). `tiles[place, function]` holds the retarded and the lesser tile, and
`places[i, j]` is the place of the panels i ≥ j, counted from the oldest in the window. The lesser
tiles with i < j follow from L(j, i) = −L(i, j)†, and the advanced ones from A(j, i) = R(i, j)†.

Each column y of the new rows solves  operator·y = history + entry·(y at the old edge) + source.
An axis of functions has the length 1 where one array serves them all.
"""

import numpy as np

from hpcnegf.arrays import Array, dagger


def invert(base: Array, local: Array, count: int) -> Array:
    """[function, q, q]: the inverse of base[function] less the d×d blocks local[function, node]."""
    functions, nodes, size, _ = local.shape
    blocks = np.einsum("ij,kiab->kiajb", np.eye(nodes), local)
    operator = base - blocks.reshape(functions, nodes * size, nodes * size)
    return np.linalg.inv(np.broadcast_to(operator, (count, *base.shape[1:])))


def solve_rows(
    tiles: Array,
    places: Array,
    inverse: Array,
    kernel: Array,
    entry: Array,
    edge: Array,
    corner: Array,
    retarded_source: Array,
    lesser_source: Array,
) -> Array:
    """Write the tiles of the last panel in `places`, and return L(new nodes, old edge).

    With n the number of columns in the window, the new panel included:

    inverse          [function, q, q], from `invert`
    kernel           [function, K^R·W or K^<·W, q, n]; the last tile of K^R is not read
    entry            [q, d]
    edge             [function, R or L, d, n − q]: the row at the old edge
    corner           [function, d, d]: L at the old edge and the old edge
    retarded_source  [function, q, m], for the last m = q or n columns
    lesser_source    [function, q, n + d], with the old edge last; or with no columns at all
    """
    count, q, panels = tiles.shape[1], tiles.shape[-1], len(places)
    old = (panels - 1) * q
    R, L = np.zeros((2, count, old, old), complex)
    for i in range(panels - 1):
        for j in range(i + 1):
            rows, columns = slice(i * q, i * q + q), slice(j * q, j * q + q)
            L[:, columns, rows] = -dagger(tiles[places[i, j], :, 1])
            R[:, rows, columns], L[:, rows, columns] = tiles[places[i, j]].swapaxes(0, 1)
    a, b = kernel[:, 0, :, :old], kernel[:, 1]
    retarded = np.zeros((count, q, old + q), complex)
    retarded[..., :old] = a @ R + entry @ edge[:, 0]
    retarded[..., -retarded_source.shape[-1] :] += retarded_source
    retarded = inverse @ retarded

    lesser = np.zeros((count, q, old + q + entry.shape[1]), complex)
    if lesser_source.shape[-1]:
        lesser += lesser_source
    before, new, at_edge = lesser[..., :old], lesser[..., old : old + q], lesser[..., old + q :]
    before[...] = inverse @ (before + a @ L + b[..., :old] @ dagger(R) + entry @ edge[:, 1])
    at_edge += b[..., :old] @ dagger(edge[:, 0]) - a @ dagger(edge[:, 1]) + entry @ corner
    at_edge[...] = inverse @ at_edge
    new += b @ dagger(retarded) - a @ dagger(before) - entry @ dagger(at_edge)
    new[...] = inverse @ new
    new[...] = (new - dagger(new)) / 2

    for j in range(panels):
        columns = slice(j * q, j * q + q)
        tiles[places[-1, j], :, 0] = retarded[..., columns]
        tiles[places[-1, j], :, 1] = lesser[..., columns]
    return at_edge.copy()


def weighted_rows(tiles: Array, places: Array, weights: Array) -> Array:
    """[panel, R or L, q, q]: Σ_k weights[k]·tiles[place, k] for each of these places."""
    return np.array([np.tensordot(weights, tiles[place], 1) for place in places])
