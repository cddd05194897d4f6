"""The panels that are coloured maps, of which each run has its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm

from hpcnegf.analysis.curves import OMEGA, TIME, telling_rows
from hpcnegf.analysis.smoothing import along_bands
from hpcnegf.analysis.zone_path import Path, zone_path
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.runs.results import StoredResults

Drawing = Callable[[Axes], None]

_MOST_ROWS = 1000
RESOLVED = {
    "structure_factor": "observables/structure_factor",
    "dispersion": "resolved/spectral",
    "susceptibility": "resolved/susceptibility",
}
"""The panels of a run whose self-energy depends on momentum, and their datasets."""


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
    usual = telling_rows(run, is_probed=True)
    rows = usual if times is None else [nearest_row(run, t) for t in times]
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
