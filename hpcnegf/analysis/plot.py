"""One figure of one or more runs: which panels it has, and how the runs share them."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcnegf.analysis.arpes import CUTS, ON_REQUEST, cuts
from hpcnegf.analysis.axis_units import add_units, require_same_units
from hpcnegf.analysis.canvas import canvas, colours
from hpcnegf.analysis.curves import CURVES, Curves, observable
from hpcnegf.analysis.labels import own_observables
from hpcnegf.analysis.maps import RESOLVED, Drawing, maps
from hpcnegf.analysis.movie import MOVIES, movie
from hpcnegf.analysis.pen import Pen, add_legends, calm, noise_of
from hpcnegf.errors import InputError
from hpcnegf.runs.results import StoredResults, held_open

MAPS = ("spectral", "occupied", *RESOLVED, *CUTS)


def plot(
    runs: list[StoredResults],
    file: str | os.PathLike[str] | None,
    panels: str | Sequence[str] | None,
    labels: Sequence[str] | None,
    times: Sequence[float] | None,
) -> Figure:
    times = None if times is None else list(times)  # an array has no truth value
    with ExitStack() as stack:
        for run in runs:
            stack.enter_context(held_open(run))
        names = _labels(runs, labels)
        require_same_units(runs)
        if file and Path(file).suffix.lower() in MOVIES:
            if len(runs) > 1 or panels or times:
                raise InputError(f"The movie {file} is of one run, with its own panels and times.")
            return movie(runs[0], Path(file))
        if panels is None:
            # Maps cannot be shared, and would crowd a comparison.
            usual = [name for name in MAPS if name not in ON_REQUEST]
            panels = [*CURVES, *(usual if len(runs) == 1 else ["photoemission"] * bool(times))]
            own = dict.fromkeys(name for run in runs for name in own_observables(run))
            drawings = [d for name in own for d in _shared_out(observable(name), name, runs)]
            drawings += [d for panel in panels for d in _drawings(panel, runs, names, times)]
        else:
            drawings = _chosen([panels] if isinstance(panels, str) else panels, runs, names, times)
        if not drawings:
            raise InputError(f"There is nothing to draw of {runs[0].directory}.")
        path = Path(file or runs[0].directory / default_name(runs))
        with canvas(len(drawings), path) as (figure, grid):
            for draw, axes in zip(drawings, grid, strict=True):
                draw(axes)
            _name_runs(figure, runs, names, shows_colours=any(p not in MAPS for p in panels))
            add_legends(grid)
            add_units(grid, runs[0])
    return figure


def default_name(runs: list[StoredResults]) -> str:
    return "plot.png" if len(runs) == 1 else "comparison.png"


def _chosen(
    panels: Sequence[str],
    runs: list[StoredResults],
    names: list[str],
    times: Sequence[float] | None,
) -> list[Drawing]:
    drawings = []
    for panel in panels:
        if not (found := _drawings(panel, runs, names, times, is_named=True)):
            known = [p for p in (*CURVES, *MAPS) if _drawings(p, runs, names, None)]
            raise InputError(
                f"There is no panel {panel!r} of {' or '.join(names)}. "
                f"Choose from {', '.join(known)}, or name an observable."
            )
        drawings += found
    return drawings


def _drawings(
    panel: str,
    runs: list[StoredResults],
    names: list[str],
    times: Sequence[float] | None,
    is_named: bool = False,
) -> list[Drawing]:
    if panel in MAPS:
        return [
            draw if len(runs) == 1 else partial(_named, draw, name)
            for run, name in zip(runs, names, strict=True)
            for draw in _maps(panel, run, times)
        ]
    curves = CURVES.get(panel) or observable(panel)
    if is_named and not any(map(curves.applies, runs)):  # a user's observable may have its name
        curves = observable(panel)
    return _shared_out(curves, panel, runs)


def _shared_out(curves: Curves, panel: str, runs: list[StoredResults]) -> list[Drawing]:
    inks = [None] if len(runs) == 1 else colours(len(runs))
    sharing: dict[str, list[tuple[StoredResults, Any]]] = {}
    for run, ink in zip(runs, inks, strict=True):
        if curves.applies(run):
            # Only these two have the same axes in every task.
            axes = "" if panel in ("decay", "spectrum") else run.task
            sharing.setdefault(axes, []).append((run, ink))
    return [partial(_shared, curves, members) for members in sharing.values()]


def _maps(panel: str, run: StoredResults, times: Sequence[float] | None) -> list[Drawing]:
    return (cuts(panel, run, times) if panel in CUTS else []) or maps(panel, run, times)


def _shared(curves: Curves, runs: list[tuple[StoredResults, Any]], axes: Axes) -> None:
    for run, ink in runs:
        curves.draw(Pen(axes, ink), run)
    calm(axes, max(noise_of(run) for run, _ in runs))


def _named(draw: Drawing, name: str, axes: Axes) -> None:
    draw(axes)
    axes.text(0.03, 0.96, name, color="white", va="top", transform=axes.transAxes)


def _labels(runs: list[StoredResults], given: Sequence[str] | None) -> list[str]:
    if given is not None and len(given) != len(runs):
        raise InputError(f"There are {len(given)} labels for {len(runs)} run(s). Give one each.")
    if given is None:
        paths = [run.directory.resolve() for run in runs]
        above = os.path.commonpath([path.parent for path in paths])
        given = [str(path.relative_to(above)).replace("$", r"\$") for path in paths]
    for label in given:
        _require_drawable(label)
    return [
        name if run.status == "finished" else f"{name} ({run.status})"
        for run, name in zip(runs, given, strict=True)
    ]


def _require_drawable(label: str) -> None:
    if not isinstance(label, str):
        raise InputError(f"The label {label!r} must be text.")
    try:
        Figure().text(0, 0, label).get_window_extent()
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The formula in the label {label} cannot be drawn:\n{str(error).strip()}\n"
            r"Group with braces, as in $U_{a,b}$, and write \$ for a dollar sign."
        ) from None


def _name_runs(
    figure: Figure, runs: list[StoredResults], names: list[str], shows_colours: bool
) -> None:
    if len(runs) > 1 and shows_colours:
        handles = [Line2D([], [], color=colour, lw=3) for colour in colours(len(runs))]
        fitting = int(figure.get_figwidth() / (0.7 + 0.11 * max(map(len, names))))
        figure.legend(
            handles, names, loc="outside upper center", ncols=max(fitting, 1), fontsize=14
        )
    elif len(runs) == 1 and runs[0].status != "finished":
        figure.suptitle(names[0])
