"""Functions of two times: what users see of one, and the `Store` that a scheme puts behind it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self, TypeVar

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import Step, require_same, time_of
from hpcnegf.greens.slice import Parts, Slice, asymmetry, like, parts_of, require_statistics
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.numerics.distributions import FERMION

_ROUNDING = 1e-12

F = TypeVar("F", bound="TwoTimeFunction")


class TwoTimeFunction:
    """`G[step]` reads a slice and `G[step] = ...` writes one; so does `G[MATSUBARA]`.

    Once it is given a slice without Hermitian symmetry, it stores its conjugate as well.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def grid(self) -> Any:
        return self._store.grid

    @property
    def statistics(self) -> int:
        return self._store.statistics

    @property
    def size(self) -> int:
        return self._store.size

    @property
    def batch(self) -> int | None:
        return self._store.batch

    @property
    def is_hermitian(self) -> bool:
        return self._store.partner is None

    def copy(self) -> Self:
        return function_of(self._store.copy(), type(self))

    def __getitem__(self, step: Step) -> Slice:
        return self._store[step]

    def __setitem__(self, step: Step, value: Slice) -> None:
        self._store[step] = value

    __iter__ = None  # or Python would count up the steps until one fails

    def __repr__(self) -> str:
        return repr(self._store)


def store_of(G: TwoTimeFunction) -> Any:
    """The Store behind G, of its scheme's own class."""
    return G._store  # noqa: SLF001


def function_of(store: Store, kind: type[F]) -> F:
    """A public function of this class, over a store that is there already."""
    function = kind.__new__(kind)
    TwoTimeFunction.__init__(function, store)
    return function


class Store(ABC):
    """How a scheme holds a two-time function, and solves for it.

    The public routines check their arguments and then call the method of the same name. The other
    stores that a method is given are on the same grid, and so of the same class.
    """

    def __init__(self, grid: Any, size: int, statistics: int, batch: int | None, name: str) -> None:
        require_statistics(statistics)
        self.grid, self.statistics, self.name = grid, statistics, name
        self.size = arguments.whole("size", size, 1)
        self.batch = None if batch is None else arguments.whole("batch", batch, 0)
        self.partner: Any = None
        """The conjugate, unless the function is Hermitian."""
        self.writes = 0
        """It goes up whenever values change."""

    @property
    def conjugate(self) -> Self:
        return self if self.partner is None else self.partner

    def __getitem__(self, step: Step) -> Slice:
        own = self.read(step)
        return own if self.partner is None else like(own, parts_of(own), self.partner.read(step))

    def __setitem__(self, step: Step, value: Slice) -> None:
        self.require_slice(step, value)
        self.require_fits(step, value)
        if self.partner is None and asymmetry(value) > _ROUNDING:
            self.partner = self.copy()
        if self.partner is not None:
            self.partner.write(step, value.conjugate)
        self.write(step, value)

    def __repr__(self) -> str:
        kind = "fermionic" if self.statistics == FERMION else "bosonic"
        batch = "" if self.batch is None else f"batch of {self.batch} "
        return f"<{batch}{self.size}×{self.size} {kind} {self.name}, {self.extent()}>"

    def require_slice(self, step: Step, value: Slice) -> None:
        if not isinstance(value, Slice):
            raise InputError(f"Only a Slice can be stored in {self}, not a {type(value).__name__}.")
        self.require_compatible(value)
        require_same("step", step, value.step)

    def require_compatible(self, other: Store | Slice) -> None:
        require_same("grid", self.grid, other.grid)
        require_same("size", self.size, other.size)
        require_same("statistics", self.statistics, other.statistics)

    # Values

    @abstractmethod
    def read(self, step: Step) -> Slice:
        """The slice without its conjugate. Later writes leave it as it is."""

    @abstractmethod
    def write(self, step: Step, value: Slice) -> None:
        """Store a slice that fits, without its conjugate."""

    @abstractmethod
    def require_fits(self, step: Step, value: Slice) -> None:
        """The step can be written, and the slice has the batch, lags and components for it."""

    @abstractmethod
    def drop_mixed(self) -> None:
        """Go on without the mixed component, which nothing will need."""

    def declare_paired(self) -> None:  # noqa: B027
        """It and its Σ are 2×2 with X^> = σ_y X^<* σ_y, which a solver may make use of."""

    @abstractmethod
    def copy(self) -> Self: ...

    @abstractmethod
    def save(self, writer: Writer, name: str) -> None: ...

    @abstractmethod
    def load(self, reader: Reader, name: str) -> None: ...

    # Times

    @abstractmethod
    def extent(self) -> str:
        """The times that it holds, in words."""

    @abstractmethod
    def branches(self) -> list[Step]:
        """MATSUBARA, if that is there, and all steps that it holds."""

    @abstractmethod
    def has_mixed(self, step: Step) -> bool: ...

    def time_from_imaginary_branch(self, step: Step) -> Any:
        """In a run that has taken that branch over from another, it does not lie at t = 0."""
        return time_of(self.grid, step)

    @abstractmethod
    def lag_table(self, step: Step) -> tuple[Array, int]:
        """t − t′ as [..., lag], and how many of these lags the slice at `step` has.

        Callers keep what they compute from a table for as long as they get the same object.
        """

    def sum_of_waves(self, lags: Array, energies: Array, amplitudes: Array) -> Array:
        """[..., lag, m]: Σ_p amplitudes[..., p, m] exp(−i ω_p lag), at a lag table."""
        return np.exp(-1j * lags[..., None] * energies[..., None, :]) @ amplitudes

    @property
    @abstractmethod
    def longest_lag(self) -> float:
        """The largest t − t′ that a slice can have for now."""

    # Solvers

    @abstractmethod
    def dyson(self, H: TimeFunction, sigma: Self, step: Step, mu: float, metric: Array) -> None:
        """Throughout, if `step` is None."""

    @abstractmethod
    def vie2(self, F: Self, Q: Self, step: Step) -> None:
        """Throughout, if `step` is None."""

    @abstractmethod
    def set_free(self, H: TimeFunction, step: Step, mu: float) -> None:
        """For an H that depends on time. Throughout, if `step` is None."""

    @abstractmethod
    def convolve(
        self, B: Self, f: TimeFunction | None, step: Step, check: bool, conjugate: bool
    ) -> Parts:
        """The components of A∗f∗B, where A is this function, or else those of B‡∗f†∗A‡."""

    @abstractmethod
    def convolve_throughout(
        self, B: Self, f: TimeFunction | None, hermitian: bool
    ) -> TwoTimeFunction: ...

    @abstractmethod
    def convolution_density_matrix(self, B: Self, step: Step) -> Array:
        """At a step in real time."""

    @abstractmethod
    def extrapolate(self, step: Step) -> Slice: ...
