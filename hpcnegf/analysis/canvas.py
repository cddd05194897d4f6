"""The look of every figure, and saving one. No pyplot, so no display and no global state."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcnegf.errors import InputError
from hpcnegf.storage.files import replacing, writing

FORMATS = (".png", ".pdf", ".svg")

# Okabe and Ito's colours, which stay distinct for colour-blind viewers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]

_PANEL_INCHES = 4.8, 3.6
_STYLE: dict[str, Any] = {
    "font.size": 14,
    "axes.titlesize": 15,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "legend.fontsize": 12,
    "legend.framealpha": 0.8,
    "legend.edgecolor": "none",
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 2.0,
    "pdf.fonttype": 42,  # text that can be edited
    "savefig.dpi": 150,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows this."""
        return _rendered(self, ".png")


@contextmanager
def canvas(panels: int, path: Path) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure with so many axes, which is saved as `path` at the end of the block."""
    require_format(path)
    with styled_axes(panels) as (figure, grid):
        yield figure, grid
        _save(_rendered(figure, path.suffix), path)


@contextmanager
def styled_axes(panels: int) -> Iterator[tuple[Figure, list[Axes]]]:
    columns = panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4
    rows = math.ceil(panels / columns)
    with mpl.style.context(["default", _STYLE]):
        size = columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]
        figure = _Figure(size, layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)]


def require_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"The figure {path} needs a name that ends in {', '.join(FORMATS)}.")


def colours(count: int, ordered: bool = False) -> list[Any]:
    """Distinct colours, or shades of one scale for things that have an order or are many."""
    if count <= (2 if ordered else len(COLOURS)):
        return COLOURS[:count]
    return [mpl.colormaps["plasma"](0.85 * n / (count - 1)) for n in range(count)]


def _rendered(figure: Figure, suffix: str) -> bytes:
    figure.savefig(image := io.BytesIO(), format=suffix[1:].lower())
    return image.getvalue()


def _save(image: bytes, path: Path) -> None:
    """Whole or not at all: a viewer may be watching, and all ranks of a script may be here."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(image)
