"""What `.win`, `.wout` and `_centres.xyz` tell of the crystal. Lengths are returned in Å."""

import re
from pathlib import Path

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.inputs.fortran_lines import Lines

BOHR = 0.529177210544  # Å

_REAL = r"[+-]?(?:[0-9]{1,9}(?:\.[0-9]*+)?|\.[0-9]++)"
_NAMED_POINT = re.compile(rf"(?<!\S)([^\s\d.+-]\S{{0,20}})((?:\s++{_REAL}){{3}})(?!\S)")
_CENTRE = "WF centre and spread"


class Win:
    """The input of Wannier90. Its keywords have any case, and `=`, `:` or a space behind them."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path)
        self.lines.require(1, "keywords")

    def flag(self, keyword: str) -> bool:
        return self._value(keyword)[1].lower().lstrip(".").startswith("t")

    def require_size(self, size: int, source: Path) -> None:
        row, value = self._value("num_wann")
        if value and value.lstrip("0") != str(size):
            raise self.lines.error(
                row,
                f"num_wann is {value}, but {source.name} has {size} orbitals. Keep only the files "
                "of one calculation in a folder.",
            )

    def cell(self) -> tuple[Array, int] | None:
        """And its row."""
        if (rows := self._block("unit_cell_cart")) is None:
            return None
        first, unit = rows.start + 1, self.lines.text[rows.start + 1].lower()
        first += unit.startswith(("ang", "bohr"))
        if rows.stop - first != 3:
            raise self.lines.error(rows.start, "this block must have three lattice vectors.")
        vectors = self.lines.table(range(first, rows.stop), 3, "a lattice vector")
        return vectors * (BOHR if unit.startswith("bohr") else 1), first

    def symmetry_points(self) -> dict[str, list[float]]:
        """Of `kpoint_path`. The first of a name counts."""
        text = " ".join(self.lines.text[row] for row in self._block("kpoint_path") or ())
        points: dict[str, list[float]] = {}
        for name, k in _NAMED_POINT.findall(re.sub(r"(?<=[0-9.])[dDeE]\+?0++\b", "", text)):
            points.setdefault(name, [float(x) for x in k.split()])
        return points

    def _value(self, keyword: str) -> tuple[int, str]:
        pattern = re.compile(rf"{keyword}[\s=:]++(\S+)", re.IGNORECASE)
        found = ((row, pattern.match(line)) for row, line in enumerate(self.lines.text))
        return next(((row, match[1]) for row, match in found if match), (0, ""))

    def _block(self, name: str) -> range | None:
        """From its `begin` up to its `end`."""
        begin, end = (_rows(self.lines, rf"{word}[\s=:]*+{name}") for word in ("begin", "end"))
        if not begin:
            return None
        if len(begin) > 1 or len(end) != 1 or end[0] <= begin[0]:
            raise self.lines.error(begin[-1], f"{name} must begin and end once. Is it cut short?")
        return range(begin[0], end[0])


class Wout:
    """The log of Wannier90. A restart adds to it, so the last of everything counts."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path)
        self.lines.require(1, "the log")
        self._headings = _rows(self.lines, r"Lattice Vectors \(")
        is_in_bohr = self._headings and "bohr" in self.lines.text[self._headings[-1]].lower()
        self._unit = BOHR if is_in_bohr else 1.0

    def cell(self) -> tuple[Array, int] | None:
        if not self._headings:
            return None
        first = self._headings[-1] + 1
        return self._unit * _labelled(self.lines, first, 3, r"a_[123]", "a lattice vector"), first

    def centres(self, size: int) -> Array | None:
        if not (final := _rows(self.lines, "Final State")):
            return None
        first = final[-1] + 1
        if first + size in _rows(self.lines, _CENTRE):
            raise self.lines.error(first + size, f"there are more centres than {size} orbitals.")
        label = rf"{_CENTRE}\s++[0-9]++\s*+\(|\).*"
        return self._unit * _labelled(self.lines, first, size, label, "a Wannier centre")


def read_centres(path: Path, size: int) -> Array:
    """The atoms named X."""
    lines = Lines(path)
    rows = _rows(lines, r"X\s")
    if len(rows) != size or rows[-1] - rows[0] >= size:
        raise lines.error(
            rows[-1] if rows else 0,
            f"there are {len(rows)} Wannier centres, named X, but {size} in a row are needed. The "
            "file is cut short, or of another calculation.",
        )
    return _labelled(lines, rows[0], size, "^[Xx]", "a Wannier centre")


def _rows(lines: Lines, start: str) -> list[int]:
    pattern = re.compile(start, re.IGNORECASE)
    return [row for row, line in enumerate(lines.text) if pattern.match(line)]


def _labelled(lines: Lines, first: int, count: int, label: str, what: str) -> Array:
    """Three numbers in each row, beside a label."""
    lines.require(first + count, what)
    rows = range(first, first + count)
    return np.array([lines.numbers(row, what, 3, without=label) for row in rows])
