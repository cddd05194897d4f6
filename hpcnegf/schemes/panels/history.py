"""What a batch of functions keeps of its past: tiles, mixed rows, and the row at the last edge."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.parallel.threads import share_out
from hpcnegf.schemes.panels.gauss import FROM_START, NODES, THETA, TO_END
from hpcnegf.schemes.panels.layout import Rows, for_orbitals, spread
from hpcnegf.schemes.panels.timeline import Ring

RETARDED, LESSER = 0, 1
ALL = slice(None)


class Edge(NamedTuple):
    """A function at the end of a panel, where a differential equation goes on from."""

    row: Array
    """[function, component, d, second times]."""
    corner: Array
    """[function, d, d]: the lesser component at equal times."""
    mixed: Array
    """[function, d, (τ, orbital)]; without an imaginary branch it has no columns."""


class History:
    """`kernel.py` describes the tiles. The retarded one on the diagonal is θ∘values."""

    def __init__(self, ring: Ring, count: int, size: int) -> None:
        self.ring, self.count, self.size = ring, count, size
        self.height = NODES * size
        self.is_paired = False
        self.tiles = np.zeros((0, count, 2, self.height, self.height), complex)
        self.empty: Callable[[tuple[int, ...]], Array] = partial(np.empty, dtype=complex)
        """Gives the solvers room for the rows of all functions."""
        self.mixed: Array | None = None
        """[function, (time, orbital), (τ, orbital)], while the imaginary branch is in reach."""
        self.edge: Edge | None = None
        self.edge_column: Array | None = None
        """L(new nodes, old edge), once a differential equation has been solved on this panel."""

    def make_room(self, imaginary_nodes: int) -> None:
        """For the ring's newest panel. With no nodes, the mixed component ends."""
        if len(self.tiles) < self.ring.capacity:
            self._grow(self.ring.capacity)
        old = (len(self.ring.panels) - 1) * self.height
        older, self.mixed, self.edge_column = self.mixed, None, None
        if imaginary_nodes:
            self.mixed = np.zeros(
                (self.count, old + self.height, imaginary_nodes * self.size), complex
            )
            if older is not None:
                self.mixed[:, :old] = older[:, :old]
        if self.edge is not None:
            row, corner, mixed = self.edge
            kept = np.ascontiguousarray(row[..., row.shape[-1] - old :])
            self.edge = Edge(kept, corner, mixed[..., : imaginary_nodes * self.size])

    def rows(self, conjugate: "History", panel: int = -1, functions: slice = ALL) -> Rows:
        """The values between a panel and all up to it."""
        panel %= len(self.ring.panels)
        tiles = self.tiles[self.ring.places[panel, : panel + 1], functions]
        tiles[-1, :, RETARDED] -= dagger(conjugate.tile(panel, panel)[functions, RETARDED])
        times = slice(panel * self.height, (panel + 1) * self.height)
        return joined(tiles, None if self.mixed is None else self.mixed[functions, times].copy())

    def write(self, rows: Rows, panel: int = -1, functions: slice = ALL) -> None:
        """The inverse of `rows`."""
        panel %= len(self.ring.panels)
        places = self.ring.places[panel, : panel + 1]
        for component, values in enumerate(rows[:2]):
            tiles = values.reshape(len(values), self.height, len(places), self.height)
            self.tiles[places, functions, component] = tiles.transpose(2, 0, 1, 3)
        self.tiles[places[-1], functions, RETARDED] *= spread(THETA, self.size)
        if self.mixed is not None:
            self.mixed[functions, -self.height :] = rows.mixed

    def tile(self, first: int, second: int) -> Array:
        """[function, component, q, q], between two panels of the window."""
        return self.tiles[self.ring.places[first, second]]

    def square(self, component: int, conjugate: "History") -> Array:
        """[function, time, time]: the values of X^> − X^< or of X^< in the whole window."""
        places = self.ring.places
        age = np.subtract.outer(range(len(places)), range(len(places)))
        tiles = self.tiles[:, :, component][places]
        mirrored = -dagger(conjugate.tiles[:, :, component][places])
        tiles[age < 0] = mirrored[age < 0]
        if component == RETARDED:
            tiles[age == 0] += mirrored[age == 0]
        width = len(places) * self.height
        return tiles.transpose(2, 0, 3, 1, 4).reshape(tiles.shape[2], width, width)

    def move_edge(self) -> None:
        """To the end of the newest panel, along the polynomials of the collocation."""
        column, self.edge_column = self.edge_column, None
        if column is None or self.edge is None:
            self.edge = None
            return
        to_end, (old_row, corner, mixed) = for_orbitals(TO_END[None], self.size), self.edge
        to_end = to_end.astype(complex)
        q, places = self.height, self.ring.places[-1]
        row = np.empty((self.count, 2, self.size, len(places) * q), complex)

        def move_rows(start: int, stop: int) -> None:
            for panel, place in enumerate(places):
                columns = row[start:stop, ..., panel * q : (panel + 1) * q]
                np.matmul(to_end, self.tiles[place, start:stop], out=columns)
            row[start:stop, ..., :-q] += FROM_START * old_row[start:stop]

        share_out(self.count, move_rows, multiplications=4 * q * row.size)
        row[:, LESSER, :, -self.height :] -= FROM_START * dagger(column)
        corner = FROM_START * (FROM_START * corner + to_end @ column)
        corner += row[:, LESSER, :, -self.height :] @ to_end.T
        if self.mixed is not None:
            mixed = FROM_START * mixed + to_end @ self.mixed[:, -self.height :]
        self.edge = Edge(row, (corner - dagger(corner)) / 2, mixed)

    def save(self, writer: Writer, name: str, by_k: bool) -> None:
        """The tiles go panel by panel, oldest first, each with all up to it."""
        places = self._held_places()

        def put(part: str, shape: tuple[int, ...], get: Callable[[int, int], Array]) -> None:
            if by_k:
                writer.put_rows(f"{name}/{part}", shape, complex, get)
            else:
                writer.put(f"{name}/{part}", get(0, self.count))

        def put_array(part: str, values: Array) -> None:
            put(part, values.shape[1:], lambda start, stop: values[start:stop])

        shape = len(places), *self.tiles.shape[2:]
        put("tiles", shape, lambda start, stop: self.tiles[places, start:stop].swapaxes(0, 1))
        if self.mixed is not None:
            put_array("mixed", self.mixed)
        for part, values in self.edge._asdict().items() if self.edge else ():
            put_array(f"edge_{part}", values)

    def load(self, reader: Reader, name: str, by_k: bool, imaginary_nodes: int) -> None:
        self.edge = self.mixed = None
        self.make_room(imaginary_nodes if f"{name}/mixed" in reader else 0)
        places = self._held_places()

        def get(part: str, put: Callable[[int, Array], None]) -> None:
            if by_k:
                reader.get_rows(f"{name}/{part}", put)
            else:
                put(0, reader.get(f"{name}/{part}"))

        def get_array(part: str, target: Array) -> None:
            get(part, lambda start, values: np.copyto(target[start : start + len(values)], values))

        def put_tiles(start: int, tiles: Array) -> None:
            self.tiles[places, start : start + len(tiles)] = tiles.swapaxes(0, 1)

        get("tiles", put_tiles)
        if self.mixed is not None:
            get_array("mixed", self.mixed)
        if f"{name}/edge_row" in reader:
            self.edge = self.empty_edge(len(self.ring.panels))
            for part, values in self.edge._asdict().items():
                get_array(f"edge_{part}", values)

    def empty_edge(self, panels: int) -> Edge:
        columns = 0 if self.mixed is None else self.mixed.shape[-1]
        return Edge(
            np.zeros((self.count, 2, self.size, panels * self.height), complex),
            np.zeros((self.count, self.size, self.size), complex),
            np.zeros((self.count, self.size, columns), complex),
        )

    def _grow(self, places: int) -> None:
        """In place, which remaps the pages and needs no second copy. No view is ever kept."""
        held = len(self.tiles)
        # numpy leaves the new part of a read-only array alone, so that all threads can fault it in.
        self.tiles.flags.writeable = False
        self.tiles.resize((places, *self.tiles.shape[1:]), refcheck=False)
        self.tiles.flags.writeable = True
        added = self.tiles[held:].reshape(-1)
        share_out(len(added), lambda start, stop: added[start:stop].fill(0), 16 * len(added))

    def _held_places(self) -> Array:
        return self.ring.places[np.tril_indices(len(self.ring.panels))]


def joined(tiles: Array, mixed: Array | None) -> Rows:
    """Rows from the values in tiles[panel, function, component]."""
    panels, count, _, height, _ = tiles.shape
    spectral, lesser = tiles.transpose(2, 1, 3, 0, 4).reshape(2, count, height, panels * height)
    return Rows(spectral, lesser, mixed)
