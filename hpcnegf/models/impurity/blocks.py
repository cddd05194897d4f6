"""The blocks into which conserved quantum numbers split the states of a site.

A function on these states is held as its *entries* within the blocks, along the first axis. Blocks
of one size lie together, so that they are solved as a batch.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array


class Link(NamedTuple):
    """The entry `upper`, less the level a in its row and b in its column, is `lower`."""

    upper: int
    lower: int
    a: int
    b: int
    sign: float


class Blocks:
    """The finest ones that the diagrams keep apart.

    `c` has the annihilators. `joined_states` and `joined_levels` mark the entries that the local
    Hamiltonian and the hybridisation may have. Each spreads to the other, until both are closed.
    """

    def __init__(self, c: Array, joined_states: Array, joined_levels: Array) -> None:
        self._c, steps = c, np.abs(c)
        states, levels = _closed(joined_states), _closed(joined_levels)
        while True:
            lowered = {(a, b): steps[a] @ states @ steps[b].T for a, b in np.ndindex(levels.shape)}
            more = states.astype(float)
            for a, b in np.argwhere(levels).tolist():
                more += lowered[a, b] + steps[a].T @ states @ steps[b]
            in_G = np.reshape([(x * states).any() for x in lowered.values()], levels.shape)
            wider = _closed(more > 0), _closed(levels | in_G)
            if np.array_equal(wider[0], states) and np.array_equal(wider[1], levels):
                break
            states, levels = wider
        self.joined_levels = levels
        members = sorted({tuple(np.flatnonzero(row).tolist()) for row in states})
        self.groups = [
            np.array([block for block in members if len(block) == size])
            for size in sorted(set(map(len, members)))
        ]
        """For each size, the states [block, member]."""
        self.rows = np.concatenate([np.repeat(group, group.shape[1]) for group in self.groups])
        self.columns = np.concatenate([np.tile(g, g.shape[1]).ravel() for g in self.groups])
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.diagonal = self.diagonal[np.argsort(self.rows[self.diagonal])]
        """The entry of each state."""

    def entries_of(self, matrices: Array) -> Array:
        """[entry, ...] from [..., state, state]."""
        return np.moveaxis(matrices[..., self.rows, self.columns], -1, 0)

    def split(self, entries: Array) -> list[Array]:
        """For each size, the matrices [block, ..., member, member]."""
        batches, start = [], 0
        for group in self.groups:
            count, size = group.shape
            own = entries[start : (start := start + count * size**2)]
            batches.append(np.moveaxis(own.reshape(count, size, size, *own.shape[1:]), *_MEMBERS))
        return batches

    def joined(self, batches: Sequence[Array]) -> Array:
        """The inverse of `split`."""
        flat = [np.moveaxis(x, *_MEMBERS[::-1]).reshape(-1, *x.shape[1:-2]) for x in batches]
        return flat[0] if len(flat) == 1 else np.concatenate(flat)

    def links(self) -> Iterator[Link]:
        pairs = list(zip(self.rows.tolist(), self.columns.tolist(), strict=True))
        entry = {pair: number for number, pair in enumerate(pairs)}
        for a, b in np.argwhere(self.joined_levels).tolist():
            for upper, (row, column) in enumerate(pairs):
                lower = row ^ 1 << a, column ^ 1 << b
                if sign := self._c[a, lower[0], row] * self._c[b, lower[1], column]:
                    yield Link(upper, entry[lower], a, b, float(sign))


_MEMBERS = (1, 2), (-2, -1)


def _closed(joined: Array) -> Array:
    """Whether a path of any length joins two indices."""
    reach = joined | joined.T | np.eye(len(joined), dtype=bool)
    while not np.array_equal(further := reach.astype(float) @ reach > 0, reach):
        reach = further
    return reach


class DistinctBlocks:
    """Those that have to be solved. The signed permutation `symmetry` gives the others."""

    def __init__(self, blocks: Blocks, symmetry: Array) -> None:
        self._blocks, image = blocks, np.abs(symmetry).argmax(axis=0)
        signs = np.rint(symmetry[image, np.arange(len(image))])
        entry = np.full(symmetry.shape, -1)
        entry[blocks.rows, blocks.columns] = own = np.arange(len(blocks.rows))
        twin = entry[image[blocks.rows], image[blocks.columns]]
        self._kept = [
            (twins.min(axis=(1, 2)) >= entries.min(axis=(1, 2))) | (twin < 0).any()
            for entries, twins in zip(blocks.split(own), blocks.split(twin), strict=True)
        ]
        self.shapes = [batch.shape[:2] for batch in self.split(own)]
        """For each size, the number of blocks and that size."""
        solved = blocks.joined(self.split(own))
        self.share = len(solved) / len(own)
        is_solved = np.isin(own, solved)
        self._sources = np.searchsorted(solved, np.where(is_solved, own, twin))
        self._negated = ~is_solved & (signs[blocks.rows] != signs[blocks.columns])

    def split(self, entries: Array) -> list[Array]:
        """For each size, the matrices [block, ..., member, member]."""
        return [x[kept] for x, kept in zip(self._blocks.split(entries), self._kept, strict=True)]

    def joined(self, batches: Sequence[Array]) -> Array:
        """The entries of all blocks."""
        entries = self._blocks.joined(batches)[self._sources]
        if self._negated.any():
            entries[self._negated] *= -1
        return entries
