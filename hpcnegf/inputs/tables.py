"""Tables of numbers, as spreadsheets, scripts and Fortran programs write them."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from hpcnegf.errors import InputError
from hpcnegf.storage.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?|\d*[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|n/?a)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's "#N/A" or "#DIV/0!" is a bad cell, not a comment.
_COMMENT = re.compile(r"^\s*[%!]|#(?!N/A|[A-Z/0]+[!?])|\s[%!](?=\s*[^\s;,])|//")
_PYTHON_SPELLING = str.maketrans(",dD", ".ee")
_BLANKS = " "


class _Line(NamedTuple):
    path: Path
    number: int
    text: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number} ({self.text[:60]!r}): {cause}")


def read_table(path: Path, columns: Sequence[str], widths: Sequence[int]) -> list[list[float]]:
    """The rows of a table that has one of `widths` columns.

    `columns` holds a regular expression for the heading of each leading column. Where a header
    has these headings in another order, the header is followed.
    """
    lines = _content(path)
    first = next((i for i, line in enumerate(lines) if _separator(line.text)), None)
    if first is None:
        where = lines[-1].error if lines else lambda cause: InputError(f"{path}: {cause}")
        raise where(f"the file has no row of {widths[0]} numbers and nothing else.")
    separator = _separator(lines[first].text) or _BLANKS
    titles, lines = lines[:first], lines[first:]
    cells = [_split(line.text, separator) for line in lines]
    _check_titles(titles, separator, len(cells[0]))
    _check_widths(lines, cells, widths, separator)
    rows = [[_value(cell, line) for cell in row] for line, row in zip(lines, cells, strict=True)]
    _check_decimal_mark(lines, cells, separator)
    order = _column_order(titles, separator, columns, len(cells[0]))
    return [[row[i] for i in order] for row in rows]


def _content(path: Path) -> list[_Line]:
    texts = (_COMMENT.split(text)[0].strip() for text in read_text(path).split("\n"))
    lines = (_Line(path, number, text) for number, text in enumerate(texts, 1))
    return [line for line in lines if line.text.strip(",;|\"' \t")]


def _separator(text: str) -> str | None:
    """What splits a line into two or more numbers, if anything does."""
    for separator in (";", "|", _BLANKS, ","):
        cells = _split(text, separator)
        if len(cells) > 1 and all(map(_is_number, cells)):
            return separator
    return None


def _split(text: str, separator: str) -> list[str]:
    if separator == _BLANKS:
        return [cell.strip("\"'") for cell in text.split()]
    text = text.strip(separator + " \t")
    if '"' not in text:
        return [cell.strip(" \t'") for cell in text.split(separator)]
    quoted = csv.reader([text], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(quoted)]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell))


def _value(cell: str, line: _Line) -> float:
    value = float(cell.translate(_PYTHON_SPELLING)) if _NUMBER.fullmatch(cell) else math.nan
    if not math.isfinite(value):
        raise line.error(f"{cell!r} is not a finite number. Mend it, or start the line with #.")
    return value


def _check_titles(titles: list[_Line], separator: str, width: int) -> None:
    """Refuse to skip, as a title, what may be a first row with a slip in it."""
    for line in titles:
        if _resembles_a_row(line.text, _split(line.text, separator), width):
            raise line.error(
                f"this is not a row of {width} numbers. Mend it, or start a title with #."
            )


def _resembles_a_row(text: str, cells: list[str], width: int) -> bool:
    numeric = [_is_number(cell) for cell in cells]
    if any(map(all, pairwise(numeric))):
        return True
    if re.match(r"[\"']?[+-]?[.,]?\d", text) and not re.search(r"[^\W\d]{3}", text):
        return True
    has_fraction = any(_is_number(cell) and not cell.isdigit() for cell in cells)
    return len(cells) == width and (has_fraction or numeric[0])


def _check_widths(
    lines: list[_Line], cells: list[list[str]], widths: Sequence[int], separator: str
) -> None:
    expected = widths if len(cells[0]) not in widths else [len(cells[0])]
    for line, row in zip(lines, cells, strict=True):
        if len(row) not in expected:
            advice = "Give each row the same columns and separator, and start other text with #."
            if separator == "," and len(row) > max(expected):
                advice = "If commas are also decimal marks here, separate columns by semicolons."
            wanted = " or ".join(map(str, expected))
            raise line.error(f"expected {wanted} columns, found {len(row)}. {advice}")


def _check_decimal_mark(lines: list[_Line], cells: list[list[str]], separator: str) -> None:
    """A comma in a number is a decimal mark, unless it might group thousands."""
    numbers = [(cell, line) for line, row in zip(lines, cells, strict=True) for cell in row]
    commas = [(cell, line) for cell, line in numbers if "," in cell]
    if not commas:
        return
    cell, line = commas[0]
    if point := next((other for text, other in numbers if "." in text), None):
        raise line.error(
            f"{cell!r} has a comma, but line {point.number} has a decimal point. "
            "Use one decimal mark, and no marks for thousands."
        )
    if separator != ";" and all(_THOUSANDS.fullmatch(text) for text, _ in commas):
        raise line.error(f"the comma in {cell!r} may mark decimals or thousands. Use a point.")


def _column_order(
    titles: list[_Line], separator: str, columns: Sequence[str], width: int
) -> list[int]:
    headings = _split(titles[-1].text, separator) if titles else []
    named = [
        i
        for column in columns
        for i, heading in enumerate(headings)
        if re.fullmatch(rf"({column})(\W.*)?", heading, re.IGNORECASE)
    ]
    if len(headings) != width or len(set(named)) != len(columns) or len(named) != len(columns):
        return list(range(width))
    return named + [i for i in range(width) if i not in named]
