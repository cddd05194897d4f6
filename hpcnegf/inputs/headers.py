"""The headings of a table's columns, as people and programs write them."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.inputs.tables import Table, is_default_header, split

_NEAREST_LINES, _LONGEST_LINE = 300, 5000
_SIGNS = re.compile(r"^[\s#%!/@]*(?:(?:columns?|cols?|fields|format)\s*[:=]\s*)?", re.IGNORECASE)
_SETTING = re.compile(r"\s\w+\s*=.*")  # as in "EFermi = 6.5 eV"
_WORD = re.compile(r'"[^"]*"|(?:\([^()]*\)|\[[^\[\]]*\]|[^\s(\[])+')
_ORDINAL = re.compile(
    r"(?:col(?:umn)?\.?\s*)?[(\[$]?(\d{1,4})(?:[)\]:.=]|\s+[-:=]?)\s*(?=\D)", re.I
)
_PROSE = re.compile(r"\b(vs|versus|against|for|the|from|with|by|and|function)\b", re.IGNORECASE)
# Words that make one heading with the next word, and with the one before.
_LEADS_ON = re.compile(r"(int|integr|integrated|total|tot|spin|re|im|-im)\.?", re.IGNORECASE)
_PHRASE = re.compile(
    r"(electric|e) field|vector potential|density of|of states|spectral (function|weight)"
    r"|time step|\S+ ([(\[].*|/|in|eV|meV|Ry|Ha|fs|ps|a\.u\.)|(/|in) \S+",
    re.IGNORECASE,
)


def headings_of(table: Table, is_known: Callable[[str], bool]) -> list[str] | None:
    """One for each column, from the line of the preamble that has the most known ones.

    Of lines that are equal in that, the lowest counts.
    """
    if table.preamble and is_default_header(split(table.preamble[-1], table.separator)):
        return ["index", *[""] * (table.width - 1)]
    lines = [_SIGNS.sub("", line) for line in remarks(table)]
    candidates = [_listed(lines, table.width)]
    for line, raw in zip(lines, remarks(table), strict=True):
        candidates += reversed([*_splits(line, table), split(raw, table.separator)])
    fitting = [found for one in candidates if (found := _fitted(one, table))]
    return max(reversed(fitting), key=lambda one: sum(map(is_known, one)), default=None)


def remarks(table: Table) -> list[str]:
    """The lines that may say what the columns are."""
    lines = [line for line in table.preamble[-_NEAREST_LINES:] if len(line) < _LONGEST_LINE]
    return [line for line in lines if any(map(str.isalpha, line))]


def bare(heading: str) -> str:
    """A heading in lower case without its unit, argument and punctuation: A_x(t) [a.u.] → ax."""
    name = re.sub(r"\(([123xyz])\)|\[([xyz])\]", r"\1\2", heading.lower())
    name = re.sub(r"\(.*?\)|\[.*?\]|(/| in ).*", "", name)
    name = re.sub(r"[\s_](m?ev|ry|ha|[afp]s|a\.?u\.?|[km]?v_?(per_)?c?m)$", "", name.strip())
    return re.sub(r"[\W_]", "", name)


def is_counter(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _splits(line: str, table: Table) -> Iterator[list[str]]:
    """The ways to read a line as headings, the most likely first."""
    line = _SETTING.sub("", line)
    for separator in ";|\t":
        if separator in line:
            yield split(line, separator)
    if "," in line:
        yield re.split(r",(?![^(]*\))", line)
    if len(numbered := _ORDINAL.split(line)) > 3 and not numbered[0].strip():
        yield numbered[2::2]
    yield re.split(r"\s{2,}", line.strip())
    if not _PROSE.search(line):
        words = _WORD.findall(line)
        yield _phrases(words, _LEADS_ON)
        yield _phrases(words, None)


def _phrases(words: list[str], leads_on: re.Pattern[str] | None) -> list[str]:
    phrases = words[:1]
    for before, word in pairwise(words):
        if _PHRASE.fullmatch(f"{before} {word}") or (leads_on and leads_on.fullmatch(before)):
            phrases[-1] += f" {word}"
        else:
            phrases.append(word)
    return phrases


def _listed(lines: list[str], width: int) -> list[str]:
    """From one line for each column, such as "column 2: energy"."""
    found = {int(m[1]): line[m.end() :] for line in lines if (m := _ORDINAL.match(line))}
    return [found.get(n + 1, "") for n in range(width)] if {1, 2} <= set(found) else []


def _fitted(cells: list[str], table: Table) -> list[str] | None:
    names = [cell.strip(" \t\"'#") for cell in cells]
    while len(names) > table.width and not names[-1]:
        names.pop()
    if names[:1] == [""] and len(names) == table.width and is_counter(table.peek(0)):
        names[0] = "index"
    # R and pandas give no heading to the names of the rows.
    has_row_names = 0 not in table.numeric or is_counter(table.peek(0))
    if len(names) == table.width - 1 > 1 and has_row_names and table.numeric[-1] == len(names):
        return ["index", *names]
    if table.numeric[-1] < len(names) <= table.width:
        return names + [""] * (table.width - len(names))
    return names[: table.width] if names[table.width :] and _is_note(names[table.width :]) else None


def _is_note(names: list[str]) -> bool:
    """The heading of a column of text that is mostly empty."""
    return all(bare(name) in ("note", "notes", "comment", "label") for name in names)
