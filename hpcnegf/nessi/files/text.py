"""Records as text: a header of integers, and then a line for each matrix."""

import re
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import TextIO

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, UnknownFormatError, warn_of_doubt
from hpcnegf.nessi.files import records
from hpcnegf.nessi.files.records import Component, Record
from hpcnegf.storage.text import read_text

_HEADER = re.compile(r"#\s*(-?\d{1,18}(\s+-?\d{1,18}){1,3})", re.ASCII)
# By the first line's tag and the number of integers in the header.
_LAYOUTS = {
    ("mat:", 4): records.CONTOUR,
    ("ret:", 3): records.WINDOW,
    ("ret:", 4): records.WINDOW,
    ("ret_t:", 2): records.STEADY,
    ("time:", 2): records.FFT_ARRAY,
    ("", 2): records.FUNCTION,
    ("", 3): records.WINDOW_FUNCTION,
}


def read_record(path: Path, expected: str | None = None) -> Record:
    """`expected` settles what only the number of lines would: function or function_moving."""
    lines = _Lines(path)
    record = lines.header(expected)
    components = record.components
    ends = list(accumulate((component.length for component in components.values()), initial=0))
    lines.require_count(ends[-1], record)
    arrays = {
        name: lines.matrices(start, component, record.size)
        for start, (name, component) in zip(ends, components.items(), strict=False)
    }
    if lines.may_be_cut:
        warn_of_doubt(
            f"{path} does not end in a newline, so its last number may have been cut short."
        )
    return replace(record, arrays=arrays)


def write_record(stream: TextIO, record: Record) -> None:
    """With 17 digits, so that every number reads back as it was."""
    if record.layout == records.TIMESTEP:
        raise InputError(f"NESSi has no text format for a {record.layout}. Write an HDF5 file.")
    print("#", *record.integers.values(), file=stream)
    has_gaps = "sig" in record.integers  # the readers of the other classes refuse blank lines
    for name, component in record.components.items():
        words = [component.tag, *["%d"] * len(component.labels), *["%.17g"] * 2 * record.size**2]
        pattern = " ".join(words).strip() + "\n"
        for indices, row in zip(component.indices(), record.arrays[name], strict=True):
            numbers = np.ascontiguousarray(row, complex).view(float).reshape(len(row), -1)
            stream.writelines(pattern % tuple(x) for x in np.hstack([indices, numbers]).tolist())
            stream.write("\n" * (has_gaps and len(component.labels) == 2))
        stream.write("\n" * has_gaps)


class _Lines:
    """The lines after the header that hold something. Errors count all lines of the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = read_text(path).split("\n")
        self.may_be_cut = lines[-1][-1:].isdigit()
        lines = [line.strip() for line in lines]
        first = next((i for i, line in enumerate(lines) if line), 0)
        if not (header := _HEADER.fullmatch(lines[first])):
            raise UnknownFormatError(
                f"{path} is not one of NESSi's files: it is not HDF5, and line {first + 1} "
                f"({lines[first][:40]!r}) is not a header such as '# nt ntau size1 sig'."
            )
        self._integers = [int(word) for word in header[1].split()]
        self._numbers = [n for n, line in enumerate(lines, 1) if line and line[0] != "#"]
        self._lines = [lines[number - 1] for number in self._numbers]

    def header(self, expected: str | None) -> Record:
        layout = self._layout(expected)
        names = ("t0", *records.INTEGERS[layout])[-len(self._integers) :]
        return Record(layout, dict(zip(names, self._integers, strict=True)), where=str(self._path))

    def require_count(self, count: int, record: Record) -> None:
        if len(self._lines) < count:
            raise self._error(
                -1,
                f"the file ends after {len(self._lines)} matrices, but its header, a {record}, "
                f"promises {count}. It was cut short, or has lost lines.",
            )
        if len(self._lines) > count:
            raise self._error(count, f"a {record} has only {count} matrices, but there are more.")

    def matrices(self, start: int, component: Component, size: int) -> Array:
        lines, labels = self._lines[start : start + component.length], len(component.labels)
        self._require_sound(start, component, size)  # before the header's size is trusted
        fields = [("tag", "S8", (int(bool(component.tag)),)), ("indices", np.int64, (labels,))]
        try:
            table = np.loadtxt(
                lines, [*fields, ("values", float, (2 * size**2,))], comments=None, ndmin=1
            )
        except ValueError as error:
            for position in range(start, start + len(lines)):
                self._require_sound(position, component, size)
            raise InputError(f"{self._path}: {error}") from None
        indices = np.concatenate(list(component.indices()))
        is_wrong = (table["indices"] != indices).any(axis=1)
        is_wrong |= (table["tag"] != component.tag.encode()).any(axis=1)
        if is_wrong.any():
            due = " ".join(map(str, [component.tag, *indices[is_wrong.argmax()]]))
            raise self._error(start + int(is_wrong.argmax()), f"the line for '{due}' is due here.")
        return np.ascontiguousarray(table["values"]).view(complex).reshape(-1, size, size)

    def _layout(self, expected: str | None) -> str:
        count = len(self._integers)
        if not self._lines:
            if count == 3 and self._integers[0] == -1:
                return records.WINDOW
            raise InputError(f"{self._path} ends after its header. It was cut short.")
        first = self._lines[0].split()
        layout = _LAYOUTS.get((first[0] if first[0].endswith(":") else "", count))
        if layout is None:
            raise self._error(0, f"none of NESSi's formats has this after {count} integers.")
        # A tag, one index and pairs of numbers; a whole window has two indices.
        if layout == records.WINDOW and count == 3 and len(first) % 2 == 0:
            return records.WINDOW_TIMESTEP
        if layout == records.FUNCTION and expected != layout:
            is_moving = len(self._lines) == self._integers[0] + 1
            return records.WINDOW_FUNCTION if is_moving else layout
        if layout == records.WINDOW_FUNCTION and len(first) == self._integers[2] ** 2 + 1 > 2:
            raise self._error(
                0,
                "the truncation branch of NESSi writes the entries of a moving function with no "
                "space between them, so they cannot be told apart. Write it with release 2.0.",
            )
        return layout

    def _require_sound(self, position: int, component: Component, size: int) -> None:
        words = self._lines[position].split()[bool(component.tag) :]
        labels = len(component.labels)
        if len(words) != labels + 2 * size**2:
            raise self._error(
                position,
                f"{labels} indices and the {2 * size**2} numbers of a {size}×{size} matrix are "
                f"due here, but there are {len(words)} in all.",
            )
        for column, word in enumerate(words):
            try:
                int(word) if column < labels else float(word)
            except ValueError:
                kind = "an index" if column < labels else "a number"
                raise self._error(position, f"{word!r} is not {kind}.") from None

    def _error(self, position: int, cause: str) -> InputError:
        number, line = self._numbers[position], self._lines[position]
        return InputError(f"{self._path}, line {number} ({line[:40]!r}): {cause}")
