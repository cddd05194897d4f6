"""The tr-ARPES frames of a run, one after the other in a GIF."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from hpcnegf.analysis.axis_units import add_units
from hpcnegf.analysis.canvas import MOVIE, save, sheet
from hpcnegf.analysis.maps import Drawing
from hpcnegf.errors import InputError
from hpcnegf.runs.results import StoredResults

_USUAL_PANELS = ("photoemission", "difference", "constant_energy")
_OTHER_PANELS = ("by_orbital", "by_band")
_MOST_FRAMES, _MILLISECONDS, _DPI = 100, 150, 90


def movie(
    runs: list[StoredResults],
    path: Path,
    panels: Sequence[str] | None,
    times: Sequence[float] | None,
    drawings_of: Callable[[str, Sequence[float]], list[Drawing]],
) -> Figure:
    """It returns the last frame."""
    run = runs[0]
    if len(runs) > 1 or "spectra/time" not in run:
        raise InputError(f"A {MOVIE} shows the tr-ARPES of a single run, which needs [spectra].")
    for panel in set(panels or ()) - {*_USUAL_PANELS, *_OTHER_PANELS}:
        known = ", ".join((*_USUAL_PANELS, *_OTHER_PANELS))
        raise InputError(f"The panel {panel!r} has no frames for a movie. Choose from {known}.")
    recorded = run.spectra.time
    times = times or recorded[:: (len(recorded) - 1) // _MOST_FRAMES + 1].tolist()
    found = [each for panel in panels or _USUAL_PANELS if (each := drawings_of(panel, times))]
    if not found:
        raise InputError(f"{run.directory} has no such frames. They need spectra.probe_width.")
    images = []
    for n in range(len(times)):
        shares = [(each, len(each) // len(times)) for each in found]
        drawings = [draw for each, size in shares for draw in each[n * size : (n + 1) * size]]
        with sheet(len(drawings)) as (figure, grid):
            for draw, axes in zip(drawings, grid, strict=True):
                draw(axes)
            add_units(grid, run)
            figure.savefig(image := io.BytesIO(), format="png", dpi=_DPI)
        images.append(Image.open(image).convert("RGB"))
    options = {"save_all": True, "append_images": images[1:], "duration": _MILLISECONDS, "loop": 0}
    images[0].save(content := io.BytesIO(), "GIF", **options)
    save(content.getvalue(), path)
    return figure
