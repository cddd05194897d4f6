"""Reading any of NESSi's files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from hpcnegf.errors import InputError
from hpcnegf.nessi.files import hdf5, text
from hpcnegf.nessi.files.decoding import Decoder
from hpcnegf.nessi.files.hdf5 import Node
from hpcnegf.nessi.files.records import Record
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.schemes.steady.grid import SteadyGrid


def read(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    h: float | None = None,
    beta: float | None = None,
    grid: Grid | SteadyGrid | None = None,
    step: int | None = None,
    statistics: int | None = None,
    conjugate: str | os.PathLike[str] | None = None,
    layout: str | None = None,
    rows: int | None = None,
) -> Any:
    """The function in an HDF5 or text file of NESSi's, whose class is found from the content.

    `name` picks a member of an HDF5 file that holds several: a function, a number, or a group of
    them, which comes as a dict. "/" is the whole file.

    NESSi stores neither `h` nor `beta`. Give those, or a `grid` to put the function on. Nor does it
    store the newest `step` of a moving object (0), or the `statistics` of a steady one (FERMION).
    Files that hpcnegf wrote in HDF5 need none of these.

    `conjugate` names the group or text file with A‡, for a function without Hermitian symmetry.
    `layout` names NESSi's class, to refuse any other. `rows` keeps only so many of a window's
    newest rows, to rescue a file that NESSi 2.0 has garbled.
    """
    if grid is not None and not (isinstance(grid, Grid | SteadyGrid) and h is beta is None):
        raise InputError(f"Give either h and beta, or a Grid or SteadyGrid as grid = {grid!r}.")
    path, decode = Path(path), Decoder(grid, h, beta, step, statistics, rows)
    if not hdf5.is_hdf5(path):
        record = _as_expected(text.read_record(path, layout), layout)
        if name is not None:
            raise InputError(f"{path} is a text file, which has no members. Leave out {name!r}.")
        return decode(record, text.read_record(Path(conjugate)) if conjugate else None)
    with hdf5.opened(path) as root:
        node = _only_function(root) if name is None else root[name]
        if layout is None and conjugate is None:
            return _content(node, decode)
        partner = root[str(conjugate)].record() if conjugate else None
        return decode(_as_expected(node.record(), layout), partner)


def functions_in(node: Node) -> list[Node]:
    if node.layout or node.is_average_time:
        return [node]
    members = node.members().values() if node.is_group else []
    return [function for member in members for function in functions_in(member)]


def average_times(node: Node) -> dict[str, dict[int, Any]]:
    """The unread datasets of the layout by average and relative time."""
    last, size = node["nt"].integer(), node["size1"].integer()

    def row(name: str, member: Node) -> Any:
        if not (name.isdecimal() and int(name) <= last):
            raise InputError(f"{member.where} is not named for a step from 0 to nt = {last}.")
        length = min(int(name), last - int(name)) + 1
        return member.matrices({length}, size, f"function of average time with nt = {last}")

    rows = {
        x: {a: row(a, member) for a, member in node[x].members().items()} for x in ("les", "gtr")
    }
    return {x: {int(a): data for a, data in found.items()} for x, found in rows.items()}


def _only_function(root: Node) -> Node:
    functions = functions_in(root)
    if not functions:
        raise InputError(f"{root.where} holds none of NESSi's functions.")
    if len(functions) > 1:
        names = ", ".join(node.name[1:] for node in functions[:8]) + ", …" * (len(functions) > 8)
        raise InputError(
            f"{root.where} holds {len(functions)} functions: {names}. Name one, or '/' for all."
        )
    return functions[0]


def _content(node: Node, decode: Decoder) -> Any:
    if not node.is_group:
        return node.value()
    if node.layout:
        return decode(node.record())
    if node.is_average_time:
        return {
            x: {a: row[()] for a, row in rows.items()} for x, rows in average_times(node).items()
        }
    return {name: _content(member, decode) for name, member in node.members().items()}


def _as_expected(record: Record, layout: str | None) -> Record:
    if layout not in (None, record.layout):
        raise record.error(f"this is a {record}, not a {layout}.")
    return record
