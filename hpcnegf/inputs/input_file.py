"""From a TOML file and `--set` overrides to a complete input, which needs no other file."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcnegf.errors import InputError
from hpcnegf.inputs.config import DIMENSIONS, Config
from hpcnegf.inputs.tables import read_table
from hpcnegf.inputs.validation import validate
from hpcnegf.storage.text import read_text

_LATTICE_COLUMNS = (r"e|eps|epsilon|energy|energies|omega|ε|ω", r"w|weights?|dos|rho|ρ")
_FIELD_COLUMNS = (r"t|times?",)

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
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()
        code = line.partition("#")[0]
        advice = next((v for k, v in _SYNTAX_ADVICE.items() if re.search(k, code)), "")
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "Give each key and section once."
        raise InputError(f"{path} is not valid TOML: {error}: {line[:80]!r}. {advice}") from None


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
        table[key] = _value(text)
    elif table.pop(key, None) is None:
        raise InputError(f"--set {assignment} would remove {name}, which is not in the input.")
    return name


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell has eaten the quotes of a string, or the number is spelt like .5.
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text


def _locate(name: str, folder: Path, from_command_line: bool) -> Path:
    """A path is relative to the input file, but one that was typed may be relative to here."""
    given = Path(name).expanduser()
    if from_command_line and not (folder / given).exists():
        return given.absolute()
    return folder / given


def _read_tables(document: dict[str, Any]) -> dict[str, list[list[float]]]:
    tables = {}
    lattice, field = document.get("lattice") or {}, document.get("field") or {}
    if lattice.get("file"):
        tables["lattice"] = read_table(Path(lattice["file"]), _LATTICE_COLUMNS, [2])
    if field.get("file"):
        widths = sorted({2, 1 + DIMENSIONS[lattice["kind"]]})
        tables["field"] = read_table(Path(field["file"]), _FIELD_COLUMNS, widths)
    return tables
