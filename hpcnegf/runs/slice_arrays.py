"""Slices as the plain arrays of a run's files, whose layout is one that NESSi reads."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.slice import Slice
from hpcnegf.numerics.axis import ImaginaryAxis, along_nodes
from hpcnegf.numerics.uniform_axis import UniformAxis
from hpcnegf.schemes.multistep.grid import Grid

SliceAt = Callable[[Step], Slice]
"""Gives the slice at MATSUBARA, and those at the steps of a uniform grid, back to t = 0."""

BY_LAG_MARK = "herm_matrix_timestep_moving"
_FEWEST_INTERVALS = 20


class Arrays(NamedTuple):
    """One function: its dimensions, the rows of each component, and what else is known of it."""

    integers: dict[str, int]
    rows: dict[str, Iterable[Array]]
    notes: dict[str, Any]


def by_lag(G: Slice) -> Arrays:
    """The retarded and lesser components of one slice, as they are."""
    integers = {"tc": len(G.retarded) - 1, "size1": G.size, "sig": int(G.statistics)}
    return Arrays(integers, {"ret": [G.retarded], "les": [G.lesser]}, notes(G.grid, step=G.step))


def on_contour(G: SliceAt, last: int, ntau: int | None = None) -> Arrays:
    """All components up to the step `last`. Each row is fetched when its turn comes."""
    thermal = G(MATSUBARA)
    count = intervals(thermal.grid, ntau)

    def rows(name: str) -> Iterator[Array]:
        steps: Iterable[Step] = [MATSUBARA] if name == "mat" else range(last + 1)
        return (contour_row(G(step), name, count) for step in steps)

    return Arrays(
        {"nt": int(last), "ntau": count, "size1": thermal.size, "sig": int(thermal.statistics)},
        {name: rows(name) for name in ("mat", "ret", "tv", "les")},
        notes(thermal.grid),
    )


def contour_row(G: Slice, name: str, ntau: int) -> Array:
    """A row is ordered by time, not by lag, and G^< has the earlier time first."""
    if name == "ret":
        return G.retarded[::-1]
    if name == "les":
        return -dagger(G.conjugate.lesser[::-1])
    values = G.matsubara if name == "mat" else G.mixed
    assert values is not None
    return values if G.grid.ntau == ntau else _interpolation(axis_of(G.grid), ntau)(values)


def notes(grid: Any, **more: Step) -> dict[str, Any]:
    """The attributes of a function on a grid of either kind."""
    known = {"h": grid.h, "beta": getattr(grid, "beta", None), **more}
    return {name: value for name, value in known.items() if value is not None}


def intervals(grid: Grid, ntau: int | None) -> int:
    """`ntau`, or else the grid's, or else an even number that is twice as fine as real time."""
    if ntau is not None:
        return arguments.whole("ntau", ntau, 1)
    fine = max(2 * math.ceil(axis_of(grid).beta / grid.h - 1e-9), _FEWEST_INTERVALS)
    return int(grid.ntau or fine)


@lru_cache(maxsize=2)
def _interpolation(axis: ImaginaryAxis, ntau: int) -> Callable[[Array], Array]:
    tau = np.linspace(0, axis.beta, ntau + 1)
    if isinstance(axis, UniformAxis):
        return lambda values: axis.interpolate(values, tau)
    # A Lehmann axis has few nodes and a costly basis, which is evaluated once for all steps.
    units = np.eye(len(axis.nodes))[:, :, None, None]
    matrix = np.ascontiguousarray(axis.interpolate(units, tau)[:, :, 0, 0].real.T)
    return lambda values: along_nodes(matrix, values)
