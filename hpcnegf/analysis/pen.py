"""Drawing one run's curves, alone or among those of other runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from hpcnegf.analysis.canvas import colours
from hpcnegf.arrays import Array, largest
from hpcnegf.runs.results import StoredResults

_DASHES = ["-", "--", ":", "-."]
_MOST_CURVES = 7
_MOST_DECADES = 10
_ROUNDING = 1e-9
_CALM = 5
"""A curve that moves by less than so many times the noise is drawn as a constant."""


@dataclass(frozen=True)
class Pen:
    """Alone, a run tells its curves apart by colour. Among others it has a colour, and dashes."""

    axes: Axes
    colour: Any = None

    def choose(self, values: Array, most: int = _MOST_CURVES) -> list[int]:
        """The indices of as many values as can be told apart, spread evenly and ascending."""
        most = most if self.colour is None else min(most, len(_DASHES))
        distinct, first = np.unique(np.round(values, 9), return_index=True)
        if len(distinct) > most:
            targets = np.linspace(distinct[0], distinct[-1], most)
            first = first[np.unique(np.abs(distinct - targets[:, None]).argmin(axis=1))]
        return list(first)

    def curves(
        self, x: Array, named: Mapping[str, Array], *, ordered: bool = False, **style: Any
    ) -> list[Line2D]:
        """One line for each name. The legend leaves out an empty name."""
        lines = []
        if len(x) == 1:
            style["marker"] = "o"
        for n, (colour, name) in enumerate(zip(colours(len(named), ordered), named, strict=True)):
            look = {"color": colour}
            if self.colour is not None:
                look = {"color": self.colour, "linestyle": _DASHES[n % len(_DASHES)]}
            lines += self.axes.plot(x, named[name], label=name or None, **look | style)
        return lines

    def magnitudes(self, x: Array, named: Mapping[str, Array], **style: Any) -> None:
        """The same on a logarithmic scale, which leaves out zeros and stops above rounding."""
        moduli = {name: np.where(y == 0, np.nan, np.abs(y)) for name, y in named.items()}
        hidden = {name: "" if np.isfinite(y).any() else "_" for name, y in moduli.items()}
        self.curves(x, {hidden[name] + name: y for name, y in moduli.items()}, **style)
        drawn = np.concatenate([[], *(np.asarray(line.get_ydata()) for line in self.axes.lines)])
        if len(drawn := drawn[np.isfinite(drawn)]):
            low = max(drawn.min(), drawn.max() * 10.0**-_MOST_DECADES)
            self.axes.set(yscale="log", ylim=(low / 3, 3 * drawn.max()))

    def label(self, title: str, x: str, y: str = "") -> None:
        self.axes.set(title=title, xlabel=x, ylabel=y)


def noise_of(run: StoredResults) -> float:
    """The size of the wiggles that a constant quantity of this run may have."""
    drifts = [run[path] for path in ("trust/energy_drift", "trust/density_drift") if path in run]
    accuracy = run.input.get("time", run.input).get("accuracy") or 0.0
    return max(accuracy, _ROUNDING, *(largest(np.nan_to_num(drift)) for drift in drifts))


def is_constant(spread: float, noise: float) -> bool:
    return spread < _CALM * noise


def calm(axes: Axes, noise: float) -> None:
    """Widen a linear axis that would magnify the noise."""
    low, high = axes.get_ylim()
    if axes.get_yscale() == "linear" and is_constant(high - low, noise):
        middle = (low + high) / 2
        reach = max(_CALM * noise, 0.05 * abs(middle))
        axes.set_ylim(middle - reach, middle + reach)


def add_legends(grid: list[Axes]) -> None:
    """Inside each panel if there is room, and beside it if it would hide a curve."""
    legends = {axes: _legend(axes, loc="best") for axes in grid}
    grid[0].figure.draw_without_rendering()  # type: ignore[union-attr]
    for axes, legend in legends.items():
        if legend is None:
            continue
        box = legend.get_window_extent().transformed(axes.transAxes.inverted())
        if any(_passes_through(line, box, axes) for line in axes.lines):
            _legend(axes, loc="center left", bbox_to_anchor=(1, 0.5), borderaxespad=0.1)


def _legend(axes: Axes, **place: Any) -> Legend | None:
    """What several runs have alike stands once. "t = 1" and "t = 2" go under the title "t"."""
    entries: dict[tuple[str, Any], Any] = {}
    for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
        dashes = handle.get_linestyle() if isinstance(handle, Line2D) else None
        is_repeated = (name, dashes) in entries
        entries[name, dashes] = Line2D([], [], c="0.3", ls=dashes) if is_repeated else handle
    if not entries:
        return None
    names, title = [name for name, _ in entries], None
    if len(names) > 1 and len({name.split(" = ")[0] for name in names}) == 1 and " = " in names[0]:
        title, names = names[0].split(" = ")[0], [name.split(" = ")[1] for name in names]
    return axes.legend(entries.values(), names, title=title, ncols=1 + len(names) // 12, **place)


def _passes_through(line: Line2D, box: Bbox, axes: Axes) -> bool:
    path = line.get_path().transformed(axes.transData - axes.transAxes)
    return bool(path.intersects_bbox(box, filled=False))
