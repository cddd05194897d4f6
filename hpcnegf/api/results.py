"""Reading and drawing a run directory, from Python."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hpcnegf.runs.results import StoredResults

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from hpcnegf.analysis.harmonics import Harmonics


class Results(StoredResults):
    """The results.h5 of a run directory. Each access reads the file as it is at that moment.

    results.total_energy                    an observable, as an array
    results.spectra.omega                   any other dataset, by its group
    results["total_energy"]                 the same two by name
    results["spectra/omega"]
    results["spectra/photoemission", -1]    only this part is read from disk
    """

    def to_xarray(self) -> xarray.Dataset:
        """All datasets with their axes and units, on the whole grid of k. They are read when used.

        Observables keep their names, on the dimension `time`.
        """
        from hpcnegf.analysis.labelled import labelled

        return labelled(self)

    def harmonics(self) -> Harmonics:
        """The emitted spectrum |ω j(ω)|², as (omega, order, intensity[omega, axis])."""
        from hpcnegf.analysis.harmonics import harmonics

        return harmonics(self)

    def plot(
        self,
        *others: Results | str | os.PathLike[str],
        file: str | os.PathLike[str] | None = None,
        panels: str | Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
        times: Sequence[float] | None = None,
    ) -> Figure:
        """Draw this run and `others` on shared axes, save the figure, and return it.

        `file` ends in .png, .pdf or .svg, and is plot.png in the run directory unless given. A .gif
        or an .mp4 is a movie of the spectra and occupations, whose last frame is returned.
        `panels` names those to draw, `labels` the runs, and `times` the spectra by momentum.
        """
        from hpcnegf.analysis.plot import plot

        runs: list[StoredResults] = [
            self,
            *(run if isinstance(run, Results) else Results(run) for run in others),
        ]
        return plot(runs, file, panels, labels, times)
