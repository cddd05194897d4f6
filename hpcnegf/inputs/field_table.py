"""From a file to the rows of a field: the time, and then one value or one for each dimension."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.inputs.columns import Columns
from hpcnegf.inputs.headers import bare, remarks
from hpcnegf.inputs.measured_trace import in_laboratory_units
from hpcnegf.inputs.tables import Table
from hpcnegf.models.fields import ELECTRIC, POTENTIAL
from hpcnegf.models.units import LABORATORY

_EITHER = "field"
_PART = r"(?:ext|tot|total|pump|probe|laser|drive|thz|inc?|t|0)?[xyz123]?"
_ROLES = {
    "time": r"t|times?|zeit|delay|timedelay|tau",
    POTENTIAL: rf"[xyz]?(a|ac|avec|afield|vec(tor)?pot(ential)?a?|potential){_PART}",
    ELECTRIC: rf"[xyz]?(e|ℰ|ef|thz|el?field|elec(tric)?(field)?(strength)?e?|fieldstrength){_PART}",
    _EITHER: rf"(f|field|laserfield|feld|feldstärke){_PART}",
}
_MENTIONS = {
    POTENTIAL: re.compile(r"(?i:vector[\s_-]?potential)|\bA_?[xyz]?\(t\)"),
    ELECTRIC: re.compile(r"(?i:electric|\be[\s_-]?field)|\bE_?[xyz]?\(t\)|V\s?/\s?([cn]?m|Å|A)"),
}
# In a heading, a lone letter says as much.
_SYMBOLS = {POTENTIAL: r"(?<![^\W_])A(?![^\W_])", ELECTRIC: r"(?<![^\W_])E(?![^\W_])|-dA/dt"}
_COMPLEX_PART = re.compile(r"(?<![a-z])(?i:im|imag|abs|phase)(?![a-z])")
_AXES = {"x": 0, "y": 1, "z": 2, "1": 0, "2": 1, "3": 2}


def read_field(keys: dict[str, Any], dimensions: int, units: str | None) -> tuple[Array, str]:
    """The rows, and the quantity that they hold. `keys` are those of [field]."""
    columns = Columns(Table(Path(keys["file"])), _ROLES, "field.columns")
    if keys["columns"]:
        time, *values = columns.chosen(keys["columns"])
    else:
        time, rest = columns.axis_and_rest()
        values = _of_one_quantity(columns, rest, keys["quantity"])
    quantity = _quantity(columns, time, values, keys["quantity"])
    rows = _rows(columns, time, values, dimensions, keys)
    if units == LABORATORY:
        rows = in_laboratory_units(rows, columns, time, values, quantity == ELECTRIC)
    return rows, quantity


def _rows(
    columns: Columns, time: int, values: list[int], dimensions: int, keys: dict[str, Any]
) -> Array:
    if not keys["columns"] and (axes := _named_axes(columns, values, dimensions, keys)):
        return _by_axis(columns, time, axes, dimensions)
    has_meaning = any(columns.roles[i] or _COMPLEX_PART.search(columns.headings[i]) for i in values)
    if not keys["columns"] and len(values) > 1 and has_meaning:
        raise columns.ambiguity(f"{columns.name(*values)} are not x and y", time, values[0])
    if len(values) not in (1, dimensions):
        wanted = "one" if dimensions == 1 else f"one, or one for each of {dimensions} dimensions"
        cause = f"there are values in {columns.name(*values)}, but the lattice takes {wanted}"
        raise columns.ambiguity(cause, time, values[0])
    return columns.table.take([time, *values])


def _of_one_quantity(columns: Columns, rest: list[int], quantity: str | None) -> list[int]:
    roles = (quantity or POTENTIAL, _EITHER, ELECTRIC, POTENTIAL)
    return next(filter(None, map(columns.having, roles)), rest)


def _quantity(columns: Columns, time: int, values: list[int], given: str | None) -> str:
    said = {columns.roles[i] for i in values} & {POTENTIAL, ELECTRIC}
    if len(said) > 1:
        raise columns.ambiguity(f"{columns.name(*values)} mix A and E", time, values[0])
    if given and said - {given}:
        columns.warn(
            f'{columns.name(*values)} is read as field.quantity = "{given}" says, against its '
            "heading. Remove that key to follow the header."
        )
    if given or said:
        return given or said.pop()
    headings = " ".join(columns.headings[i] for i in values)
    symbols = {quantity for quantity, form in _SYMBOLS.items() if re.search(form, headings)}
    if len(said := _mentioned(headings) or symbols) == 1:
        return said.pop()
    said = _mentioned("\n".join(remarks(columns.table)))
    if ELECTRIC in said or (not said and any(columns.roles[i] == _EITHER for i in values)):
        raise columns.error(
            f"the header speaks of a field, and leaves open if {columns.name(*values)} is E or A. "
            f'Set field.quantity = "{ELECTRIC}" or "{POTENTIAL}".'
        )
    if not said and columns.roles.get(time) and headings.lower().strip("xyz "):
        columns.warn(
            f"The header does not say that the vector potential is in {columns.name(*values)}, as "
            f'is assumed. Set field.quantity = "{POTENTIAL}" or "{ELECTRIC}".'
        )
    return POTENTIAL


def _mentioned(text: str) -> set[str]:
    return {quantity for quantity, words in _MENTIONS.items() if words.search(text)}


def _named_axes(
    columns: Columns, values: list[int], dimensions: int, keys: dict[str, Any]
) -> dict[int, int] | None:
    """The column of each direction, if the headings tell them and that matters."""
    names = [bare(columns.headings[i]).replace("thz", "") for i in values]
    axes = [_AXES.get(name[-1:], _AXES.get(name[:1])) for name in names]
    is_labelled = all(columns.roles[i] or len(n) == 1 for i, n in zip(values, names, strict=True))
    if not is_labelled or None in axes or len(set(axes)) < len(axes):
        return None
    if len(values) == 1 and (axes == [0] or dimensions == 1 or keys["direction"]):
        return None
    return {axis: i for axis, i in zip(axes, values, strict=True) if axis is not None}


def _by_axis(columns: Columns, time: int, axes: dict[int, int], dimensions: int) -> Array:
    times, *values = columns.table.take([time, *axes.values()]).T
    rows = np.zeros((len(times), 4))
    rows[:, [0, *(1 + axis for axis in axes)]] = np.transpose([times, *values])
    if beyond := [i for axis, i in axes.items() if axis >= dimensions and rows[:, 1 + axis].any()]:
        cause = f"{columns.name(*beyond)} points out of a lattice of {dimensions} dimension(s)"
        raise columns.ambiguity(cause, time, beyond[0])
    return rows[:, : 1 + dimensions]
