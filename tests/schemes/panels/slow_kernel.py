"""The slow twin of `hpcnegf.schemes.panels.kernel`, in plain matrices."""

import numpy as np

from hpcnegf.arrays import dagger


def invert(base, local, count):
    functions, nodes, size, _ = local.shape
    blocks = np.einsum("ij,kiab->kiajb", np.eye(nodes), local)
    operator = base - blocks.reshape(functions, nodes * size, nodes * size)
    return np.linalg.inv(np.broadcast_to(operator, (count, *base.shape[1:])))


def solve_rows(tiles, places, inverse, kernel, entry, edge, corner, retarded_source, lesser_source):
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


def weighted_rows(tiles, places, weights):
    return np.array([np.tensordot(weights, tiles[place], 1) for place in places])
