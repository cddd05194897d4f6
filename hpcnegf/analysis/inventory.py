"""What is in a run directory or a file, in words. Collective, since checkpoints are verified."""

import json
import reprlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcnegf.errors import InputError, UnknownFormatError
from hpcnegf.models.options import WITHOUT_ADDITIONS
from hpcnegf.parallel import world
from hpcnegf.parallel.memory import format_bytes
from hpcnegf.storage.audit import audit_file, audit_folder
from hpcnegf.storage.checkpoint import Checkpoint
from hpcnegf.storage.files import FORMAT_VERSION, UNREADABLE, read_hdf5
from hpcnegf.storage.layout import CHECKPOINT, LOG, PREVIOUS, RESULTS, SEGMENTS, SLICES, TWO_TIME
from hpcnegf.storage.lock import holder

_QUICK_TO_VERIFY = 1 << 30


def describe(path: Path, foreign: Callable[[Path], str]) -> str:
    """`foreign` describes a file of another program, or raises UnknownFormatError."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.is_dir():
        lines = _directory(path)
    elif path.name.startswith("checkpoint") or "checkpoint_entries" in _attributes(path):
        lines = [f"{path}: checkpoint, {_checkpoint(path, verify=True)}", *_own_file(path)]
    else:
        lines = world().on_root(lambda: _file(path, foreign))
    return "\n".join(lines)


def _directory(path: Path) -> list[str]:
    if not any((path / name).exists() for name in (RESULTS, CHECKPOINT, PREVIOUS, LOG)):
        raise InputError(f"{path} is not a run directory: it has no {RESULTS} or {CHECKPOINT}.")
    lines = [f"{path}: run directory"]
    if owner := holder(path):
        lines.append(_row("in use by", f"{owner}, unless that was killed"))
    for file in (path / CHECKPOINT, path / PREVIOUS):
        if file.exists():
            try:
                state = _checkpoint(file, verify=file.stat().st_size <= _QUICK_TO_VERIFY)
            except InputError as refusal:
                state = f"REFUSED: {refusal}"
            lines.append(_row(file.name, state))
    for name in (SLICES, SEGMENTS):
        if verdict := audit_folder(path / name, _QUICK_TO_VERIFY):
            lines.append(_row(f"{name}/", verdict))
    lines += [_row(n, _size(path / n)) for n in (RESULTS, TWO_TIME, LOG) if (path / n).exists()]
    return lines + (_own_file(path / RESULTS) if (path / RESULTS).exists() else [])


def _checkpoint(path: Path, *, verify: bool) -> str:
    with world().together(), closing(Checkpoint(path)) as checkpoint:
        reached = _reached(checkpoint)
        if verify:
            checkpoint.verify()
    verdict = "checksums sound" if verify else f"verify it with `hpcnegf info {path}`"
    return f"{reached}, {_size(path)}, {verdict}"


def _reached(checkpoint: Checkpoint) -> str:
    step = int(checkpoint.get("run/step"))
    plan = json.loads(checkpoint.get_text("run/plan")) if "run/plan" in checkpoint else {}
    if plan.get("end") is None:
        return f"step {step}"
    return f"t = {min(step * plan['interval'], plan['end']):g}"


def _file(path: Path, foreign: Callable[[Path], str]) -> list[str]:
    if path.suffix.lower() == ".toml":
        from hpcnegf.inputs.input_file import read_input

        return [f"{path}: input file, with its defaults", *_settings(read_input(path).document)]
    attributes = _attributes(path)
    if path.name != RESULTS and not {"task", "step"} & set(attributes):
        try:
            return [foreign(path)]
        except UnknownFormatError as refusal:
            if "hpcnegf_version" not in attributes:
                return [_table(path, refusal)]
    content = _own_file(path)
    return [f"{path}: written by hpcnegf, {_size(path)}, {audit_file(path)}", *content]


def _table(path: Path, otherwise: InputError) -> str:
    from hpcnegf.inputs.headers import headings_of
    from hpcnegf.inputs.tables import Table

    try:
        table = Table(path)
        columns = table.take(table.numeric).T
    except InputError as refusal:
        raise InputError(f"{otherwise}\nNor is it a table: {refusal}") from None
    headings = headings_of(table, lambda heading: False) or [""] * table.width
    lines = [f"{path}: table of {len(table)} rows"]
    for i, values in zip(table.numeric, columns, strict=True):
        lines.append(_row(f"column {i + 1} {headings[i]}", f"{values.min():g} to {values.max():g}"))
    return "\n".join(lines)


def _own_file(path: Path) -> list[str]:
    try:
        with read_hdf5(path) as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                return [f"{path} has a newer format. Upgrade hpcnegf to read it."]
            hidden = ("run_identity", "checkpoint_entries")
            lines = [_row(name, value) for name, value in file.attrs.items() if name not in hidden]
            if "trust/error_estimate" in file:
                lines += _choices(file["trust"])
            if "input" in file:
                lines += ["input", *_settings(json.loads(file["input"][()]))]
            lines += ["datasets", *_datasets(file)]
            return lines + [f"warning: {text.decode()}" for text in file.get("warnings", [])]
    except UNREADABLE as error:
        raise InputError(f"{path} is damaged, or was not written by hpcnegf ({error}).") from error


def _choices(trust: h5py.Group) -> list[str]:
    """What a run on panels has chosen for itself, and what it makes of its error."""
    edges, memory = trust["panel_edges"][()], trust["memory_time"][()]
    lengths = np.diff(edges)
    extent = f"{len(lengths)} up to t = {edges[-1]:g}"
    return [
        _row("panels", f"{extent}, of length {lengths.min():.2g} to {lengths.max():.2g}"),
        _row("memory time", f"up to {np.nanmax(memory):.3g}"),
        _row("error estimate", f"{np.nanmax(trust['error_estimate'][()]):.1e}"),
    ]


def _datasets(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    hidden = ("checksums/", "newest_rows/", "run/", "input", "warnings")
    members = {name: file[name] for name in names if not name.startswith(hidden)}
    return [_row(n, f"{m.shape} {m.dtype}") for n, m in members.items() if hasattr(m, "shape")]


_UNUSED = WITHOUT_ADDITIONS | {"order_field_initial": 0, "momentum_dependent": False, "V": 0}
"""Options that say nothing at these values."""


def _settings(document: dict[str, Any]) -> list[str]:
    # The `order` of the solvers has a default, but means nothing without `h`.
    has_steps = (document.get("time") or document).get("h")

    def is_used(key: str, value: Any) -> bool:
        if key == "order":
            return bool(has_steps) or isinstance(value, str)
        return key not in _UNUSED or value != _UNUSED[key]

    def worded(value: Any) -> str:
        if not isinstance(value, dict):
            return reprlib.repr(value)
        used = {k: v for k, v in value.items() if v is not None and is_used(k, v)}
        return ", ".join(f"{k} = {reprlib.repr(v)}" for k, v in used.items())

    given = {name: value for name, value in document.items() if value not in (None, {})}
    return [_row(name, worded(value)) for name, value in given.items() if is_used(name, value)]


def _attributes(path: Path) -> list[str]:
    try:
        with read_hdf5(path) as file:
            return list(file.attrs)
    except UNREADABLE:
        return []


def _row(label: str, value: object) -> str:
    return f"  {label:<32}  {value}"


def _size(*files: Path) -> str:
    return format_bytes(sum(file.stat().st_size for file in files))
