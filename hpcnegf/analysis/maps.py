"""The panels that are coloured maps, of which each run has its own."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm

from hpcnegf.analysis.curves import ENERGY, OMEGA, TIME, telling_rows
from hpcnegf.analysis.smoothing import along_bands
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.zone_cuts import shown
from hpcnegf.runs.results import StoredResults

Drawing = Callable[[Axes], None]

_MOST_ROWS = 1000
RESOLVED = {
    "structure_factor": "observables/structure_factor",
    "dispersion": "resolved/spectral",
    "susceptibility": "resolved/susceptibility",
}
"""The panels of a run whose self-energy depends on momentum, and their datasets."""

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


def maps(name: str, run: StoredResults, times: Sequence[float] | None) -> list[Drawing]:
    """The drawings of the panel `name`; none if the run lacks the data."""
    if name in RESOLVED:
        return _resolved(name, run, times) if RESOLVED[name] in run else []
    if "spectra/time" not in run or f"spectra/{name}" not in run:
        return []
    if name != "photoemission":
        return [partial(_against_time, run=run, name=name)] if len(run.spectra.time) > 1 else []
    if not len(run.lattice.energies):
        return []
    rows = (
        [nearest_row(run, t) for t in times]
        if times is not None
        else telling_rows(run, is_probed=True)
    )
    path, frames = _smooth_frames(run, "spectra/photoemission", rows)
    common = {"path": path, "omega": run.spectra.omega, "top": np.nanmax(frames)}
    return [
        partial(_photoemission, frame=frame, time=run["spectra/time", row], **common)
        for row, frame in zip(rows, frames, strict=True)
    ]


def photoemission_frames(axes: Axes, run: StoredResults, times: Array) -> Callable[[int], object]:
    """Draw the first of these times, and return what turns to another."""
    rows = [nearest_row(run, time) for time in times]
    path, frames = _smooth_frames(run, "spectra/photoemission", rows)
    _photoemission(axes, frames[0], times[0], path, run.spectra.omega, np.nanmax(frames))
    axes.set_title("tr-ARPES")
    return lambda frame: axes.collections[0].set_array(np.maximum(frames[frame].T, 0))


def _smooth_frames(run: StoredResults, name: str, rows: list[int]) -> tuple[Path, list[Array]]:
    path, omega = zone_path(run), run.spectra.omega
    bands = run.lattice.energies[path.points] / (np.ptp(omega) or 1) * (len(omega) - 1)
    found = [along_bands(path.positions, run[name, row][path.points], bands) for row in rows]
    return replace(path, positions=found[0][0]), [frame for _, frame in found]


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
    shape = np.array([len(np.unique(axis)) for axis in momenta.T])
    ends = np.tri(len(shape) + 1, len(shape), -1)[: 1 + (shape > 1).sum() or 2] / 2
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


def _resolved(name: str, run: StoredResults, times: Sequence[float] | None) -> list[Drawing]:
    path = zone_path(run)
    if name == "structure_factor":
        return [partial(_structure_factor, run=run, path=path)] * (len(run.occupation_time) > 1)
    rows = [-1] if times is None else [nearest_row(run, t, "resolved") for t in times]
    title = r"$A(k, \omega)$"
    if name == "dispersion":
        path, frames = _smooth_frames(run, RESOLVED[name], rows)
    else:
        # Its sign is that of ω.
        frames = [np.abs(_traced(run[RESOLVED[name], row][path.points], 2).imag) for row in rows]
        title, path = r"$|\mathrm{Im}\,\chi(q, \omega)|$", replace(path, label="$q$")
    common = {"path": path, "omega": run.spectra.omega, "top": np.nanmax(frames), "title": title}
    return [
        partial(_photoemission, frame=frame, time=run["resolved/time", row], **common)
        for row, frame in zip(rows, frames, strict=True)
    ]


def _traced(values: Array, axes: int) -> Array:
    """Over the orbitals, if it has more than so many axes."""
    return values if values.ndim == axes else values.trace(axis1=-2, axis2=-1)


def _structure_factor(axes: Axes, run: StoredResults, path: Path) -> None:
    stride = math.ceil(len(run.occupation_time) / _MOST_ROWS)
    S = _traced(run["structure_factor", ::stride], 2).real[:, path.points]
    times = run.occupation_time[::stride]
    mesh = axes.pcolormesh(path.positions, times, S, cmap="magma", rasterized=True)
    axes.set(title="Structure factor $S(q, t)$", xlabel="$q$", ylabel=TIME)
    _mark_corners(axes, path)
    add_scale(axes, mesh)


def nearest_row(run: StoredResults, time: float, group: str = "spectra") -> int:
    times = run[f"{group}/time"]
    slack = np.diff(times).max(initial=1e-9)
    if not times[0] - slack <= time <= times[-1] + slack:
        raise InputError(
            f"{run.directory} has no spectrum near t = {time:g}. "
            f"Give a time from {times[0]:g} to {times[-1]:g}."
        )
    return int(np.abs(times - time).argmin())


def _against_time(axes: Axes, run: StoredResults, name: str) -> None:
    values = run.spectra[name]
    gamma = 1.0 if name == "spectral" else 0.5
    _colour(axes, run.spectra.time, run.spectra.omega, values, np.nanmax(values), gamma)
    title = r"Spectrum $A(\omega, t)$" if name == "spectral" else r"Occupied part $N(\omega, t)$"
    axes.set(title=title, xlabel=TIME)


def _photoemission(
    axes: Axes,
    frame: Array,
    time: float,
    path: Path,
    omega: Array,
    top: float,
    title: str = "tr-ARPES",
) -> None:
    _colour(axes, path.positions, omega, frame, top, 0.5)
    axes.set(title=f"{title}, $t={time:g}$", xlabel=path.label)
    _mark_corners(axes, path)


def _mark_corners(axes: Axes, path: Path) -> None:
    if len(path.positions) > 1 and path.corners:
        axes.set_xticks(*zip(*path.corners, strict=True))
        axes.set_xlim(path.positions[0], path.positions[-1])


def _colour(axes: Axes, x: Array, omega: Array, values: Array, top: float, gamma: float) -> None:
    """A `gamma` below 1 brings out the few particles above the Fermi level."""
    norm = PowerNorm(gamma, 0, top if top > 0 else 1)
    mesh = axes.pcolormesh(
        x, omega, np.maximum(values.T, 0), norm=norm, cmap="magma", rasterized=True
    )
    axes.axhline(0, color="white", lw=0.8, ls="--", alpha=0.7)
    axes.set_ylabel(OMEGA)
    add_scale(axes, mesh)


def add_scale(axes: Axes, mesh: QuadMesh) -> None:
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1))).ax.tick_params(labelsize=11)
