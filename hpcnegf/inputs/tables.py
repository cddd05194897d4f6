"""Tables of numbers, as spreadsheets, scripts and Fortran programs write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.inputs import limits
from hpcnegf.runs.stopping import heed_signal_to_end
from hpcnegf.storage.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?|\d*[.,]\d+)([eEdDqQ][+-]?\d+)?", re.ASCII)
# Fortran drops the letter from an exponent of three digits, and the blank from a full column.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d+\.\d)")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|n/?a|\*{3,})", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^0-9.e+\- \n]")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's "#N/A" or "#DIV/0!" is a bad cell, not a comment. @ and & are xmgrace's.
_COMMENT = re.compile(r"^\s*[%!@&]|#(?!N/A|[A-Z/0]+[!?])|\s[%!](?=\s*[^\s;,])|//")
_PYTHON_SPELLING = str.maketrans(",dDqQE", ".eeeee")
_BLANKS = " "
_EMPTY = ",;|\"' \t\f\v"
_SAMPLE_LINES, _CHUNK_CHARACTERS = 400, 1 << 18


class _Line(NamedTuple):
    number: int
    text: str


class _Layout(NamedTuple):
    separator: str
    is_number: tuple[bool, ...]

    @property
    def needed(self) -> int:
        """The cells up to the last number. Text behind them may come and go."""
        return len(self.is_number) - self.is_number[::-1].index(True)


class Table:
    """The content of a file. What its columns mean is for inputs/columns.py to say.

    numeric   the columns that hold numbers, counted from 0
    width     the number of all columns, with those of text
    preamble  the lines above the first row, with their comment signs
    """

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, _without_projections(_read_lines(path))
        self._layout, first = self._find_layout()
        self.separator, self.width = self._layout.separator, len(self._layout.is_number)
        self.numeric = [i for i, is_number in enumerate(self._layout.is_number) if is_number]
        self.preamble = self._lines[: first - 1]
        count = (len(self._lines) - first) * self.width
        limits.TABLE_CELLS.require(count, f"{path} has", "Keep only the columns that are needed.")
        self._points: dict[int, int] = {}
        self._commas: dict[int, tuple[int, str]] = {}
        self._has_decimal_comma = self.separator == ";"
        chunks = [self._convert(lines) for lines in self._chunks(first - 1)]
        self._numbers, self._values = map(np.concatenate, zip(*chunks, strict=True))

    def __len__(self) -> int:
        return len(self._values)

    @property
    def has_points(self) -> bool:
        return bool(self._points)

    def peek(self, column: int) -> Array:
        """A column with NaN for each bad cell, to judge what it is."""
        return self._values[:, column]

    def take(self, columns: Sequence[int]) -> Array:
        """These columns, which alone must be sound."""
        values = self._values[:, columns]
        if not (finite := np.isfinite(values)).all():
            row, place = np.unravel_index(finite.argmin(), finite.shape)
            text = next(self._content(self._numbers[row] - 1)).text
            cell = [*split(text, self.separator), *[""] * self.width][columns[place]].strip()
            raise self.error_in_row(
                int(row), f"{cell!r} is not a finite number. Mend it, or start the line with #."
            )
        self._check_decimal_mark(columns)
        return values

    def error_in_row(self, row: int, cause: str) -> InputError:
        return self._error(self._numbers[row], cause)

    def _error(self, number: int, cause: str) -> InputError:
        text = self._lines[number - 1].strip()[:60]
        return InputError(f"{self.path}, line {number} ({text!r}): {cause}")

    def _content(self, start: int = 0) -> Iterator[_Line]:
        for i in range(start, len(self._lines)):
            if text := _without_comment(self._lines[i]):
                yield _Line(i + 1, text)

    def _find_layout(self) -> tuple[_Layout, int]:
        """What most of the first lines look like, and the number of the first such line."""
        sample, size = [], 0
        for line in islice(self._content(), _SAMPLE_LINES):
            sample.append(line)
            if (size := size + len(line.text)) > _CHUNK_CHARACTERS:
                break
        votes = Counter(filter(None, (_layout_of(line.text) for line in sample)))
        if not votes:
            cause = "the file has no row of 2 numbers or more."
            if not sample:
                raise InputError(f"{self.path}: {cause}")
            raise self._error(sample[-1].number, f"{cause} Rows must begin by this line.")
        layout = max(votes, key=lambda one: (votes[one], all(one.is_number)))
        for line in sample:
            cells = split(line.text, layout.separator)
            if is_default_header(cells):
                continue
            if _fits(cells, layout):
                return layout, line.number
            if _resembles_a_row(line.text, cells, layout):
                raise self._error(
                    line.number,
                    f"this is not a row of {sum(layout.is_number)} numbers like those below. "
                    "Mend it, or start a title with #.",
                )
        raise InputError(f"{self.path} has a header and no rows.")

    def _chunks(self, start: int) -> Iterator[tuple[Array, list[str]]]:
        """The numbers and the texts of the rows, in portions that take little memory as cells."""
        sizes = np.cumsum(np.fromiter(map(len, self._lines), int, len(self._lines)) + 1)
        while start < len(self._lines):
            end = int(np.searchsorted(sizes, sizes[start] + _CHUNK_CHARACTERS))
            texts = self._lines[start:end]
            whole = "".join(texts)
            if any(sign in whole for sign in "#%!/@&"):
                texts = list(map(_without_comment, texts))
            kept = [i for i, text in enumerate(texts) if text.strip(_EMPTY)]
            if kept:
                yield np.add(kept, start + 1), [texts[i] for i in kept]
            start = end

    def _convert(self, chunk: tuple[Array, list[str]]) -> tuple[Array, Array]:
        heed_signal_to_end()
        numbers, texts = chunk
        rows = [split(text, self.separator) for text in texts]
        for i in [i for i, row in enumerate(rows) if len(row) != self.width]:
            rows[i] = self._to_width(rows[i], numbers[i])
        values = np.full((len(rows), self.width), math.nan)
        columns = list(zip(*rows, strict=True))
        for column in self.numeric:
            values[:, column] = _values(columns[column])
            self._note_decimal_marks(column, columns[column], numbers)
        return numbers, values

    def _to_width(self, cells: list[str], number: int) -> list[str]:
        if fitted := _in_width(cells, self._layout):
            return fitted
        advice = "Give each row the same columns and separator, and start other text with #."
        if self.separator == "," and len(cells) > self.width:
            advice = "If commas are also decimal marks here, separate columns by semicolons."
        raise self._error(number, f"expected {self.width} columns, found {len(cells)}. {advice}")

    def _note_decimal_marks(self, column: int, cells: Sequence[str], numbers: Array) -> None:
        whole = "".join(cells)
        if column not in self._points and "." in whole:
            self._points[column] = next(n for n, c in zip(numbers, cells, strict=True) if "." in c)
        if "," in whole and not (self._has_decimal_comma and column in self._commas):
            commas = [(n, c.strip()) for n, c in zip(numbers, cells, strict=True) if "," in c]
            self._commas.setdefault(column, commas[0])
            self._has_decimal_comma |= not all(_THOUSANDS.fullmatch(cell) for _, cell in commas)

    def _check_decimal_mark(self, columns: Sequence[int]) -> None:
        """A comma in a number is a decimal mark, unless it might group thousands."""
        if not (commas := [self._commas[i] for i in columns if i in self._commas]):
            return
        number, cell = min(commas)
        if points := [self._points[i] for i in columns if i in self._points]:
            raise self._error(
                number,
                f"{cell!r} has a comma, but line {min(points)} has a decimal point. "
                "Use one decimal mark, and no marks for thousands.",
            )
        if not self._has_decimal_comma:
            cause = f"the comma in {cell!r} may mark decimals or thousands. Use a point."
            raise self._error(number, cause)


def _read_lines(path: Path) -> list[str]:
    text = read_text(path, limits.TABLE_BYTES.most)
    limits.TABLE_LINES.require(text.count("\n"), f"{path} has", "Keep fewer rows.")
    lines = text.split("\n")
    advice = "Put each row on a line of its own."
    limits.LINE_LENGTH.require(max(map(len, lines)), f"A line of {path} has", advice)
    return lines


def _without_projections(lines: list[str]) -> list[str]:
    """VASP's DOSCAR has six lines of numbers above the total DOS, and a block for each atom."""
    if len(lines) < 7 or lines[3].strip() != "CAR":
        return lines
    if len(counts := lines[5].split()) != 5 or not re.fullmatch(r"[0-9]{1,9}", counts[2]):
        return lines
    header = "# energy up down sum_up sum_down" if len(lines[6].split()) == 5 else ""
    return [""] * 5 + [header] + lines[6 : 6 + int(counts[2])]


