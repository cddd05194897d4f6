"""The panels of tr-ARPES along a path and at constant energy."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm

from hpcnegf.analysis.curves import OMEGA
from hpcnegf.analysis.maps import Drawing, add_scale, nearest_row
from hpcnegf.arrays import Array, largest
from hpcnegf.runs.results import StoredResults

CUTS = {
    "photoemission": "spectra/path/intensity",
    "difference": "spectra/path/difference",
    "constant_energy": "spectra/map/intensity",
    "by_orbital": "spectra/path/by_orbital",
    "by_band": "spectra/path/by_band",
}
ON_REQUEST = ("by_orbital", "by_band")
KX, KY = "$k_x$", "$k_y$"

_MOST_SCANNED = 50


def cuts(name: str, run: StoredResults, times: Sequence[float] | None) -> list[Drawing]:
    """Time by time. Those of one panel share their colours, but for different energies."""
    if CUTS[name] not in run:
        return []
    if times is not None:
        rows = [nearest_row(run, t) for t in times]
    else:
        peak, last = _most_changed(run, CUTS[name].split("/")[1]), len(run.spectra.time) - 1
        rows = sorted({0, peak, last}) if name == "photoemission" else [peak]
    parts = _parts(name, run, rows)
    return [
        partial(part.draw, number=n, title=f"{part.title}, $t={run['spectra/time', row]:g}$")
        for n, row in enumerate(rows)
        for part in parts
    ]


def scenes_of_cuts(run: StoredResults) -> Iterator[Callable[..., Callable[[int], object]]]:
    """For a movie. Each draws the first of some times, and returns what turns to another."""

    def scene(name: str, which: int, axes: Axes, run: StoredResults, times: Array) -> Any:
        part = _parts(name, run, [nearest_row(run, t) for t in times])[which]
        part.draw(axes, 0, part.title)
        return lambda frame: axes.collections[0].set_array(part.frames[frame].T)

    for name, path in CUTS.items():
        if path in run and name not in ON_REQUEST:
            count = len(run.spectra.map.omega) if name == "constant_energy" else 1
            yield from (partial(scene, name, which) for which in range(count))


class _Part(NamedTuple):
    title: str
    frames: Array
    on_axes: Callable[[Axes, Array], None]

    def draw(self, axes: Axes, number: int, title: str) -> None:
        self.on_axes(axes, self.frames[number])
        axes.set_title(title)


def _parts(name: str, run: StoredResults, rows: list[int]) -> list[_Part]:
    frames = np.array([run[CUTS[name], row] for row in rows])
    if not (is_signed := name == "difference"):
        frames = np.maximum(frames, 0)
    if name == "constant_energy":
        cuts = zip(run.spectra.map.omega, np.moveaxis(frames, -1, 0), strict=True)
        return [_Part(rf"$\omega={w:.4g}$", x, partial(_on_map, run, _look(x))) for w, x in cuts]
    on_axes = partial(_on_path, run, _look(frames, is_signed))
    if name in ON_REQUEST:
        word = name.removeprefix("by_").capitalize()
        return [_Part(f"{word} {i + 1}", frames[..., i], on_axes) for i in range(frames.shape[-1])]
    return [_Part("Pump on − off" if is_signed else "tr-ARPES", frames, on_axes)]


def _most_changed(run: StoredResults, cut: str) -> int:
    name, count = f"spectra/{cut}/intensity", len(run.spectra.time)
    first, rows = run[name, 0], range(0, count, count // _MOST_SCANNED + 1)
    return max(rows, key=lambda row: np.abs(run[name, row] - first).sum())


def _look(frames: Array, is_signed: bool = False) -> dict[str, Any]:
    top = largest(frames) or 1.0
    if is_signed:
        return {"norm": Normalize(-top, top), "cmap": "RdBu_r", "rasterized": True}
    return {"norm": PowerNorm(0.5, 0, top), "cmap": "magma", "rasterized": True}


def _on_path(run: StoredResults, look: dict[str, Any], axes: Axes, frame: Array) -> None:
    path, ink = run.spectra.path, "0.3" if look["cmap"] == "RdBu_r" else "white"
    distance, omega = path.distance, path.omega
    add_scale(axes, axes.pcolormesh(distance, omega, frame.T, **look))
    axes.plot(distance, path.bands, color=ink, lw=0.6, alpha=0.45)
    axes.axhline(0, color=ink, lw=0.8, ls="--", alpha=0.7)
    axes.vlines(path.corner_distances[1:-1], omega[0], omega[-1], ink, lw=0.6, alpha=0.5)
    axes.set_xticks(path.corner_distances, [name.decode() for name in path.corner_names])
    axes.set(ylabel=OMEGA, xlim=distance[[0, -1]], ylim=omega[[0, -1]])


def _on_map(run: StoredResults, look: dict[str, Any], axes: Axes, frame: Array) -> None:
    square = run.spectra.map
    add_scale(axes, axes.pcolormesh(square.kx, square.ky, frame.T, **look))
    if "spectra/map/point_names" in run:
        for name, place in zip(square.point_names, square.point_places, strict=True):
            axes.plot(*place, "+", color="cyan", markersize=6)
            axes.annotate(name.decode(), place, (4, 4), textcoords="offset points", color="cyan")
    axes.set(xlabel=KX, ylabel=KY, aspect="equal")
