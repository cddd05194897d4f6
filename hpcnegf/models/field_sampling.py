"""How fast a field changes, if only its values are known."""

import math
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.numerics.weights import DOUBTFUL_PHASE, UNUSABLE_PHASE

Sampler = Callable[[Array], Array]
"""From times to rows of A."""

_MOST_SAMPLES = 300_000
_STRETCHES = 3000


class FieldJump(InputError):
    """A jumps after t = 0, so it has no finite rate."""


def sampled_rate(sample: Sampler, h: float, duration: float) -> float:
    """The larger of the mean frequency and the steepest slope. A jump is refused as such."""
    times = _times(h, duration)
    values = _finite(sample, times)
    rate = _rate(times, values)
    if h * rate > UNUSABLE_PHASE:
        _refuse_a_jump(sample, times, values)
    # Samples that are too far apart understate the rate, and the step that is advised would fail.
    for _ in range(8):
        if not h * rate > DOUBTFUL_PHASE:
            break
        h = DOUBTFUL_PHASE / (2 * rate)
        times = _times(h, duration)
        rate = max(rate, _rate(times, _finite(sample, times)))
    return rate


def _times(h: float, duration: float) -> Array:
    """Rows of evenly spaced times: one for the whole run, or many spread over a long run."""
    # Out of tune with h, so that a frequency near 2π/h does not pass for a slow one.
    count = math.ceil(math.e * duration / h) + 2
    if count <= _MOST_SAMPLES:
        return np.linspace(0, duration, count)[None]
    stretch = np.arange(_MOST_SAMPLES // _STRETCHES) * h / math.e
    return np.linspace(0, duration - stretch[-1], _STRETCHES)[:, None] + stretch


def _finite(sample: Sampler, times: Array) -> Array:
    values = sample(times.ravel()).reshape(*times.shape, -1)
    if not (finite := np.isfinite(values).all(axis=-1)).all():
        raise InputError(f"The vector potential is not finite at t = {times[~finite][0]:g}.")
    return values


def _rate(times: Array, values: Array) -> float:
    slope = np.diff(values, axis=1) / times[0, 1]
    curvature = np.diff(slope, axis=1) / times[0, 1]
    return max(float(np.linalg.norm(curvature) / (np.linalg.norm(slope) or 1)), largest(slope))


def _refuse_a_jump(sample: Sampler, times: Array, values: Array) -> None:
    """Close in on the largest change between two samples. Only a jump survives that."""
    changes = np.abs(np.diff(values, axis=1)).max(axis=-1)
    row, column = np.unravel_index(changes.argmax(), changes.shape)
    start, end = times[row, column : column + 2]
    for _ in range(10):
        points = np.linspace(start, end, 9)
        parts = np.abs(np.diff(sample(points), axis=0)).max(axis=1)
        start, end = points[parts.argmax() :][:2]
    if parts.max() > changes.max() / 2:
        raise FieldJump(
            f"The vector potential jumps by {parts.max():.3g} at t = {end:.6g}, which no step "
            "resolves. Spread the jump over ten steps or more, put it at t = 0, as a kick, or give "
            "`end` and `accuracy` in place of `h` and `steps`."
        )
