"""What a function of time does between the points of a grid."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.numerics.weights import MAX_ORDER, lagrange_weights

Sampler = Callable[[Array], Array]
"""From times to values [time, ...]."""

_PIECE, _MOST_PIECES = 100, 200
_FEWEST_SAMPLES, _MOST_SAMPLES, _PER_STEP = 1000, 60_000, 7


def sampler(function: Callable[[float], ArrayLike], shape: tuple[int, ...] = ()) -> Sampler:
    """It gives NaN where the function fails, which is left for the run to report."""

    def sample(times: Array) -> Array:
        values = np.full((len(times), *shape), np.nan, complex)
        with np.errstate(all="ignore"):
            for i, t in enumerate(times.tolist()):
                try:
                    values[i] = function(t)
                except Exception:
                    continue
        return np.where(np.isfinite(values), values, np.nan)

    return sample


class Piece(NamedTuple):
    """Samples inside some steps. `misfit` is their distance from a polynomial through the steps."""

    times: Array
    values: Array
    misfit: Array


def scan(sample: Sampler, h: float, steps: int, start: float = 0.0) -> Iterator[Piece]:
    """All of the steps or, of very many, pieces that are spread over them."""
    steps = max(steps, MAX_ORDER)
    count = min(-(-steps // _PIECE), _MOST_PIECES)
    length = min(-(-steps // count), _PIECE)
    per_step = max(min(_MOST_SAMPLES // (count * length), _PER_STEP), _FEWEST_SAMPLES // steps)
    inside = np.arange(length)[:, None] + (np.arange(per_step) + 0.382) / per_step
    first = np.clip(np.arange(length) - MAX_ORDER // 2, 0, length - MAX_ORDER)[:, None]
    weights = lagrange_weights(MAX_ORDER, inside - first)
    for offset in np.linspace(0, steps - length, count).round():
        at_steps = sample(start + h * (offset + np.arange(length + 1))).reshape(length + 1, -1)
        times = start + h * (offset + inside.ravel())
        values = sample(times)
        curve = weights @ at_steps[first + np.arange(MAX_ORDER + 1)]
        misfit = np.abs(curve.reshape(len(times), -1) - values.reshape(len(times), -1)).max(axis=1)
        yield Piece(times, values, np.nan_to_num(misfit))
