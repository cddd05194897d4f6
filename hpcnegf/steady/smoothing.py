"""The edges of a clean gap, which are sharper than any grid of frequencies.

Sampled as they are, they make every integral jump as an edge passes a frequency, and no iteration
converges. So the lattice is solved with the dampings η, 2η, …, pη, and extrapolated to none. That
multiplies G^R(t) by about 1 − (1 − e^{−ηt})^p, and changes values at equal times only at order η^p.
"""

import math

from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of

_ORDER = 5
_DAMPING_OVER_SPACING = 2.0

Dampings = list[tuple[float, float]]
"""Pairs of a weight and an η."""

NONE: Dampings = [(1.0, 0.0)]


def _width_on(grid: SteadyGrid) -> float:
    """η."""
    return _DAMPING_OVER_SPACING * fourier_of(grid).spacing


def dampings_on(grid: SteadyGrid) -> Dampings:
    return [
        (-((-1) ** n) * math.comb(_ORDER, n), n * _width_on(grid)) for n in range(1, _ORDER + 1)
    ]


def smoothing_in_words(grid: SteadyGrid) -> str:
    return (
        "The grid does not resolve the sharpest features, such as the edges of a gap, so the "
        f"spectra are smoothed over {_width_on(grid):.2g}. The observables suffer much less; "
        f"compare with size = {2 * grid.size} to see how much."
    )
