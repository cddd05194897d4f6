"""NESSi's input files, with lines such as `__beta= 10`."""

from __future__ import annotations

import difflib
import math
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.inputs.limits import TABLE_BYTES
from hpcnegf.showing import ShownAsMade
from hpcnegf.storage.text import read_text

_KEY = re.compile(r"__(\w+)[ \t]*=")
# NESSi ignores whatever follows a number. With a digit in it, as in 0,5 or 2**14, that is a slip.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?)(?![eE][+-]?$)\D*", re.ASCII)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


class _Entry(NamedTuple):
    where: str
    words: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def warn(self, doubt: str) -> None:
        warnings.warn(f"{self.where}: {doubt}", stacklevel=4)

    def numbers(self, count: int) -> list[float]:
        if len(self.words) < count:
            raise self.error(f"{len(self.words)} values are too few; it takes {count}.")
        return [self._number(word) for word in self.words[:count]]

    def _number(self, word: str) -> float:
        match = _NUMBER.fullmatch(word)
        if not (match and math.isfinite(value := float(match[1].translate(_FORTRAN_EXPONENT)))):
            raise self.error(f"{word!r} is not a finite number. Write it like 0.25 or 1e-6.")
        return value


class Keys:
    """The lines of an input file that give values, by their names."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        lines = read_text(self._path, TABLE_BYTES.most).split("\n")
        self._lines = {n: line.partition("#")[0] for n, line in enumerate(lines, 1) if "__" in line}

    def require(self, names: Iterable[str]) -> None:
        """Name all that are missing at once."""
        names = list(names)
        if not (missing := [name for name in names if not self.find(name)]):
            return
        spare = {name.lower(): name for name in self.entries() if name not in names}
        hints = [
            f" Is __{spare[near]}= meant to be __{name}=?"
            for name in missing
            for near in difflib.get_close_matches(name.lower(), spare, n=1)
        ]
        keys = ", ".join(f"__{name}=" for name in missing)
        raise InputError(f"{self._path} lacks {keys}; there are no defaults.{''.join(hints)}")

    def entries(self) -> dict[str, str]:
        names = [name for line in self._lines.values() for name in _KEY.findall(line)]
        return {name: " ".join(self.find(name)[0].words) for name in names}

    def find(self, name: str) -> list[_Entry]:
        """NESSi sees no key with a space before its `=`, so those count only if no other does."""
        for gap in ("", r"[ \t]+"):
            key = re.compile(f"__{re.escape(name)}{gap}=(.*)")
            found = [
                _Entry(f"{self._path}, line {number} ({line.strip()[:60]!r})", match[1].split())
                for number, line in self._lines.items()
                if (match := key.search(line))
            ]
            if found:
                break
        return found


class InputFile(ShownAsMade):
    """The values of an input file, by their `name` without the underscores.

    As in NESSi, the first line that has a name counts, `#` starts a comment, other text is
    ignored, and there are no defaults.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._keys = Keys(path)

    def __contains__(self, name: str) -> bool:
        return bool(self._keys.find(name))

    def real(self, name: str) -> float:
        return self._numbers(name, 1)[0]

    def integer(self, name: str) -> int:
        """`32768.0` and `1e3` are whole numbers. A fraction is dropped, with a warning."""
        value = self._numbers(name, 1)[0]
        if not value.is_integer():
            self._keys.find(name)[0].warn(f"a whole number is due, so this counts as {int(value)}.")
        return int(value)

    def boolean(self, name: str) -> bool:
        entry = self._entry(name)
        word = "".join(entry.words[:1]).lower()
        if word not in ("true", "false"):
            raise entry.error("the value must be true or false.")
        return word == "true"

    def complex_number(self, name: str) -> complex:
        """From two numbers, the real and the imaginary part."""
        return complex(*self._numbers(name, 2))

    def vector(self, name: str, length: int) -> Array:
        return np.array(self._numbers(name, arguments.whole("length", length)))

    def time_series(self, name: str, steps: int, width: int = 1) -> Array:
        """An array (steps + 2, width) for the steps −1 to `steps`; a complex value has width 2.

        The line holds either the value for all steps, or `--` and the path of a file of numbers.
        """
        shape = (arguments.whole("steps", steps, -1) + 2, arguments.whole("width", width))
        entry = self._entry(name)
        if not "".join(entry.words).startswith("--"):
            return np.tile(entry.numbers(width), (shape[0], 1))
        path = Path(entry.words[0][2:])
        words = re.sub("#.*", "", read_text(path, TABLE_BYTES.most)).split()
        table = _Entry(f"{path}, which holds __{name}= for the steps -1 to {steps}", words)
        return np.reshape(table.numbers(math.prod(shape)), shape)

    def _numbers(self, name: str, count: int) -> list[float]:
        entry = self._entry(name)
        numbers = entry.numbers(count)
        if surplus := [word for word in entry.words[count:][:1] if _NUMBER.fullmatch(word)]:
            entry.warn(f"the further number {surplus[0]} is ignored.")
        return numbers

    def _entry(self, name: str) -> _Entry:
        self._keys.require([name])
        first, *later = self._keys.find(name)
        if any(entry.words != first.words for entry in later):
            first.warn("a later line gives another value, which is ignored.")
        return first


def keys_of(file: InputFile) -> Keys:
    return file._keys  # noqa: SLF001
