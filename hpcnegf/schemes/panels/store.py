"""A two-time function on panels, as slices and solvers see it."""

from __future__ import annotations

import copy
from typing import NamedTuple, NoReturn, Self

import numpy as np

from hpcnegf.arrays import Array, dagger, product
from hpcnegf.errors import InputError
from hpcnegf.greens import matsubara
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of, require_same
from hpcnegf.greens.slice import Parts, Slice, parts_of, shape_of, wrap
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import Store
from hpcnegf.greens.values import require_hermitian
from hpcnegf.schemes.panels import solvers
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.grid import PanelGrid
from hpcnegf.schemes.panels.history import History
from hpcnegf.schemes.panels.layout import Rows, to_parts, to_rows
from hpcnegf.schemes.panels.timeline import Panel, Ring


class Product(NamedTuple):
    """A memory integral K∗G on the newest panel, whose cut-off has to be judged."""

    kernel: Rows
    metric: Array | None
    """That of a Dyson equation, in which the integral is a rate of change."""


class PanelStore(Store):
    """Only the newest panel is read and written. What is written waits as a slice until `commit`.

    A batch is solved here too, but has no slices in real time: `Points` reads its history.
    """

    def __init__(
        self, grid: PanelGrid, ring: Ring, size: int, statistics: int, batch: int | None = None
    ) -> None:
        super().__init__(grid, size, statistics, batch, "function on panels")
        count = 1 if batch is None else batch
        self.history = History(ring, count, size)
        self.matsubara = np.zeros((count, len(grid.tau), size, size), complex)
        self.wants_mixed, self.only_follows = True, False
        self.products: dict[int, Product] = {}
        """Those in which this is the right factor, by the left one."""
        self._ring = ring
        self._parts: Parts | None = None
        self._rows: Rows | None = None
        self._is_in_tiles = self._is_committed = True
        self._was_filled_once = False
        self.keeps_operators = batch is None
        """For `solvers.Thermal`. A batch that shares its kernel would gain nothing."""
        self._convolvers: Array | None = None
        self._convolved = self.matsubara[:0]

    # Moving on

    def open(self) -> None:
        """Follow the ring to its newest panel, where the function is zero at first."""
        self.history.make_room(self._imaginary_nodes)
        self.products, self._is_committed = {}, False
        self._changed(None, is_in_tiles=False)
        if self.partner is not None:
            self.partner.open()

    def drop_mixed(self) -> None:
        self.wants_mixed = False
        if self.partner is not None:
            self.partner.drop_mixed()

    def declare_paired(self) -> None:
        self.history.is_paired = True

    def commit(self) -> None:
        """The newest panel is final."""
        if not self._is_committed:
            self.settled().move_edge()
            self._is_committed = True
        if self.partner is not None:
            self.partner.commit()

    def settled(self) -> History:
        """The history, with the newest panel as it stands."""
        if not self._is_in_tiles:
            self.history.write(self.rows())
            self._is_in_tiles = True
        return self.history

    def rest_on_history(self) -> None:
        """The history has been filled from outside, the newest panel included."""
        self._changed(None, is_in_tiles=True)
        if self.partner is not None:
            self.partner.rest_on_history()

    def self_energies(self) -> list[Rows]:
        """That of its Dyson equation on the newest panel, if it has one."""
        return [found.kernel for found in self.products.values() if found.metric is not None]

    # Values

    def rows(self) -> Rows:
        if self._rows is None:
            if self._parts is None and self._is_in_tiles:
                self._rows = self.history.rows(self.conjugate.settled())
            else:
                self._require_values()
                self._rows = to_rows(self._newest())
        return self._rows

    def write_rows(self, rows: Rows) -> None:
        self._changed(to_parts(rows, self.size), is_in_tiles=False)
        self._rows = rows

    def read(self, step: Step) -> Slice:
        if step is MATSUBARA:
            values = self.matsubara[0] if self.batch is None else self.matsubara
            return wrap(self.grid, step, self.statistics, {"matsubara": values.copy()})
        self._require_values()
        return wrap(self.grid, step, self.statistics, self._at(step, self._newest()))

    def write(self, step: Step, value: Slice) -> None:
        given = parts_of(value)
        if step is MATSUBARA:
            self.matsubara[...] = given["matsubara"]
            self.writes += 1
        elif step.node is None:
            self._changed({name: given[name] for name in self._shapes()}, is_in_tiles=False)
        else:
            parts = {name: part.copy() for name, part in self._newest().items()}
            for name, part in parts.items():
                part[step.node] = given[name]
            self._changed(parts, is_in_tiles=False)

    def require_fits(self, step: Step, value: Slice) -> None:
        if step is MATSUBARA:
            return
        shapes = self._shapes()
        nodes = (NODES,) if self._ring.require_newest(step).node is None else ()
        require_same("shape", (*nodes, *shapes["lesser"][1:]), shape_of(value))
        if "mixed" in shapes and "mixed" not in parts_of(value):
            raise InputError(f"{value} lacks the mixed component that {self} has at this step.")

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.history = copy.deepcopy(self.history, {id(self._ring): self._ring})
        twin.matsubara, twin.products = self.matsubara.copy(), {}
        twin.partner = self.partner and self.partner.copy()
        return twin

    def save(self, writer: Writer, name: str) -> None:
        self.commit()
        self.history.save(writer, name, by_k=self.batch is not None)
        if self.batch is None:
            writer.put(f"{name}/matsubara", self.matsubara)
        else:
            shape = self.matsubara.shape[1:]
            writer.put_rows(f"{name}/matsubara", shape, complex, lambda a, b: self.matsubara[a:b])
        if self.partner is not None:
            self.partner.save(writer, f"{name}/conjugate")

    def load(self, reader: Reader, name: str) -> None:
        self.wants_mixed = f"{name}/mixed" in reader
        self.history.load(reader, name, self.batch is not None, self._imaginary_nodes)
        self._changed(None, is_in_tiles=True)

        def put(start: int, values: Array) -> None:
            self.matsubara[start : start + len(values)] = values

        if self.batch is None:
            put(0, reader.get(f"{name}/matsubara"))
        else:
            reader.get_rows(f"{name}/matsubara", put)
        if f"{name}/conjugate/tiles" in reader:
            self.partner = self.copy()
            self.partner.load(reader, f"{name}/conjugate")

    # Times

    def extent(self) -> str:
        panels = self._ring.panels
        return f"t = {panels[0].start:g} to {panels[-1].end:g}" if panels else "before t = 0"

    def branches(self) -> list[Step]:
        self._was_filled_once = True
        return [self._ring.span.newest] if self._ring.panels else [MATSUBARA]

    def has_mixed(self, step: Step) -> bool:
        return self.history.mixed is not None

    def time_from_imaginary_branch(self, step: Panel) -> Array:
        return step.times[step.rows] - self._ring.panels[0].start

    def lag_table(self, step: Panel) -> tuple[Array, int]:
        lags = self._ring.span.lags
        return lags if step.node is None else lags[step.node], lags.shape[-1]

    @property
    def longest_lag(self) -> float:
        """It grows with the window, by doubling."""
        return (
            float(2 ** np.ceil(np.log2(np.ptp(self._ring.span.edges))))
            if self._ring.panels
            else 0.0
        )

    def sum_of_waves(self, lags: Array, energies: Array, amplitudes: Array) -> Array:
        """e^{−iω(t − t′)} is a product, so one exponential for each time is enough."""
        span = self._ring.span
        if lags.ndim == 1:
            return super().sum_of_waves(lags, energies, amplitudes)
        phases = np.exp(1j * np.outer(energies, span.times - span.newest.start))
        first = phases[:, -NODES:].T.conj() * amplitudes.T[:, None]
        return np.take_along_axis((first @ phases).transpose(1, 2, 0), span.order[..., None], 1)

    # Solvers

    def dyson(self, H: TimeFunction, sigma: Self, step: Step, mu: float, metric: Array) -> None:
        unit = np.eye(self.size)
        if step is MATSUBARA:
            levels = values_of(H).on_imaginary_branch()
            require_hermitian(levels, "on the imaginary branch")
            levels = (product(levels, unit) - mu * unit).reshape(-1, *unit.shape)
            matsubara.solve_dyson(
                self.grid, self.statistics, levels, metric, sigma.matsubara, self.matsubara
            )
            self.writes += 1
            return
        panel = self._solvable(step)
        if self.history.edge is None and panel.number > 0:
            raise InputError(f"A Dyson equation has to be solved for {self} at every step.")
        levels = H[panel]
        require_hermitian(levels, f"at {panel}")
        levels = (product(levels, unit) - mu * unit).reshape(-1, NODES, *unit.shape)
        solvers.solve_dyson(self.history, self._thermal, levels, sigma.rows(), metric)
        self._solved(sigma, Product(sigma.rows(), metric))

    def vie2(self, F: Self, Q: Self, step: Step) -> None:
        if step is MATSUBARA:
            matsubara.solve_volterra(
                self.grid, self.statistics, F.matsubara, Q.matsubara, self.matsubara
            )
            self.writes += 1
            return
        self._solvable(step)
        solvers.solve_volterra(self.history, self._thermal, F.rows(), Q.rows())
        self._solved(F, Product(F.rows(), None))

    def set_free(self, H: TimeFunction, step: Step, mu: float) -> None:
        nothing = type(self)(self.grid, self._ring, self.size, self.statistics)
        nothing.wants_mixed = self.wants_mixed
        if step is not MATSUBARA:
            nothing.open()
        self.dyson(H, nothing, step, mu, np.eye(self.size, dtype=complex))
        self.products = {}

    def convolve(
        self, B: Self, f: TimeFunction | None, step: Step, check: bool, conjugate: bool
    ) -> Parts:
        A, B_conjugate = self, B.conjugate
        if conjugate:
            A, B, B_conjugate, f = B_conjugate, self.conjugate, self, f and f.conjugate
        whole = step if step is MATSUBARA else self._solvable(step)
        left = parts_of(A.read(whole) if f is None else A.read(whole) * f)
        if step is MATSUBARA:
            axis = axis_of(self.grid)
            return {"matsubara": axis.convolve(left["matsubara"], B.matsubara[0], self.statistics)}
        thermal = B._thermal._replace(statistics=self.statistics)  # noqa: SLF001
        kernel = to_rows(left)
        rows = solvers.convolve(kernel, B.settled(), B_conjugate.settled(), thermal)
        if not conjugate:
            B.products[id(A)] = Product(kernel, None)
        return self._at(step, to_parts(rows, self.size))

    def convolution_density_matrix(self, B: Self, step: Panel) -> Array:
        a, b = parts_of(self.read(step)), parts_of(B.conjugate.read(step))
        weights = self._ring.span.causal_weights_by_lag[step.rows, :, None, None]
        integrand = product(a["lesser"], dagger(b["retarded"]))
        integrand -= product(a["retarded"], dagger(b["lesser"]))
        rho = 1j * self.statistics * (weights * integrand).sum(axis=-3)
        if "mixed" in a and "mixed" in b:
            weighed = axis_of(self.grid).weigh(a["mixed"][..., ::-1, :, :])
            rho -= product(weighed, dagger(b["mixed"])).sum(axis=-3)
        return rho

    def convolve_throughout(self, B: Self, f: TimeFunction | None, hermitian: bool) -> NoReturn:
        self._solvable(None)
        raise AssertionError

    def extrapolate(self, step: Step) -> NoReturn:
        raise InputError(
            "A run to a given accuracy makes its own guesses. Leave out `extrapolate`."
        )

    @property
    def _imaginary_nodes(self) -> int:
        return len(self.grid.tau) if self.wants_mixed and self._ring.starts_at_zero else 0

    @property
    def _thermal(self) -> solvers.Thermal:
        thermal = solvers.Thermal(axis_of(self.grid), self.statistics, self.matsubara)
        if self.history.mixed is None or not self.keeps_operators:
            self._convolvers = None
        elif self._convolvers is None or not np.array_equal(self._convolved, self.matsubara):
            self._convolvers = solvers.matsubara_operators(thermal)
            self._convolved = self.matsubara.copy()
        return thermal._replace(operators=self._convolvers)

    def _solvable(self, step: Step) -> Panel:
        """Any node stands for its whole panel."""
        self._ring.require_newest(step)
        return self._ring.span.newest

    def _require_values(self) -> None:
        if self._was_filled_once and self._parts is None and not self._is_in_tiles:
            raise InputError(
                f"{self} was filled without a step, so it has no values at "
                f"{self._ring.span.newest}. Fill it at `G.step`, in every call."
            )

    def _solved(self, kernel: Self, found: Product) -> None:
        self.products[id(kernel)] = found
        self._changed(None, is_in_tiles=True)

    def _changed(self, parts: Parts | None, is_in_tiles: bool) -> None:
        self._parts, self._rows, self._is_in_tiles = parts, None, is_in_tiles
        self.writes += 1

    def _newest(self) -> Parts:
        if self._parts is None and self._is_in_tiles:
            self._parts = to_parts(self.rows(), self.size)
        if self._parts is None:
            self._parts = {name: np.zeros(shape, complex) for name, shape in self._shapes().items()}
        return self._parts

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        lengths = dict.fromkeys(("retarded", "lesser"), NODES * len(self._ring.panels))
        if self.history.mixed is not None:
            lengths["mixed"] = len(self.grid.tau)
        return {name: (NODES, length, self.size, self.size) for name, length in lengths.items()}

    def _at(self, step: Panel, parts: Parts) -> Parts:
        node = self._ring.require_newest(step).node
        return parts if node is None else {name: part[node] for name, part in parts.items()}
