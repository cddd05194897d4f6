"""Validating an input against the schema, with messages that name the key, value and fix."""

import json
from typing import Any

from hpcnegf.errors import InputError
from hpcnegf.inputs.schema import SECTION_RULES, TASKS, join_sections
from hpcnegf.models.units import NATURAL, UNITS
from hpcnegf.options import Choice, Number, Numbers, Rule, Whole, closest, flag

# Words from other programs and from papers, which spelling alone would not lead to the right key.
_SYNONYMS = {
    "dt": "h",
    "nt": "steps",
    "tmax": "end",
    "tc": "memory",
    "nk": "points",
    "temperature": "beta",
    "density": "filling",
    "type": "kind",
    "voltage": "bias",
}


def validate(document: dict[str, Any]) -> dict[str, Any]:
    """The document with its defaults filled in. All faults are reported in one error."""
    task = _task(document)
    unknown = {path: value for path, value in _entries(document, task) if path not in _paths(task)}
    # A misspelt key is also a missing one; say it once.
    meant = {_nearest(path, task) for path in unknown}
    faults = [_explain_unknown(path, value, task) for path, value in unknown.items()]
    complete: dict[str, Any] = {"task": task}
    if "units" in _paths(task):
        try:
            complete["units"] = _checked(UNITS, "units", document.get("units", NATURAL))
        except InputError as error:
            faults.append(str(error))
    for name in TASKS[task]:
        complete[name], found = _section(name, document.get(name), task, meant)
        faults += found
    if faults:
        raise InputError("\n".join(faults))
    join_sections(complete, TASKS[task])
    return complete


def _task(document: dict[str, Any]) -> str:
    if "task" in document:
        return _checked(Choice(*TASKS), "task", document["task"])
    misspelt = closest("task", [k for k, v in document.items() if isinstance(v, str)], 0.6)
    found = f"Unknown key {misspelt}; did you mean task? " if misspelt else ""
    choices = ", ".join(map(_spelt, TASKS))
    raise InputError(f"{found}Set task, above the first section, to one of {choices}.")


def _entries(document: dict[str, Any], task: str) -> list[tuple[str, Any]]:
    entries = list(document.items())
    for name in TASKS[task]:
        if isinstance(document.get(name), dict):
            entries += [(f"{name}.{key}", value) for key, value in document[name].items()]
    return entries


def _section(name: str, given: Any, task: str, meant: set[str]) -> tuple[Any, list[str]]:
    """Its keys and its faults. What is `meant` by an unknown key is not called missing."""
    section = TASKS[task][name]
    if given is None and section.is_optional:
        return None, []
    if given is None and any(one.is_required for one in section.options.values()):
        return None, [] if name in meant else [f'[{name}] is missing. task = "{task}" needs it.']
    if not isinstance(given, dict | None):
        fault = "must be a section, with its name in single square brackets"
        return None, [f"{name} = {_spelt(given)} {fault}."]
    given, keys, faults = given or {}, {}, []
    for key, one in section.options.items():
        path = f"{name}.{key}"
        if key in given:
            try:
                keys[key] = _checked(one.in_file or one.rule, path, given[key])
            except InputError as error:
                faults.append(str(error))
        elif not one.is_required and (path != "model.beta" or "temperature" in given):
            keys[key] = one.default
        elif path not in meant:
            faults.append(f"{path} is missing. Add `{key} = ...` to [{name}].")
    if name in SECTION_RULES and set(given) <= set(keys) == set(section.options):
        try:
            SECTION_RULES[name](keys, set(given))
        except InputError as error:
            faults.append(f"In [{name}], {error}")
    return keys, faults


def _checked(rule: Rule, path: str, value: Any) -> Any:
    """The rule's complaint is put in the spelling of TOML."""
    try:
        return rule(path, _whole_if_possible(value))
    except InputError as error:
        message = str(error)
    entries = {f"{path}[{i}]": v for i, v in enumerate(value)} if isinstance(value, list) else {}
    place = message.partition(" = ")[0]
    blamed = entries.get(place, value)
    message = message.replace(f" = {_whole_if_possible(blamed)!r}", f" = {_spelt(blamed)}", 1)
    if isinstance(rule, Choice):
        message = message.replace("'", '"')
    if isinstance(blamed, str) and (isinstance(rule, Number | Numbers | Whole) or rule is flag):
        message += " Write it without quotes or units."
    raise InputError(message)


def _whole_if_possible(value: Any) -> Any:
    """Let 1e4 stand for 10000."""
    if isinstance(value, list):
        return [_whole_if_possible(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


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
    if key.lower() in ("unit", "units") and "units" in _paths(task):
        return "units"
    key = _SYNONYMS.get(key.lower(), key)
    siblings = _siblings(section, task)
    elsewhere = {other.partition(".")[2]: other for other in reversed(_paths(task))}
    if key not in siblings and key in elsewhere:
        return elsewhere[key]
    if not closest(key, siblings, 0.6) and (other := closest(key, elsewhere, 0.75)):
        return elsewhere[other]
    if not section:
        siblings.remove("task")
    return f"{section}.{closest(key, siblings, 0)}".lstrip(".")


def _paths(task: str) -> list[str]:
    """Every section and section.key of a task."""
    keys = [f"{name}.{key}" for name, section in TASKS[task].items() for key in section.options]
    return ["task", *["units"] * (task == "propagate"), *TASKS[task], *keys]


def _siblings(section: str, task: str) -> list[str]:
    parts = (path.rpartition(".") for path in _paths(task))
    return [key for parent, _, key in parts if parent == section]


def _label(path: str) -> str:
    return path if "." in path or path in ("task", "units") else f"[{path}]"


def _spelt(value: Any) -> str:
    """A value as TOML spells it."""
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)[:80]
