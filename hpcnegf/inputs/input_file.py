"""From a TOML file and `--set` overrides to a complete input, which needs no other file."""

import re
import tomllib
from collections.abc import Sequence
from itertools import accumulate, chain
from pathlib import Path
from typing import Any

from hpcnegf.errors import InputError
from hpcnegf.inputs import limits
from hpcnegf.inputs.config import DIMENSIONS, Config
from hpcnegf.inputs.field_table import read_field
from hpcnegf.inputs.lattice_table import read_lattice
from hpcnegf.inputs.validation import validate
from hpcnegf.inputs.wannier90 import stored_model
from hpcnegf.models.tight_binding import WANNIER90
from hpcnegf.storage.text import read_text

_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'|#.*""")

# Habits from other languages, and what TOML wants in their place.
_SYNTAX_ADVICE = {
    r"[“”‘’„]": "Use straight quotes.",
    r"=\s*[+-]?\d+,\d": "Write decimals with a point, and lists in square brackets.",
    r"\d[dD][+-]?\d": "Write exponents with e, as in 1.0e-3.",
    r"[=\[,]\s*[+-]?\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE|NaN|Inf)\b": "Write true, false, nan and inf in lower case.",
    r'".*\\': "Write paths with / or in single quotes.",
    r"=\s*[A-Za-z./]": "Put text in quotes.",
    r"^\s*(//|;|%|!)": "Comments start with #.",
}


def read_input(path: Path, overrides: Sequence[str] = ()) -> Config:
    document = _parse(path)
    overridden = {_override(document, assignment) for assignment in overrides}
    try:
        complete = validate(document)
    except InputError as error:
        separator = "\n  " if "\n" in str(error) else " "
        raise InputError(separator.join([f"{path}:", *str(error).split("\n")])) from None
    folder = path.absolute().parent
    for section, key in ("lattice", "file"), ("field", "file"), ("start", "from"):
        if (name := (complete.get(section) or {}).get(key)) is not None:
            complete[section][key] = str(_locate(name, folder, f"{section}.{key}" in overridden))
    return Config({**complete, "folder": str(folder), "tables": _read_tables(complete)})


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.INPUT_BYTES.most)
    _require_shallow(text, str(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()
        code = line.partition("#")[0][:200]
        advice = next((v for k, v in _SYNTAX_ADVICE.items() if re.search(k, code)), "")
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "Give each key and section once."
        raise InputError(f"{path} is not valid TOML: {error}: {line[:80]!r}. {advice}") from None
    except (ValueError, RecursionError) as error:  # as for an integer of 5000 digits
        raise InputError(f"{path} cannot be read as TOML: {str(error)[:80]}.") from None


def _require_shallow(text: str, source: str) -> None:
    """The parser recurses into brackets, and takes quadratic time for the dots of a key."""
    code = _TEXT_OR_COMMENT.sub("", text)
    depths = accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[\[\]{}]", code))
    dots = (part.count(".") for part in re.split(r"[\n,=]", code))
    advice = "An input has only sections, keys and flat lists."
    limits.NESTING.require(max(chain(depths, dots)), f"{source} has", advice)


def _override(document: dict[str, Any], assignment: str) -> str:
    """Apply `section.key=value`, where an empty value removes the key. Return its name."""
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not re.fullmatch(r"[^.]+(\.[^.]+)?", name):
        raise InputError(f"--set {assignment} must read section.key=value, as in model.U=2.5.")
    section, _, key = name.rpartition(".")
    table = document.setdefault(section, {}) if section else document
    if not isinstance(table, dict):
        raise InputError(f"--set {assignment}: {section} is not a section.")
    if text:
        _require_shallow(text, f"--set {name}")
        table[key] = parse_value(text)
    elif table.pop(key, None) is None:
        raise InputError(f"--set {assignment} would remove {name}, which is not in the input.")
    return name


def parse_value(text: str) -> Any:
    """As typed on a command line."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # The shell has eaten the quotes of a string, or the number is spelt like .5.
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text


def _locate(name: str, folder: Path, from_command_line: bool) -> Path:
    """A path is relative to the input file, but one that was typed may be relative to here."""
    given = Path(name).expanduser()
    if from_command_line and not (folder / given).exists():
        return given.absolute()
    return folder / given


def _read_tables(document: dict[str, Any]) -> dict[str, Any]:
    """Each section also learns the quantity that its table turned out to hold."""
    tables, crystal = {}, {}
    lattice, field = document.get("lattice") or {}, document.get("field") or {}
    if lattice.get("kind") == WANNIER90:
        crystal["crystal"] = stored_model.read(lattice)
    elif lattice.get("file"):
        tables["lattice"], lattice["quantity"] = read_lattice(lattice)
    if field.get("file"):
        dimensions, units = DIMENSIONS[lattice["kind"]], document.get("units")
        tables["field"], field["quantity"] = read_field(field, dimensions, units)
    return {name: rows.tolist() for name, rows in tables.items()} | crystal
