"""What a steady-state grid has cost a result, and which grid would do better."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import warn_of_doubt
from hpcnegf.schemes.steady.bath import Regulator
from hpcnegf.schemes.steady.function import SteadyFunction, spectra_of
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of

_SPECTRAL_TOLERANCE = 1e-5
# NESSi's methods lose 1e-4 of the weight on the grids that they are meant for.
_ALGEBRAIC_TOLERANCE = 1e-3
# Whoever adds a bath accepts errors of its order, but is told of those above this.
_BATH_TOLERANCE = 1e-3
# With a tail above this, the spectra are too ragged to tell anything about h.
_UNDAMPED = 0.3
# Suggestions aim this far below the tolerance, since they are extrapolations.
_MARGIN = 0.3
_MOST_HALVINGS = 4


@dataclass(frozen=True)
class Assessment:
    """The measured losses, what is wrong, and by how many factors of two the grid falls short."""

    grid: SteadyGrid
    lost_weight: float
    tail: float
    complaints: tuple[str, ...] = ()
    halvings: int = 0
    doublings: int = 0

    @property
    def message(self) -> str | None:
        if not self.complaints:
            return None
        text = " ".join(self.complaints)
        if self.halvings or self.doublings:
            size = self.grid.size << (self.halvings + self.doublings)
            text += f" Take size = {size} and h = {self.grid.h / 2**self.halvings:g}."
        if self.tail > _UNDAMPED / 10:
            text += " If a peak is truly sharp, as a bound state is, only a bath will help."
        return text

    def warn(self) -> None:
        if self.message:
            warn_of_doubt(self.message)

    def at_temperature(self, beta: float, width: float) -> "Assessment":
        """Make any new grid long enough for a Fermi edge in a spectrum of about this width.

        It decays as 1/(β·width·sinh(πt/β)).
        """
        if not (self.halvings or self.doublings):
            return self
        needed = beta / np.pi * math.asinh(1 / (beta * width * _MARGIN * tolerance(self.grid)))
        doublings = math.ceil(math.log2(needed / self.grid.times[-1]))
        return replace(self, doublings=max(self.doublings, doublings))

    def worst(self, other: "Assessment") -> "Assessment":
        """One assessment for two results on this grid."""
        worse = max(self, other, key=lambda a: (bool(a.complaints), a.lost_weight + a.tail))
        return Assessment(
            self.grid,
            max(self.lost_weight, other.lost_weight),
            max(self.tail, other.tail),
            worse.complaints,
            max(self.halvings, other.halvings),
            max(self.doublings, other.doublings),
        )


def assess(
    G: SteadyFunction,
    sigma: SteadyFunction,
    *,
    reach: float,
    bath: Regulator | None = None,
    longer: SteadyFunction | None = None,
) -> Assessment:
    """Judge a Green's function by its sum rule and its tail.

    `reach` bounds its bare levels. `longer` is the same function, solved on a longer grid.
    """
    grid = G.grid
    lost = largest(1j * G.retarded[0] - np.eye(G.size))
    found = replace(assess_decay(G), lost_weight=lost)
    if longer is not None and not found.complaints:
        found = _with_revival(found, longer)
    if lost <= tolerance(grid):
        return found
    if bath is not None and lost <= 2 * bath.weight_change(grid) + tolerance(grid):
        complaint = (
            f"The bath changes the total spectral weight by {lost:.2g}. Take a smaller eta, or a "
            "larger cutoff and a smaller h."
        )
        return found if lost <= _BATH_TOLERANCE else _with(found, complaint)
    # A short grid breaks the sum rule too, by about its tail. Only the rest is blamed on h.
    cost = _cost_of_step(G, sigma) if found.tail < _UNDAMPED else 0.0
    blamed = lost if lost > 3 * found.tail else min(lost, cost)
    if reach > fourier_of(grid).highest or tolerance(grid) < blamed < 10 * cost:
        return too_coarse(found, _halvings_for(G, max(blamed, tolerance(grid)), reach))
    if found.complaints:
        return found
    spacing = fourier_of(grid).spacing
    complaint = (
        f"A spectral weight of {lost:.2g} is missing, in a peak that is narrower than the grid's "
        f"spacing of {spacing:.2g}. If it is a bound state, add a bath with eta of at least "
        f"{4 * spacing:.2g}; a longer grid allows a smaller eta."
    )
    return _with(found, complaint)


def assess_result(G: SteadyFunction, source: SteadyFunction) -> Assessment:
    """Judge a function that should have the same total weight as its `source`."""
    scale = max(largest(source.retarded), largest(source.lesser)) or 1.0
    found = replace(
        assess_decay(G), lost_weight=largest(G.retarded[0] - source.retarded[0]) / scale
    )
    return found if found.lost_weight <= tolerance(G.grid) else too_coarse(found, 1)


def assess_decay(G: SteadyFunction) -> Assessment:
    """Judge a function by what is left of it at the end of the grid, relative to t = 0."""
    count = len(G.retarded)
    scale = max(largest(G.retarded[0]), largest(G.lesser[0])) or 1.0

    def envelope(end: int) -> float:
        late = slice(end * 7 // 8, max(end, 1))
        return max(largest(_smoothed(x[late], G.grid)) for x in (G.retarded, G.lesser)) / scale

    found = Assessment(G.grid, 0.0, envelope(count))
    if found.tail <= tolerance(G.grid):
        return found
    # The last stretch also holds the tail of the next period, and does not show the law of decay.
    early = [envelope(count * 3 // part) for part in (16, 8, 4)]
    doublings = _doublings_to_reach(early, _MARGIN * tolerance(G.grid))
    complaint = (
        f"The grid is too short: at its end, t = {count * G.grid.h:.4g}, the function has decayed "
        f"only to {found.tail:.2g}."
    )
    return replace(_with(found, complaint), doublings=doublings)


def too_coarse(found: Assessment, halvings: int) -> Assessment:
    complaint = (
        f"The grid is too coarse: it reaches |ω| = {fourier_of(found.grid).highest:.3g} and loses "
        f"{found.lost_weight:.2g} of the spectral weight."
    )
    return replace(_with(found, complaint), halvings=halvings)


def tolerance(grid: SteadyGrid) -> float:
    return _SPECTRAL_TOLERANCE if fourier_of(grid).is_spectral else _ALGEBRAIC_TOLERANCE


def halvings_to_reach(grid: SteadyGrid, frequency: float) -> int:
    return math.ceil(math.log2(max(frequency / fourier_of(grid).highest, 1)))


def _with(found: Assessment, complaint: str) -> Assessment:
    return replace(found, complaints=(*found.complaints, complaint))


def _with_revival(found: Assessment, longer: SteadyFunction) -> Assessment:
    count = found.grid.size // 2
    late = np.abs(_smoothed(longer.retarded[count:], found.grid)).max(axis=(1, 2))
    if late.max() <= tolerance(found.grid):
        return found
    time = (count + late.argmax()) * found.grid.h
    complaint = (
        f"The grid is too short: beyond its end, near t = {time:.4g}, the function revives to "
        f"{late.max():.2g}."
    )
    doublings = (
        (longer.grid.size // found.grid.size).bit_length() - 1 + assess_decay(longer).doublings
    )
    return replace(_with(found, complaint), tail=float(late.max()), doublings=doublings)


def _smoothed(values: Array, grid: SteadyGrid) -> Array:
    """Without the ringing of a spectrum that the window cut off, which no longer grid cures."""
    lag = round(np.pi / (fourier_of(grid).highest * grid.h))
    if len(values) <= 2 * lag:
        return values
    return (values[: -2 * lag] + 2 * values[lag:-lag] + values[2 * lag :]) / 4


def _cost_of_step(G: SteadyFunction, sigma: SteadyFunction) -> float:
    """Roughly the weight that h alone accounts for: any more must be in peaks that were missed."""
    grid, fourier = G.grid, fourier_of(G.grid)
    window = fourier.window
    states, rates = spectra_of(G).difference[window], spectra_of(sigma).difference
    # Sums of neighbours, in which the zigzag that a short grid causes cancels.
    edges = [largest(pair.sum(axis=0)) / (2 * np.pi) for pair in (states[:2], states[-2:])]
    beyond = largest(rates[1:].sum(axis=0) - rates[window].sum(axis=0)) / (grid.size * grid.h)
    cost = fourier.highest * max(edges) + beyond / fourier.highest**2
    return cost + (0 if fourier.is_spectral else grid.h**2 * largest(sigma.retarded[0]))


def _halvings_for(G: SteadyFunction, lost: float, reach: float) -> int:
    grid, fourier, target = G.grid, fourier_of(G.grid), _MARGIN * tolerance(G.grid)
    weights = np.einsum("wii->w", G.spectral).real * fourier.spacing / G.size
    outside = [abs(1 - weights[np.abs(grid.omega) < fourier.highest / x].sum()) for x in (4, 2)]
    halvings = min(_doublings_to_reach([*outside, lost], target), _MOST_HALVINGS)
    if not fourier.is_spectral:
        halvings = math.ceil(math.log(lost / target, 4))
    return max(halvings, halvings_to_reach(grid, 2 * reach))


def _doublings_to_reach(values: list[float], target: float) -> int:
    """How often x must double for a function, known at x/4, x/2 and x, to fall to `target`.

    Each doubling gains as many digits as the last for a power law, and twice as many for an
    exponential. The three values tell which is nearer; a power law rarely holds for long.
    """
    logs = np.log(np.maximum(values, 1e-300))
    before, gain = np.maximum(-np.diff(logs), 0.35)
    growth = min(max(gain / before, 1.5), 2)
    missing, doublings = logs[-1] - math.log(target), 0
    while missing > 0 or doublings == 0:
        gain *= growth
        missing, doublings = missing - gain, doublings + 1
    return doublings
