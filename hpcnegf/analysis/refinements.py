"""The finer versions of an input, each with one numerical setting improved."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcnegf.dynamics.problem import FINEST_ACCURACY, USUAL_ACCURACY
from hpcnegf.inputs.config import Config

Document = dict[str, Any]
Changes = dict[tuple[str, str], Any]


@dataclass(frozen=True)
class Refinement:
    name: str
    config: Config
    change: str
    """In words, as in "memory 200 → 400"."""


def refinements(config: Config) -> list[Refinement]:
    """Those that mean something for this input."""
    found = []
    for name, rule in _rules(config).items():
        if not (changes := rule(config.document)):
            continue
        document = copy.deepcopy(config.document)
        if config.task == "propagate":  # nothing reads these, and they are large
            document["output"].update(two_time=False, slices_every=None)
        for (section, key), value in changes.items():
            document[section][key] = value
        section, key = next(iter(changes))
        before = config.document[section][key] or USUAL_ACCURACY  # no other can be absent
        change = f"{name} {before} → {document[section][key]}"
        found.append(Refinement(name, Config(document), change))
    return found


def _rules(config: Config) -> dict[str, Callable[[Document], Changes]]:
    if config.task != "propagate":
        return _STEADY
    return _ON_PANELS if config.time.h is None else _IN_STEPS


def _doubled(document: Document, *keys: tuple[str, str]) -> Changes:
    present = {(s, k): (document.get(s) or {}).get(k) for s, k in keys}
    return {key: 2 * value for key, value in present.items() if value is not None}


def _accuracy(document: Document) -> Changes:
    accuracy = document["time"]["accuracy"] or USUAL_ACCURACY
    finer = max(float(f"{accuracy / 10:.6g}"), FINEST_ACCURACY)
    return {("time", "accuracy"): finer} if finer < accuracy else {}


def _memory_time(document: Document) -> Changes:
    """Only one that is given, since `accuracy` covers one that the run chooses."""
    memory, end = document["time"]["memory_time"] or math.inf, document["time"]["end"]
    is_truncated = memory < (math.inf if document["start"] else end)
    return _doubled(document, ("time", "memory_time")) if is_truncated else {}


def _memory(document: Document) -> Changes:
    time = document["time"]
    is_truncated = time["memory"] and (time["memory"] < time["steps"] or document["start"])
    return _doubled(document, ("time", "memory")) if is_truncated else {}


def _time_step(document: Document) -> Changes:
    """The same times, and the same length of memory."""
    counts = [("time", "steps"), ("time", "memory"), ("spectra", "every")]
    counts += [("output", "every"), ("output", "occupation_every")]
    return {("time", "h"): document["time"]["h"] / 2, **_doubled(document, *counts)}


def _points(document: Document) -> Changes:
    """A grid that holds the old points, so that their occupations can be compared."""
    if isinstance(points := document.get("lattice", {}).get("points"), list):  # a layer stays one
        finer = [n if n == 1 else 2 * n for n in points]
        return {("lattice", "points"): finer} if finer != points else {}
    changes = _doubled(document, ("lattice", "points"))
    return {key: n + (document["lattice"]["kind"] == "bethe") for key, n in changes.items()}


def _grid_step(document: Document) -> Changes:
    return {("grid", "h"): document["grid"]["h"] / 2, **_doubled(document, ("grid", "size"))}


_ON_PANELS: dict[str, Callable[[Document], Changes]] = {
    "accuracy": _accuracy,
    "memory_time": _memory_time,
    "points": _points,
}
_IN_STEPS: dict[str, Callable[[Document], Changes]] = {
    "memory": _memory,
    "h": _time_step,
    "points": _points,
    "ntau": lambda document: _doubled(document, ("time", "ntau")),
}
_STEADY: dict[str, Callable[[Document], Changes]] = {
    "size": lambda document: _doubled(document, ("grid", "size")),
    "h": _grid_step,
    "points": _points,
}