def _without_comment(text: str) -> str:
    """Empty, if nothing else is left."""
    if text[:1] == "#" and text[1:2] in " #":
        return ""
    text = _COMMENT.split(text, 1)[0]
    return text if text.strip(_EMPTY) else ""


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes. Blanks may be left around them."""
    if '"' not in text and "'" not in text:
        return text.split(None if separator == _BLANKS else separator)
    if separator == _BLANKS:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', text)]
    quoted = csv.reader([text], delimiter=separator, skipinitialspace=True)
    return [cell.strip(" \t'") for cell in next(quoted)]


def _layout_of(text: str) -> _Layout | None:
    """The best way to split a line into two or more numbers, if there is one."""
    layouts = []
    for separator in (";", "|", _BLANKS, "\t", ","):
        cells = [cell.strip() for cell in split(text, separator)]
        if separator == _BLANKS:
            cells = _parted(cells)
        is_number = tuple(map(_is_number, cells))
        words = sum(map(bool, cells)) - sum(is_number)
        if sum(is_number) > 1:
            has_phrases = words > 0 and separator == "\t"
            merit = words == 0, sum(is_number), has_phrases, -words
            layouts.append((merit, _Layout(separator, is_number)))
    return max(layouts, key=lambda entry: entry[0])[1] if layouts else None


def _parted(cells: list[str]) -> list[str]:
    def parts(cell: str) -> list[str]:
        found = _RUN_TOGETHER.split(cell)
        return found if len(found) > 1 and all(map(_is_number, found)) else [cell]

    return [part for cell in cells for part in parts(cell)]


def _in_width(cells: list[str], layout: _Layout) -> list[str] | None:
    """The cells of a row with as many as the layout has, unless numbers are missing or extra."""
    width, needed = len(layout.is_number), layout.needed
    if layout.separator == _BLANKS and len(cells) < width:
        cells = _parted(cells)
    extra = [cell for cell in map(str.strip, cells[width:]) if cell]
    if len(cells) < needed or (extra and (needed == width or any(map(_is_number, extra)))):
        return None
    return [*cells, *[""] * width][:width]


def _fits(cells: list[str], layout: _Layout) -> bool:
    """Whether this can be the first row. Text in it is as it is in the others."""
    if not (fitted := _in_width(cells, layout)):
        return False
    pairs = zip(fitted, layout.is_number, strict=True)
    return all(_is_number(cell.strip()) for cell, is_number in pairs if is_number)


def is_default_header(cells: list[str]) -> bool:
    """pandas numbers the columns that have no names, and leaves that of the index empty."""
    return cells == ["", *map(str, range(len(cells) - 1))]


def _resembles_a_row(text: str, cells: list[str], layout: _Layout) -> bool:
    """What may be a first row with a slip in it is not skipped as a title."""
    cells = [cell.strip() for cell in cells if cell.strip()]
    numeric = [_is_number(cell) for cell in cells]
    if any(map(all, pairwise(numeric))):
        return True
    if re.match(r"\s*[\"']?[+-]?[.,]?\d", text) and not re.search(r"[^\W\d]{3}", text):
        return True
    has_fraction = any(_is_number(cell) and not cell.isdigit() for cell in cells)
    is_as_wide = sum(layout.is_number) <= len(cells) <= len(layout.is_number)
    return is_as_wide and "=" not in text and (has_fraction or numeric[0])


def _is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_NUMBER, _BARE_EXPONENT, _NOT_FINITE))


def _values(cells: Sequence[str]) -> list[float]:
    """NaN for what is not a number."""
    whole = "\n".join(cells)
    if whole.isascii() and not _NOT_PLAIN.search(plain := whole.translate(_PYTHON_SPELLING)):
        with suppress(ValueError):
            return list(map(float, plain.split("\n")))
    return [_value(cell.strip()) for cell in cells]


def _value(cell: str) -> float:
    if _NUMBER.fullmatch(cell):
        return float(cell.translate(_PYTHON_SPELLING))
    bare = _BARE_EXPONENT.fullmatch(cell)
    return float(f"{bare[1]}e{bare[2]}") if bare else math.nan
