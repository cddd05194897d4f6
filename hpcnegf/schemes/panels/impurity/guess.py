"""A guess that does not amplify what the passes have left."""

from hpcnegf.arrays import Array, largest
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.guess import Predictor

_JUDGED = 2 * NODES
"""P does not decay, but only its short lags matter to G."""
_LINE = [5 / 4, 0, 0, 0, -1 / 4]
_PARABOLA = [15 / 8, 0, -10 / 8, 0, 3 / 8]
_CURVED = 3.0
"""Over twice the step, a second difference is 4 times as large if smooth, and the same if noise."""


class CalmPredictor(Predictor):
    """A pass of the NCA only halves an error, so every panel is left with some noise.

    An extrapolation from neighbouring panels multiplies that by 3 or 7, which costs the next panel
    two or three passes. Where the differences soon stop falling, it takes panels further apart.
    """

    def __init__(self, size: int) -> None:
        super().__init__(size, _JUDGED)

    def _weights(self, table: Array) -> list[float]:
        weights = super()._weights(table)
        if len(table) != len(_LINE) or len(weights) not in (2, 3):
            return weights
        narrow, wide = (largest(table[0] - 2 * table[n] + table[2 * n]) for n in (1, 2))
        return _PARABOLA if wide > _CURVED * narrow else _LINE
