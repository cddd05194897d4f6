"""A two-time function for each momentum, of which a rank holds its share."""

from collections.abc import Callable
from typing import Any, NoReturn, Self

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError, not_hermitian
from hpcnegf.greens import matsubara
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.on_lattice import lattice_asymmetry
from hpcnegf.greens.slice import Parts, Slice, like, parts_of, wrap
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.parallel import threads, world
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.grid import PanelGrid
from hpcnegf.schemes.panels.history import RETARDED, History
from hpcnegf.schemes.panels.layout import Rows, spread, to_blocks, to_matrix
from hpcnegf.schemes.panels.momenta.slices import LatticeSlice, for_all_momenta
from hpcnegf.schemes.panels.store import PanelStore, Product
from hpcnegf.schemes.panels.timeline import Panel, Ring

MOST_GAIN = 0.998
"""Of −F at zero frequency, where G + F∗G = Q diverges at 1. The thermal iteration is held there."""
_ROUNDING = 1e-9
_SLAB = 16
"""Functions handled at once, so that their copies stay in the cache."""


class MomentumStore(PanelStore):
    """Only a function that is solved for has a history. Kernels and sources are read on the newest
    panel alone, so they keep just the slice that they were given.
    """

    def __init__(self, grid: PanelGrid, ring: Ring, size: int, statistics: int) -> None:
        self._count = len(grid.zone.share)
        super().__init__(grid, ring, size, statistics, self._count)
        self.name = "function with momenta"
        self.history, self.keeps_history = History(ring, 0, size), False
        self.product: Product | None = None
        """The memory integral in its equation on the newest panel."""
        self.gain: Array | None = None
        """[q]: that of its thermal state, if it is bosonic and solves a Volterra equation."""
        self.keeps_operators = True
        self._given: dict[bool, Slice | None] = {}
        """By whether it is that of the imaginary branch."""

    def keep_history(self) -> None:
        if not self.keeps_history:
            self.history, self.keeps_history = History(self._ring, self._count, self.size), True
            self.history.empty = self.grid.zone.recycler.empty

    def commit(self) -> None:
        if self.keeps_history:
            super().commit()

    # Values

    def rows(self) -> Rows:
        if self._rows is None:
            if self._parts is None and self._is_in_tiles and self.keeps_history:
                self._rows = self._rows_from_tiles()
            else:
                parts = self._newest()
                mixed = to_matrix(parts["mixed"]) if "mixed" in parts else None
                self._rows = Rows(to_matrix(parts["retarded"]), to_matrix(parts["lesser"]), mixed)
        return self._rows

    def write_rows(self, rows: Rows) -> None:
        self._changed(self._blocks(rows), is_in_tiles=False)
        self._rows = rows

    def read(self, step: Step) -> Slice:
        if step is MATSUBARA:
            parts = {"matsubara": self.matsubara.copy()}
        elif (node := self._ring.require_newest(step).node) is None:
            parts = self._newest()
        else:
            parts = {name: part[:, node : node + 1] for name, part in self._newest().items()}
        return wrap(self.grid, step, self.statistics, parts, None, LatticeSlice)

    def __getitem__(self, step: Step) -> Slice:
        own, given = self.read(step), self._given.get(step is MATSUBARA)
        if given is None or given.conjugate is given:
            return own
        if step is MATSUBARA or step.node is None:
            return given
        other = {name: x[:, step.node, None] for name, x in parts_of(given.conjugate).items()}
        return like(own, parts_of(own), like(own, other))

    def __setitem__(self, step: Step, value: Slice) -> None:
        self.require_slice(step, value)
        if step is not MATSUBARA and self._ring.require_newest(step).node is not None:
            raise InputError(f"{self} is assigned for a whole panel at once, in `__call__`.")
        value = value if isinstance(value, LatticeSlice) else for_all_momenta(value)
        self.write(step, value)
        self._given[step is MATSUBARA] = value
        if self.keeps_history:
            self._require_hermitian(step, "A function that is solved for or recorded")

    def require_compatible(self, other: Any) -> None:
        if isinstance(other, PanelStore) and not isinstance(other, MomentumStore):
            raise InputError(
                f"{self} cannot be combined with the local {other}. Assign the slices of that to "
                "a `system.window`."
            )
        super().require_compatible(other)

    def copy(self) -> NoReturn:
        raise InputError(f"{self} cannot be copied. Declare another with `system.window`.")

    def save(self, writer: Writer, name: str) -> None:
        if self.keeps_history:
            super().save(writer, name)
        else:
            writer.put(f"{name}/wants_mixed", self.wants_mixed)
            save_by_k(writer, f"{name}/matsubara", self.matsubara)

    def load(self, reader: Reader, name: str) -> None:
        if f"{name}/tiles" in reader:
            self.keep_history()
            super().load(reader, name)
        else:
            self.wants_mixed = bool(reader.get(f"{name}/wants_mixed"))
            self.history.make_room(self._imaginary_nodes)
            load_by_k(reader, f"{name}/matsubara", self.matsubara)

    # Solvers

    def dyson(self, H: TimeFunction, sigma: Self, step: Step, mu: float, metric: Array) -> None:
        sigma._require_hermitian(step, "sigma")
        self._prepare_to_solve(step)
        super().dyson(H, sigma, step, mu, metric)

    def vie2(self, F: Self, Q: Self, step: Step) -> None:
        Q._require_hermitian(step, "Q")
        self._prepare_to_solve(step)
        if step is not MATSUBARA or self.statistics != BOSON:
            super().vie2(F, Q, step)
            return
        # The first guess of a thermal state is often unstable where the last is not.
        self.gain = matsubara.static_gain(self.grid, F.matsubara)
        held = F.matsubara * (MOST_GAIN / np.maximum(self.gain, MOST_GAIN))[:, None, None, None]
        matsubara.solve_volterra(self.grid, BOSON, held, Q.matsubara, self.matsubara)
        self.writes += 1

    def set_free(self, H: TimeFunction, step: Step, mu: float) -> None:
        nothing = MomentumStore(self.grid, self._ring, self.size, self.statistics)
        nothing.wants_mixed = self.wants_mixed
        if step is not MATSUBARA:
            nothing.open()
        self.dyson(H, nothing, step, mu, np.eye(self.size, dtype=complex))

    def convolve(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "Functions with momenta have `dyson`, `vie2` and `convolution_density_matrix` in real "
            "time, but no `convolve`. For χ = P + P∗v∗χ, the product P∗v∗χ is χ − P."
        )

    def convolution_density_matrix(self, B: Self, step: Panel) -> Array:
        """That of a site, which is the mean over the momenta."""
        B._require_hermitian(step, "The right factor")
        a, b, span, size = self.rows(), B.rows(), self._ring.span, self.size
        weights = spread(span.causal_weights, size)
        mine = np.zeros((NODES, size, size), complex)
        for some in slabs(self._count):
            terms = [
                (weights * a.lesser[some], b.spectral[some]),
                (-weights * a.spectral[some], b.lesser[some]),
            ]
            if a.mixed is not None and b.mixed is not None:
                backward = to_blocks(a.mixed[some], size)[:, :, ::-1]
                weighed = to_matrix(axis_of(self.grid).weigh(backward))
                terms.append((1j * self.statistics * weighed, b.mixed[some]))
            for left, right in terms:
                rows = len(left), NODES, size, -1
                by_k = np.vecdot(right.reshape(rows)[:, :, None], left.reshape(rows)[:, :, :, None])
                mine += np.tensordot(self.grid.zone.weights[some], by_k, 1)
        return 1j * self.statistics * world().sum(mine)[step.rows]

    def _prepare_to_solve(self, step: Step) -> None:
        if not self.keeps_history and step is not MATSUBARA:
            raise InputError(f"{self} has to be solved for on the imaginary branch too.")
        self.keep_history()
        self._given.pop(step is MATSUBARA, None)
        if self._is_in_tiles:  # free the copy before the solver needs room
            self._rows = self._parts = None

    def _solved(self, kernel: Self, found: Product) -> None:
        self.product = found
        self._changed(None, is_in_tiles=True)

    def _changed(self, parts: Parts | None, is_in_tiles: bool) -> None:
        super()._changed(parts, is_in_tiles)
        self._given.pop(False, None)

    def _require_hermitian(self, step: Step, name: str) -> None:
        """The conjugate costs as much again, so it is looked at only at first. Collective."""
        given = self._given.get(step is MATSUBARA)
        is_first = step is MATSUBARA or step.number == 0
        if given is not None and is_first and lattice_asymmetry(given) > _ROUNDING:
            raise not_hermitian(name)

    def _newest(self) -> Parts:
        if self._parts is None and self._is_in_tiles and self.keeps_history:
            self._parts = self._blocks(self.rows())
        if self._parts is None:
            self._require_values()
            shapes = self._shapes().items()
            self._parts = {name: np.zeros((self._count, *shape), complex) for name, shape in shapes}
        return self._parts

    def _blocks(self, rows: Rows) -> Parts:
        named = zip(("retarded", "lesser", "mixed"), rows, strict=True)
        return {name: to_blocks(part, self.size) for name, part in named if part is not None}

    def _rows_from_tiles(self) -> Rows:
        """As `History.rows`, in one copy."""
        history, places, q = self.history, self._ring.places[-1], self.history.height
        rows = history.empty((2, self._count, q, len(places), q))

        def copy(some: slice) -> None:
            for j, place in enumerate(places):
                rows[:, some, :, j] = history.tiles[place, some].swapaxes(0, 1)

        in_slabs(self._count, copy, rows.size)
        rows[RETARDED, :, :, -1] -= dagger(history.tile(-1, -1)[:, RETARDED])
        spectral, lesser = rows.reshape(2, self._count, q, len(places) * q)
        return Rows(
            spectral, lesser, None if history.mixed is None else history.mixed[:, -q:].copy()
        )


def slabs(count: int) -> list[slice]:
    return [slice(first, first + _SLAB) for first in range(0, count, _SLAB)]


def in_slabs(count: int, work: Callable[[slice], None], numbers: int) -> None:
    """Share work on so many numbers among the threads."""
    parts = slabs(count)

    def each(start: int, stop: int) -> None:
        for some in parts[start:stop]:
            work(some)

    threads.share_out(len(parts), each, 10 * numbers)


def save_by_k(writer: Writer, name: str, values: Array) -> None:
    writer.put_rows(name, values.shape[1:], values.dtype, lambda start, stop: values[start:stop])


def load_by_k(reader: Reader, name: str, target: Array) -> None:
    reader.get_rows(name, lambda start, rows: np.copyto(target[start : start + len(rows)], rows))
