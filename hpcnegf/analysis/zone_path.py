"""The way through the zone along which a figure shows the propagated points."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from hpcnegf.analysis.curves import ENERGY
from hpcnegf.arrays import Array
from hpcnegf.models.lattice_points import shape_of
from hpcnegf.models.zone_cuts import shown
from hpcnegf.runs.results import StoredResults

# The corners of the path through the zone, in units of π.
_CORNERS = {
    1: [(r"$-\pi$", [-1]), ("0", [0]), (r"$\pi$", [1])],
    2: [("Γ", [0, 0]), ("X", [1, 0]), ("M", [1, 1]), ("Γ", [0, 0])],
    3: [("Γ", [0, 0, 0]), ("X", [1, 0, 0]), ("M", [1, 1, 0]), ("Γ", [0, 0, 0]), ("R", [1, 1, 1])],
}


@dataclass(frozen=True)
class Path:
    """Propagated points, and where each stands along the axis of a figure."""

    points: Array
    positions: Array
    label: str
    corners: list[tuple[float, str]] = field(default_factory=list)


def zone_path(run: StoredResults) -> Path:
    """Along the lines of high symmetry if the momenta are a whole grid, else in a natural order."""
    if "lattice/momenta" not in run:
        energies, points = np.unique(run.lattice.energies, return_index=True)
        return Path(points, energies, ENERGY)
    momenta, index = run.lattice.momenta, run.lattice.index
    count, dimensions = momenta.shape
    if "lattice/cell" in run:
        return _through_symmetry_points(run)
    shape = (round(count ** (1 / dimensions)),) * dimensions
    grid = 2 * np.pi / shape[0] * np.indices(shape).reshape(dimensions, -1).T
    if dimensions in _CORNERS and grid.shape == momenta.shape and np.allclose(grid, momenta):
        return _through_corners(index.reshape(shape))
    if dimensions == 1:
        positions, order = np.unique(momenta, return_index=True)
        return Path(index[order], positions, "$k$")
    return Path(index, np.arange(count), "index of $k$")


def _through_symmetry_points(run: StoredResults) -> Path:
    """Of a lattice of hoppings, by the nearest points of its grid."""
    momenta, reciprocal = run.lattice.momenta, np.linalg.inv(run.lattice.cell).T
    shape = np.array(shape_of(momenta))
    ends = np.tri(len(shape) + 1, len(shape), -1)[: 1 + max((shape > 1).sum(), 1)] / 2
    names = ["Γ", *(f"({', '.join('½' if x else '0' for x in end)})" for end in ends[1:])]
    if "lattice/point_names" in run:
        ends = run.lattice.points
        names = [shown(name.decode()) for name in run.lattice.point_names]
    names, ends = [*names, names[0]], np.array([*ends, ends[0]])
    turns = np.cumsum([0, *np.linalg.norm(np.diff(ends, axis=0) @ reciprocal, axis=1)])
    positions = np.linspace(0, turns[-1], 4 * len(ends) * shape.max())
    nodes = np.rint(
        [n * np.interp(positions, turns, x) for n, x in zip(shape, ends.T, strict=True)]
    )
    points = run.lattice.index[np.ravel_multi_index(tuple(nodes.astype(int)), shape, "wrap")]
    return Path(points, positions, "$k$", list(zip(turns, names, strict=True)))


def _through_corners(index: Array) -> Path:
    """On a grid of odd size the path turns at the point nearest to the edge of the zone."""
    half = len(index) // 2
    names, corners = zip(*_CORNERS[index.ndim], strict=True)
    moves = np.repeat([np.subtract(b, a) for a, b in itertools.pairwise(corners)], half, axis=0)
    nodes = np.cumsum([half * np.array(corners[0]), *moves], axis=0)
    positions = np.cumsum([0, *np.linalg.norm(moves, axis=1)])
    ticks = [(positions[n * half], name) for n, name in enumerate(names)]
    return Path(index[*nodes.T], positions, "$k$", ticks)
