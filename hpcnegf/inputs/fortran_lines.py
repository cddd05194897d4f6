"""Rows of numbers as Fortran programs print them, with errors that name the line."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.inputs import limits
from hpcnegf.storage.text import read_text

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?")
# Fortran drops the E before an exponent of three digits, and the space before a full field.
_BARE_EXPONENT = re.compile(r"(?<=\.)([0-9]++)([+-][0-9]{3})(?![0-9.])")
_JOINED = re.compile(r"(?<=[0-9])-")
_COMMENT = re.compile(r"[!#].*")
_LARGEST = 1e9


class Lines:
    """The lines of a file that hold more than a comment. A `title` is the first, whatever it is."""

    def __init__(self, path: Path, *, title: bool = False) -> None:
        self.path = path
        whole = read_text(path, limits.WANNIER_BYTES.most)
        limits.WANNIER_LINES.require(whole.count("\n"), f"{path} has", "Check the path.")
        lines = [line.strip() for line in _COMMENT.sub("", whole).split("\n")]
        self._numbers = [n for n, line in enumerate(lines) if line and n >= title]
        self.text = [lines[n] for n in self._numbers]
        self._ends_in_a_line = bool(lines[-1])

    def __len__(self) -> int:
        return len(self.text)

    def place(self, row: int) -> str:
        return f"line {self._numbers[min(row, len(self) - 1)] + 1 if self.text else 1}"

    def error(self, row: int, fault: str) -> InputError:
        return InputError(f"{self.path}, {self.place(row)}: {fault}")

    def numbers(
        self, row: int, what: str, width: int | None = None, without: str = ""
    ) -> list[float]:
        """`without` is the pattern of a label."""
        self.require(row + 1, what)
        line = self.text[row]
        bare = _BARE_EXPONENT.sub(r"\1e\2", re.sub(without, " ", line) if without else line)
        words = _JOINED.sub(" -", bare).replace(",", " ").split()
        if all(map(_NUMBER.fullmatch, words)) and len(words) == (width or len(words) or 1):
            values = [float(word.lower().replace("d", "e")) for word in words]
            if max(map(abs, values)) < _LARGEST:
                return values
        advice = "The file is cut short." if row == len(self) - 1 else "Write the file anew."
        raise self.error(row, f"{line[:80]!r} is not {what}. {advice}")

    def count(self, row: int, what: str) -> int:
        (value,) = self.numbers(row, what, 1)
        if value < 1 or value % 1:
            raise self.error(row, f"{what} is {value:g}, but must be a whole number from 1.")
        return int(value)

    def table(self, rows: Sequence[int] | Array, width: int, what: str, whole: int = 0) -> Array:
        """Of ascending rows. The first columns have to be `whole` numbers."""
        self.require(rows[-1] + 1, what)
        values = np.zeros(0)
        with suppress(ValueError):
            values = np.loadtxt([self.text[row] for row in rows], ndmin=2, comments=None)
        if values.shape != (len(rows), width) or not (np.abs(values) < _LARGEST).all():
            values = np.array([self.numbers(row, what, width) for row in rows])
        for i in np.flatnonzero((values[:, :whole] % 1).any(axis=1))[:1]:
            raise self.error(rows[i], f"{self.text[rows[i]][:80]!r} is not {what}.")
        return values

    def require(self, rows: int, what: str) -> None:
        if rows > len(self):
            missing = rows - len(self)
            raise self.error(
                rows,
                f"the file ends here, and lacks {missing:,} or more line(s) with {what}. It is cut "
                "short; copy it anew.",
            )

    def require_end(self, rows: int) -> None:
        """Also that the last number has not lost digits."""
        if rows < len(self):
            raise self.error(rows, "there are more lines than the counts at the top announce.")
        *_, before, last = ["", "", *self.text[-1].lstrip("-").replace(" -", " ").split()]
        ends = [re.sub("[0-9]", "0", word.partition(".")[2]) for word in (before, last)]
        if self._ends_in_a_line and len(ends[1]) < len(ends[0]) and self._is_fixed_width():
            raise self.error(rows, f"the file ends within the number {last}. It is cut short.")

    def _is_fixed_width(self) -> bool:
        """Whether the last two numbers of the line before have as many digits."""
        words = self.text[-2].split()[-2:] if len(self) > 1 else []
        lengths = {len(word.partition(".")[2]) for word in words}
        return len(lengths) == 1 and min(lengths) >= 4
