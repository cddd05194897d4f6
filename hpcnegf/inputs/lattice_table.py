"""From a file with a density of states to rows of an energy and its weight."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.inputs.columns import Columns
from hpcnegf.inputs.headers import bare
from hpcnegf.inputs.tables import Table
from hpcnegf.models.lattice_points import NEGATIVE_SHARE, negative_share

WEIGHT, DENSITY = "weight", "density"

_ENERGY, _TOTAL, _PART, _W, _IMAGINARY = "energy", "total", "part", "w", "imaginary"
_DOS = r"(dos|densityofstates|density|rho|ρ|states|a|aw|aω|aloc|spectral\w*|spectrum)"
_SPIN = r"(spin)?(up|down|dn|dw|[12↑↓])"
_ROLES = {
    _ENERGY: r"(e|en|eps|epsilon|energy|energies|energie|ε|ϵ)(ef|efermi|mu|k)?|omega|ω|freq\w*|ev",
    WEIGHT: r"weights?|wt|wk",
    _W: "w",
    _TOTAL: rf"(t|tot|total){_DOS}|{_DOS}?(tot|total)",
    DENSITY: rf"{_DOS}|[dng]",
    _PART: rf"[lp]?{_DOS}?{_SPIN}|{_SPIN}{_DOS}|[lp]dos\w*",
    "integral": r"(int|integr|integral|integrated|cumulative|sum)(t?dos)?(up|down|dw)?|idos|nos"
    r"|numberofstates",
    _IMAGINARY: r"im(ag)?(g|gr|gloc)?",
    "real": r"re(al)?(g|gr|gloc)?",
}


def read_lattice(keys: dict[str, Any]) -> tuple[Array, str]:
    """The rows, and the quantity that the file holds. `keys` are those of [lattice]."""
    columns = Columns(Table(Path(keys["file"])), _ROLES, "lattice.columns")
    _tell_what_w_is(columns)
    if keys["columns"]:
        energy, *parts = columns.chosen(keys["columns"])
    else:
        energy, rest = columns.axis_and_rest()
        parts = [_weights_among(columns, energy, rest)]
    rows = columns.table.take([energy, *parts])
    energies, values = rows[:, 0], rows[:, 1:]
    # Spin down is often drawn below the axis, and Im G lies there.
    if keys["columns"] or columns.roles[parts[0]] == _IMAGINARY:
        values = np.where(values.max(axis=0) <= 0, -values, values)
    weights = values.sum(axis=1)
    is_density = all(columns.roles[i] in (_TOTAL, DENSITY, _PART, _IMAGINARY) for i in parts)
    quantity = keys["quantity"] or (DENSITY if is_density else WEIGHT)
    if quantity == DENSITY:
        weights = weights * _widths(energies)
    if negative_share(weights) > NEGATIVE_SHARE:
        raise columns.table.error_in_row(
            int(weights.argmin()),
            f"the weight in {columns.name(*parts)} is negative, by more than noise explains. "
            "Mend it, or choose another column with lattice.columns.",
        )
    return np.transpose([energies, weights]), quantity


def _tell_what_w_is(columns: Columns) -> None:
    """It stands for ω, unless another column is the energy."""
    others = [i for i in columns.roles if i not in columns.having(_W)]
    for i in columns.having(_W):
        is_axis = i < min(others, default=i + 1) or any(columns.roles[j] for j in others)
        columns.roles[i] = _ENERGY if is_axis and not columns.having(_ENERGY) else WEIGHT


def _weights_among(columns: Columns, energy: int, rest: list[int]) -> int:
    table = columns.table
    for role in (WEIGHT, _TOTAL, DENSITY, _PART):
        if not (found := columns.having(role)):
            continue
        # Programs repeat the heading for other broadenings, and give both spins of a paramagnet.
        name, values = bare(columns.headings[found[0]]), np.abs(table.peek(found[0]))
        differing = [i for i in found if not np.allclose(np.abs(table.peek(i)), values, 1e-3, 0)]
        if role == _PART and name == "ldos":
            return found[0]
        if differing and (role == _PART or any(bare(columns.headings[i]) != name for i in found)):
            cause = f"{columns.name(*found)} are different densities of states, to add or to choose"
            raise columns.ambiguity(cause, energy, *found[:8])
        return found[0]
    if found := columns.having(_IMAGINARY):
        if len(found) > 1 or not re.search(r"(?i)im(ag)?[\W_]*g", columns.headings[found[0]]):
            cause = f"{columns.name(*found)} may be Im G, or the imaginary part of something else"
            raise columns.ambiguity(cause, energy, found[0])
        return found[0]
    first, *others = [i for i in rest if not columns.roles[i]] or rest
    if columns.roles[first]:
        raise columns.ambiguity(f"{columns.name(first)} is not a density of states", energy, first)
    if any(not _adds_nothing(table.peek(first), table.peek(i)) for i in others):
        columns.warn(
            f"No heading says which column holds the weights, so {columns.name(first)} is read "
            f"and {columns.name(*others)} left out. {columns.advice(energy, first)}"
        )
    elif len(table) > 4 and _is_even(table.peek(first)) and not _is_sorted(table.peek(energy)):
        columns.warn(
            f"{columns.name(first)} is read as the weights, though it is evenly spaced like "
            f"energies. {columns.advice(first, energy)}"
        )
    return first


def _adds_nothing(weights: Array, other: Array) -> bool:
    """Whether the other column repeats the weights, or is their integral."""
    if np.array_equal(weights, np.abs(other)) or not other.any():
        return True
    running, rise = np.cumsum(weights) - weights / 2, other - other[0]
    return largest(running * rise[-1] - rise * running[-1]) < 0.1 * abs(rise[-1] * running[-1])


def _is_sorted(values: Array) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _is_even(values: Array) -> bool:
    """Evenly spaced, but for the rounding of print."""
    even, spacing = np.linspace(values[0], values[-1], len(values), retstep=True)
    return largest(values - even) < 0.3 * abs(float(spacing))


def _widths(energies: Array) -> Array | float:
    """The stretch of energy that each row stands for, if these differ."""
    grid, index = np.unique(energies, return_inverse=True)
    if len(grid) < 3 or _is_even(grid):
        return 1.0
    steps = np.pad(np.diff(grid), 1, mode="edge")
    # A step far longer than both of its neighbours is a gap between bands, left out of the file.
    beside = np.maximum(steps[:-2], steps[2:])
    steps[1:-1] = np.where(steps[1:-1] > 10 * beside, beside, steps[1:-1])
    steps[[0, -1]] = 0
    return ((steps[:-1] + steps[1:]) / 2)[index]
