"""Validating an input against the schema, with messages that name the key, value and fix."""

import json
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import ValidationError

from hpcnegf.errors import InputError
from hpcnegf.inputs.schema import TASKS, Section

# Words from other programs and from papers, which spelling alone would not lead to the right key.
_SYNONYMS = {
    "dt": "h",
    "nt": "steps",
    "tmax": "steps",
    "tc": "memory",
    "nk": "points",
    "temperature": "beta",
    "density": "filling",
    "type": "kind",
    "voltage": "bias",
}

_EXPECTED = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "finite_number": "must be a finite number",
    "too_short": "must have at least one entry",
    "model_type": "must be a section, with its name in single square brackets",
}


def validate(document: dict[str, Any]) -> dict[str, Any]:
    """The document with its defaults filled in. All faults are reported in one error."""
    task = _task(document)
    try:
        return TASKS[task].model_validate(document).model_dump(mode="json", by_alias=True)
    except ValidationError as error:
        faults = error.errors()
    unknown = [_path(fault) for fault in faults if fault["type"] == "extra_forbidden"]
    # A misspelt key is also a missing one; say it once.
    meant = {_nearest(path, task) for path in unknown}
    faults = [f for f in faults if f["type"] != "missing" or _path(f) not in meant]
    raise InputError("\n".join(_explain(fault, task) for fault in faults))


def _task(document: dict[str, Any]) -> str:
    task, choices = document.get("task"), ", ".join(map(_spelt, TASKS))
    if task is None:
        misspelt = _closest("task", [k for k, v in document.items() if isinstance(v, str)], 0.6)
        found = f"Unknown key {misspelt}; did you mean task? " if misspelt else ""
        raise InputError(f"{found}Set task, above the first section, to one of {choices}.")
    if not isinstance(task, str) or task not in TASKS:
        raise InputError(f"task = {_spelt(task)} must be one of {choices}.{_guess(task, TASKS)}")
    return task


def _explain(fault: Mapping[str, Any], task: str) -> str:
    path, kind, value = _path(fault), fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return _explain_unknown(path, value, task)
    if kind == "missing":
        section, _, key = path.partition(".")
        needed = f"Add `{key} = ...` to [{section}]" if key else f'task = "{task}" needs it'
        return f"{_label(path)} is missing. {needed}."
    if kind == "value_error" and isinstance(fault["ctx"]["error"], InputError):
        return str(fault["ctx"]["error"])
    if kind == "value_error" and isinstance(value, dict) and "." not in path:
        return f"{f'In [{path}], ' if path else ''}{fault['ctx']['error']}."
    problem = _EXPECTED.get(kind) or fault["msg"].removeprefix("Value error, ")
    problem = problem.replace("Input should be", "must be").replace("'", '"')
    advice = ""
    if kind == "literal_error":
        advice = _guess(value, fault["ctx"]["expected"].split("'")[1::2])
    elif kind in ("float_type", "int_type", "bool_type") and isinstance(value, str):
        advice = " Write it without quotes or units."
    entry = "".join(f"[{i}]" for i in fault["loc"] if isinstance(i, int))
    return f"{path}{entry} = {_spelt(value)} {problem}.{advice}"


def _explain_unknown(path: str, value: Any, task: str) -> str:
    what = f"[{path}]" if isinstance(value, dict) else f"{path} = {_spelt(value)}"
    nearest = _label(_nearest(path, task))
    section = path.rpartition(".")[0]
    place = f"[{section}]" if section else "the top level"
    listing = f"Here {place} takes {', '.join(_siblings(section, task))}."
    if users := [_spelt(other) for other in TASKS if path in _paths(other)]:
        unused = f'{what} is not used by task = "{task}", only by {" and ".join(users)}.'
        return f"{unused} Remove it; the nearest is {nearest}. {listing}"
    return f"{what} is unknown. Did you mean {nearest}? {listing}"


def _nearest(path: str, task: str) -> str:
    """The valid key that was most likely meant, be it in this section or another."""
    section, _, key = path.rpartition(".")
    key = _SYNONYMS.get(key.lower(), key)
    siblings = _siblings(section, task)
    elsewhere = {other.partition(".")[2]: other for other in reversed(_paths(task))}
    if key not in siblings and key in elsewhere:
        return elsewhere[key]
    if not _closest(key, siblings, 0.6) and (other := _closest(key, elsewhere, 0.75)):
        return elsewhere[other]
    if not section:
        siblings.remove("task")
    return f"{section}.{_closest(key, siblings, 0)}".lstrip(".")


def _paths(task: str) -> list[str]:
    """Every section and section.key of a task."""
    paths = []
    for name, field in TASKS[task].model_fields.items():
        paths.append(name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                paths += [f"{name}.{f.alias or key}" for key, f in kind.model_fields.items()]
    return paths


def _siblings(section: str, task: str) -> list[str]:
    parts = (path.rpartition(".") for path in _paths(task))
    return [key for parent, _, key in parts if parent == section]


def _closest(word: str, choices: Iterable[str], likeness: float) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, 1, likeness)
    return by_lower_case[matches[0]] if matches else None


def _guess(value: Any, choices: Iterable[str]) -> str:
    closest = _closest(str(value), choices, 0.5)
    return f' Did you mean "{closest}"?' if closest else ""


def _path(fault: Mapping[str, Any]) -> str:
    return ".".join(part for part in fault["loc"] if isinstance(part, str))


def _label(path: str) -> str:
    return path if "." in path or path == "task" else f"[{path}]"


def _spelt(value: Any) -> str:
    """A value as TOML spells it."""
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)[:80]
