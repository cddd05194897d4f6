"""A field as a laboratory records it: in the units of its headings, with its own zero of time."""

import re

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.inputs.columns import Columns

_PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "c": -2}
_PREFIXES |= {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_TIME = re.compile(r"(?<![^\W_])([afpn]?)s(?:ec)?(?![^\W_])")
_FIELD = re.compile(r"(?<![^\W_])([mkKMGT]?)V\s?(?:/|_?per_?|_| )\s?(?:([nµμumc]?)m|[AÅÅ])")
_UNKNOWN = re.compile(r"(?<![^\W_])(?:a\.?\s?u\b|arb|norm)", re.IGNORECASE)
_FAINT = 1e-2


def in_laboratory_units(
    rows: Array, columns: Columns, time: int, values: list[int], is_electric: bool
) -> Array:
    """Rows in fs and MV/cm. They are moved to start at t = 0, if the pulse would come before."""
    for i in (time, *values):
        if _UNKNOWN.search(columns.headings[i]):
            raise columns.error(
                f"{columns.name(i)} is in arbitrary or atomic units. Convert it to fs, MV/cm or "
                "1/Å, and say so in its heading."
            )
    units = [_FIELD.search(columns.headings[i]) for i in values if is_electric]
    powers = {_PREFIXES[x[1]] - (-10 if x[2] is None else _PREFIXES[x[2]]) for x in units if x}
    if len(powers) > 1:
        raise columns.error(f"{columns.name(*values)} differ in their units. Give them the same.")
    rows = rows.copy()
    if unit := _TIME.search(columns.headings[time]):
        rows[:, 0] *= 10.0 ** (_PREFIXES[unit[1]] + 15)
    if powers:
        rows[:, 1:] *= 10.0 ** (powers.pop() - 8)
    changes = np.abs(rows[:, 1:] - rows[0, 1:]).max(axis=1)
    if changes[rows[:, 0] < 0].max(initial=0) > _FAINT * changes.max():
        columns.warn(
            f"The pulse begins before t = 0, so the run starts at the first row: the table's t = 0 "
            f"is the run's t = {-rows[0, 0]:g} fs. Shift its times to choose another start."
        )
        rows[:, 0] -= rows[0, 0]
    return rows
