"""What each of NESSi's classes holds, whether in HDF5 or in text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.runs.slice_arrays import BY_LAG_MARK

CONTOUR = "herm_matrix"
TIMESTEP = "herm_matrix_timestep"
FUNCTION = "function"
WINDOW = "herm_matrix_moving"
WINDOW_TIMESTEP = BY_LAG_MARK
WINDOW_FUNCTION = "function_moving"
STEADY = "herm_matrix_ness"
FFT_ARRAY = "fft_array"

INTEGERS = {
    CONTOUR: ("nt", "ntau", "size1", "sig"),
    TIMESTEP: ("tstp", "ntau", "size1", "sig"),
    FUNCTION: ("nt", "size1"),
    WINDOW: ("tc", "size1", "sig"),
    WINDOW_TIMESTEP: ("tc", "size1", "sig"),
    WINDOW_FUNCTION: ("tc", "size1"),
    STEADY: ("Nft", "size1"),
    FFT_ARRAY: ("Nft", "size1"),
}
"""In the order of a text header. The truncation branch puts the newest step, t0, before them."""

_SMALLEST = {"nt": -1, "tstp": -1, "tc": -1, "ntau": 1, "size1": 1, "Nft": 1}


class Component(NamedTuple):
    """`rows` rows of matrices, end to end. Without `columns`, row n has n + 1 of them."""

    tag: str  # of its lines in a text file
    rows: int
    columns: int | None
    labels: tuple[str, ...]  # the indices on such a line

    @property
    def length(self) -> int:
        if self.columns is None:
            return self.rows * (self.rows + 1) // 2
        return self.rows * self.columns

    def indices(self) -> Iterator[Array]:
        """For each row, [matrix, label]."""
        for row in range(self.rows):
            columns = np.arange(row + 1 if self.columns is None else self.columns)
            both = np.stack([np.full_like(columns, row), columns], axis=1)
            yield both[:, [("row", "column").index(label) for label in self.labels]]


@dataclass(frozen=True)
class Record:
    """One object of NESSi's, with `layout` the name of its class.

    When read, each of its `arrays` can be sliced, and may still be in the file. To be written,
    each is an iterable of rows. So neither direction needs a second copy of a large function.
    """

    layout: str
    integers: dict[str, int]
    arrays: Mapping[str, Any] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)  # what NESSi leaves out, such as h
    where: str = ""

    def __post_init__(self) -> None:
        for name, value in self.integers.items():
            if name == "sig" and value not in (-1, 1):
                raise self.error(f"sig = {value} is neither -1 (fermions) nor 1 (bosons).")
            if value < _SMALLEST.get(name, value):
                raise self.error(f"{name} = {value} must be at least {_SMALLEST[name]}.")

    @property
    def size(self) -> int:
        return self.integers["size1"]

    @property
    def components(self) -> dict[str, Component]:
        """By their names in HDF5, and in the order of a text file."""
        components = _components(self.layout, self.integers)
        return {name: component for name, component in components.items() if component.length}

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def __str__(self) -> str:
        return f"{self.layout} with {', '.join(f'{k} = {v}' for k, v in self.integers.items())}"


def _components(layout: str, n: Mapping[str, int]) -> dict[str, Component]:
    def line(tag: str, length: int) -> Component:
        return Component(tag, 1, length, ("column",) if tag else ())

    by_row = ("row", "column")
    if layout == CONTOUR:
        return {
            "mat": line("mat:", n["ntau"] + 1),
            "ret": Component("ret:", n["nt"] + 1, None, by_row),
            "tv": Component("tv:", n["nt"] + 1, n["ntau"] + 1, by_row),
            "les": Component("les:", n["nt"] + 1, None, by_row[::-1]),
        }
    if layout == TIMESTEP and n["tstp"] == -1:
        return {"mat": line("", n["ntau"] + 1)}
    if layout == TIMESTEP:
        lags = line("", n["tstp"] + 1)
        return {"ret": lags, "tv": line("", n["ntau"] + 1), "les": lags}
    if layout == WINDOW:
        return {x: Component(f"{x}:", n["tc"] + 1, n["tc"] + 1, by_row) for x in ("ret", "les")}
    if layout == WINDOW_TIMESTEP:
        return {x: line(f"{x}:", n["tc"] + 1) for x in ("ret", "les")}
    if layout == FFT_ARRAY:
        return {x: line(f"{x}:", n["Nft"]) for x in ("time", "freq")}
    if layout == STEADY:
        return {
            f"{x}/{domain}": line(f"{x}_{letter}:", n["Nft"])
            for domain, letter in (("time", "t"), ("freq", "w"))
            for x in ("ret", "les")
        }
    return {"data": line("", n["nt"] + 2 if layout == FUNCTION else n["tc"] + 1)}


class FFTArray(NamedTuple):
    """NESSi's `fft_array`: two independent arrays (N, d, d), in the order of an FFT."""

    time: Array
    freq: Array
