"""The units of a laboratory, on a figure that is drawn."""

import re

from matplotlib.axes import Axes

from hpcnegf.analysis.arpes import KX, KY
from hpcnegf.analysis.curves import ENERGY, OMEGA, TIME
from hpcnegf.errors import InputError
from hpcnegf.models.units import LABORATORY
from hpcnegf.runs.results import StoredResults

_UNITS = {
    "fs": (TIME, "$t - t'$", "length", "longest lag"),
    "eV": (OMEGA, ENERGY, "$E(t) - E(0)$"),
    "1/eV": (r"$A(\omega)$",),
    "1/Å": (KX, KY),
    "e Å/fs": ("$j$",),
}
_OF_LABEL = {label: unit for unit, labels in _UNITS.items() for label in labels}
_OF_OBSERVABLE = {"energy|^U$|drift": "eV", "Electric field": "MV/cm", "Vector potential": "1/Å"}
_OF_OBSERVABLE["Polarisation"] = "e Å"


def require_same_units(runs: list[StoredResults]) -> None:
    for run in runs:
        if run.units != runs[0].units:
            raise InputError(
                f'{runs[0].directory} has units = "{runs[0].units}" and {run.directory} has '
                f'"{run.units}", so they cannot share axes. Draw each alone.'
            )


def add_units(grid: list[Axes], run: StoredResults) -> None:
    for axes in grid if run.units == LABORATORY else ():
        title, legend = axes.get_title("left"), axes.get_legend()
        for text in (axes.xaxis.label, axes.yaxis.label, *([legend.get_title()] if legend else ())):
            if unit := _OF_LABEL.get(text.get_text()):
                text.set_text(f"{text.get_text()} ({unit})")
        for pattern, unit in _OF_OBSERVABLE.items():
            if re.search(pattern, title) and not axes.get_ylabel():
                axes.set_ylabel(unit)
        title = re.sub(r"(\$\\omega=.*?\$)", r"\1 eV", re.sub(r"(\$t=.*?\$)", r"\1 fs", title))
        axes.set_title(title, loc="left")
