"""The table and the figure of a convergence study."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hpcnegf.analysis.canvas import canvas, colours
from hpcnegf.analysis.curves import OMEGA, TIME
from hpcnegf.analysis.differences import Difference, differences
from hpcnegf.analysis.pen import Pen
from hpcnegf.analysis.study import BASE, Study
from hpcnegf.runs.results import StoredResults
from hpcnegf.storage.files import writing

TABLE, FIGURE = "convergence.txt", "convergence.png"

# For each refinement, the difference in each quantity.
Effects = dict[str, dict[str, Difference]]

_DRAWN = ("occupation", "total_energy", "current", "spectra/spectral", "green/lesser")
_AXES = {"bias": "bias", "spectra/omega": OMEGA, "green/time": "$t - t'$"}
_ROUNDING = 1e-16


def report(study: Study) -> str:
    """Write both into the study's directory, and return the table. For one rank."""
    base = StoredResults(study.directory / BASE)
    effects = {
        one.change: differences(base, StoredResults(study.directory / one.name))
        for one in study.refinements
    }
    lines = [*_table(effects), "", _verdict(effects)] if effects else []
    lines += _on_accuracy(study, base, effects)
    doubts = [f"The input's own run warned: {doubt}" for doubt in base.warnings]
    text = "\n".join([*lines, *doubts, *study.notes]) + "\n"
    with writing(study.directory / TABLE):
        (study.directory / TABLE).write_text(text, encoding="utf-8")
    if effects:
        _draw(effects, study.directory / FIGURE)
    return text


def _quantities(effects: Effects) -> list[str]:
    return list(dict.fromkeys(name for found in effects.values() for name in found))


def _table(effects: Effects) -> list[str]:
    rows = [["largest change", *effects]]
    for name in _quantities(effects):
        cells = [f"{e[name].largest:.1e}" if name in e else "-" for e in effects.values()]
        rows.append([name, *cells])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        name.ljust(first) + "".join(c.rjust(w + 4) for c, w in zip(cells, widths, strict=True))
        for name, *cells in rows
    ]


def _verdict(effects: Effects) -> str:
    """Spectra are left out: their resolution follows the memory even where the run is exact."""
    size, name, change = max(
        (difference.largest, name, change)
        for change, found in effects.items()
        for name, difference in found.items()
        if "/" not in name
    )
    return f"Among the observables, {change} matters most: it changes {name} by {size:.1e}."


def _on_accuracy(study: Study, base: StoredResults, effects: Effects) -> list[str]:
    """What the finer run says of the accuracy that was asked for."""
    refined = next((one for one in study.refinements if one.name == "accuracy"), None)
    if refined is None or "occupation" not in effects[refined.change]:
        return []
    error, asked = effects[refined.change]["occupation"].largest, base.input["time"]["accuracy"]
    return [
        f"On its own grid of k, the input's occupations are off by about {error:.1e}. It asked "
        f"for {asked:g}, and estimated {base.trust.error_estimate.max():.1e}."
    ]


def _draw(effects: Effects, path: Path) -> None:
    along_axis = {name for found in effects.values() for name, one in found.items() if one.axis}
    drawn = [name for name in _DRAWN if name in along_axis][:3]
    inks = dict(zip(effects, colours(len(effects)), strict=True))
    with canvas(1 + len(drawn), path) as (figure, (overview, *grid)):
        _overview(overview, effects, inks)
        for axes, name in zip(grid, drawn, strict=True):
            _along_axis(axes, name, {inks[r]: e[name] for r, e in effects.items() if name in e})
        figure.legend(loc="outside upper center", ncols=3, fontsize=14)


def _along_axis(axes: Axes, name: str, by_ink: dict[str, Difference]) -> None:
    for ink, one in by_ink.items():
        pen, marker = Pen(axes, ink), "o" if len(one.x) < 30 else None
        pen.magnitudes(one.x, {"": np.maximum(one.change, _ROUNDING)}, lw=1.5, marker=marker)
        pen.label(f"Change of {_worded(name)}", _AXES.get(one.axis or "", TIME))
    # Up to the shorter cut-off two runs agree to rounding, which would take up the whole scale.
    least = min(one.largest for one in by_ink.values())
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-3 * least))


def _overview(axes: Axes, effects: Effects, inks: dict[str, str]) -> None:
    names = _quantities(effects)
    for (change, found), marker in zip(effects.items(), "osD^", strict=False):
        sizes = [max(found[n].largest, _ROUNDING) if n in found else np.nan for n in names]
        axes.plot(sizes, range(len(names)), marker, color=inks[change], label=change, alpha=0.85)
    axes.set_yticks(range(len(names)), map(_worded, names), fontsize=min(12, 150 / len(names)))
    axes.set(title="Largest change", xscale="log", xmargin=0.06)
    axes.invert_yaxis()
    axes.grid(color="0.9")


def _worded(name: str) -> str:
    words = {"spectra/spectral": "spectrum", "spectra/occupied": "occupied spectrum"}
    words |= {"green/retarded": "$G^R$", "green/lesser": "$G^<$"}
    return words.get(name, name.rpartition("/")[2].replace("_", " "))
