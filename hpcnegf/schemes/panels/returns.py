"""Foreseeing that a kernel comes back after it has decayed.

A sum over k decays because its terms dephase, long before they are damped. On a coarse grid, or
after a period of Bloch oscillations, they are in phase again. By then it would be too late to keep
the old panels, so each G_k is continued as a damped wave.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel import world

_BLOCK = 14.0
"""In units of one over the energy scale: longer than the beat of two band edges."""
_LAGS_IN_A_BLOCK, _MOST_BLOCKS = 16, 100
_RISE = 1.5


class Waves(NamedTuple):
    """This rank's G_k."""

    weights: Array
    levels: Array | None
    """[function, orbital]; None if a drive makes the phases unknown."""
    damping: Array


def last_harmful_lag(
    waves: Waves,
    first: float,
    end: float,
    scale: float,
    kernel: tuple[float, float],
    allowed: float,
) -> float:
    """The end of the last return beyond the lag `first` that does more than is allowed; or 0.

    The kernel is taken as peak·|G|^power, from `kernel` = (peak, power). Collective.
    """
    peak, power = kernel
    weakest = 1e-30 - float(world().max(-waves.damping.min(initial=np.inf)))
    first, last = max(first - _BLOCK / scale, 0), min(end, 20 / weakest)
    if last <= first or peak == 0:
        return 0.0
    starts, ends, modulus = _envelope(waves, first, last, scale)
    lifetime = np.minimum(1.5 / weakest, end - starts)
    is_harmful = peak * modulus**power * np.exp(-weakest * starts) * lifetime / scale > allowed
    if waves.levels is not None:
        is_harmful &= _has_risen(_envelope(_undamped(waves), first, last, scale)[2])
    return float(world().max(ends[is_harmful].max(initial=0.0)))


def first_return(waves: Waves, last: float, scale: float) -> float:
    """The lag at which the terms would come back into phase if nothing damped them. Collective."""
    starts, _, modulus = _envelope(_undamped(waves), 0.0, last, scale)
    # A sum that has reached its floor by the second block never rises, but stops falling.
    is_back = _has_risen(modulus) | (modulus > np.append([np.inf] * 2, modulus[:-2]) * 0.999)
    return float(starts[is_back].min(initial=math.inf))


def _undamped(waves: Waves) -> Waves:
    return waves._replace(damping=0 * waves.damping)


def _has_risen(modulus: Array) -> Array:
    return modulus > _RISE * np.minimum.accumulate(modulus)


def _envelope(waves: Waves, first: float, last: float, scale: float) -> tuple[Array, Array, Array]:
    """Where blocks of lags start and end, and the largest modulus of the sum in each."""
    blocks = int(np.clip((last - first) * scale / _BLOCK, 2, _MOST_BLOCKS))
    lags = np.linspace(first, last, blocks * _LAGS_IN_A_BLOCK).reshape(blocks, -1)
    sums = np.zeros(lags.shape, complex)
    for block, times in zip(sums, lags, strict=True):
        terms = np.exp(-np.outer(times, waves.damping))
        if waves.levels is not None:
            terms = terms * np.exp(-1j * np.multiply.outer(times, waves.levels)).mean(axis=-1)
        block[:] = terms @ waves.weights
    return lags[:, 0], lags[:, -1], np.abs(world().sum(sums)).max(axis=1)
