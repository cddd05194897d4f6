"""A movie of one run: its spectra and occupations, beside what drives it."""

import math
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcnegf.analysis.arpes import scenes_of_cuts
from hpcnegf.analysis.axis_units import add_units
from hpcnegf.analysis.canvas import COLOURS, styled_axes
from hpcnegf.analysis.curves import (
    ENERGY,
    OMEGA,
    TIME,
    occupation_by_energy,
    orbital_occupations,
    populations,
)
from hpcnegf.analysis.maps import photoemission_frames
from hpcnegf.analysis.pen import Pen, calm, noise_of
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.units import LABORATORY
from hpcnegf.runs.results import StoredResults
from hpcnegf.storage.files import replacing, writing

MOVIES = (".gif", ".mp4")

_MOST_FRAMES = 60
_FRAMES_A_SECOND = 10
_DPI = 80
_DRIVES = {"electric_field": "$E$", "U": "$U$", "hopping_factor": "hopping", "order_field": "$h$"}

Update = Callable[[int], object]
"""Shows the frame of this number."""


def movie(run: StoredResults, path: Path) -> Figure:
    """Save it, and return its last frame."""
    writer = _writer(path)
    times = _times(run)
    scenes = list(_scenes(run))
    with styled_axes(len(scenes)) as (figure, grid):
        updates = [scene(axes, run, times) for scene, axes in zip(scenes, grid, strict=True)]
        add_units(grid, run)
        title = figure.suptitle(" ", x=0.01, ha="left")
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # or the panels would shake
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            named = draft.with_name(draft.name + path.suffix)  # the writers go by the ending
            try:
                with writer.saving(figure, str(named), _DPI):
                    for frame, time in enumerate(times):
                        for update in updates:
                            update(frame)
                        title.set_text(f"t = {time:.4g}" + " fs" * (run.units == LABORATORY))
                        writer.grab_frame()
                named.replace(draft)
            finally:
                named.unlink(missing_ok=True)
    return figure


def _writer(path: Path) -> AbstractMovieWriter:
    if path.suffix.lower() == ".gif":
        return PillowWriter(fps=_FRAMES_A_SECOND)
    if shutil.which("ffmpeg") is None:
        raise InputError(f"{path} needs ffmpeg, which is not on the PATH. Get it, or take .gif.")
    return FFMpegWriter(fps=_FRAMES_A_SECOND)


def _times(run: StoredResults) -> Array:
    if run.task != "propagate":
        raise InputError(f"{run.directory} is a steady state, which makes no movie. Take .png.")
    times = run.spectra.time if _has_spectra(run) else run.occupation_time
    return np.asarray(times[:: math.ceil(len(times) / _MOST_FRAMES)])


def _has_spectra(run: StoredResults) -> bool:
    return "spectra/time" in run and len(run.spectra.time) > 1


def _scenes(run: StoredResults) -> Iterator[Callable[[Axes, StoredResults, Array], Update]]:
    yield _drive
    if len(run.lattice.energies) and run.lattice.energies.ndim == 1:
        yield _occupation
    elif "band_population" in run:
        yield _populations
    elif "density_matrix" in run:
        yield _orbitals
    if _has_spectra(run) and "spectra/spectral" not in run:
        yield from scenes_of_cuts(run)
    elif _has_spectra(run):
        yield _spectrum
        if "spectra/photoemission" in run and len(run.lattice.energies):
            yield photoemission_frames


def _drive(axes: Axes, run: StoredResults, times: Array) -> Update:
    """After a sudden quench nothing drives, and the kinetic energy stands for the response."""
    name = next((x for x in _DRIVES if x in run and np.ptp(run[x], axis=0).any()), None)
    axes.plot(run.time, run[name or "kinetic_energy"], color="0.35")
    title = "Pulse" if name == "electric_field" else "Drive" if name else "Kinetic energy"
    axes.set(title=title, xlabel=TIME, ylabel=_DRIVES.get(name or "", ""))
    calm(axes, noise_of(run))
    marker = axes.axvline(times[0], color=COLOURS[1])
    return lambda frame: marker.set_xdata([times[frame]] * 2)


def _occupation(axes: Axes, run: StoredResults, times: Array) -> Update:
    energies, filled = occupation_by_energy(run, [0, *_rows(run.occupation_time, times)])
    axes.set(title="Occupation", xlabel=ENERGY, ylabel="$n_k$", ylim=(-0.03, 1.03), xmargin=0.03)
    axes.plot(energies, filled[0], color="0.8")
    (line,) = axes.plot(
        energies, filled[1], "o-" if len(energies) < 40 else "-", c=COLOURS[0], ms=4
    )
    return lambda frame: line.set_ydata(filled[1 + frame])


def _orbitals(axes: Axes, run: StoredResults, times: Array) -> Update:
    filled = orbital_occupations(run)[_rows(run.time, times)]
    orbitals = range(1, filled.shape[1] + 1)
    axes.set(title="Occupation", xlabel="orbital", xticks=orbitals, ylim=(0, 1.03), xmargin=0.05)
    bars = axes.bar(orbitals, filled[0], color=COLOURS[0])
    return lambda frame: [bar.set_height(n) for bar, n in zip(bars, filled[frame], strict=True)]


def _populations(axes: Axes, run: StoredResults, times: Array) -> Update:
    populations(Pen(axes), run)
    marker = axes.axvline(times[0], color="0.35", lw=1)
    return lambda frame: marker.set_xdata([times[frame]] * 2)


def _spectrum(axes: Axes, run: StoredResults, times: Array) -> Update:
    rows, omega = _rows(run.spectra.time, times), run.spectra.omega
    spectral, occupied = run.spectra.spectral[rows], run.spectra.occupied[rows]
    axes.set(title="Spectrum and occupied part", xlabel=OMEGA, ylabel=r"$A(\omega)$")
    axes.set_ylim(min(spectral.min(), 0), 1.05 * spectral.max())
    (line,) = axes.plot(omega, spectral[0], color=COLOURS[0])
    (area,) = axes.fill([omega[0], *omega, omega[-1]], [0, *occupied[0], 0], COLOURS[0], alpha=0.3)

    def update(frame: int) -> None:
        line.set_ydata(spectral[frame])
        area.set_xy(np.c_[[omega[0], *omega, omega[-1]], [0, *occupied[frame], 0]])

    return update


def _rows(recorded: Array, times: Array) -> list[int]:
    return [int(np.abs(recorded - time).argmin()) for time in times]
