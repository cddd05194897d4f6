"""Foreseeing that a kernel comes back after it has decayed.

A sum over k decays because its terms dephase, long before they are damped. On a coarse grid, or
after a period of Bloch oscillations, they are in phase again. By then it would be too late to keep
the old panels, so each G_k is continued as a damped wave.
"""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.parallel import world

_LAGS_IN_A_BLOCK, _MOST_BLOCKS = 8, 400
_RISE = 2.0


class Waves(NamedTuple):
    """This rank's G_k."""

    weights: Array
    levels: Array | None
    """[function, orbital]; None if a drive makes the phases unknown."""
    damping: Array


def last_harmful_lag(
    waves: Waves,
    lags: tuple[float, float],
    scale: float,
    kernel: tuple[float, float],
    allowed: float,
) -> float:
    """The end of the last return between two lags that would do more than is allowed; or 0.

    The kernel is taken as peak·|G|^power, from `kernel` = (peak, power). The second lag is also the
    end of the run. Collective.
    """
    (first, end), (peak, power) = lags, kernel
    weakest = -float(world().max(-waves.damping.min(initial=np.inf)))
    last = min(end, 20 / (weakest + 1e-30))
    if last <= first or peak == 0:
        return 0.0
    blocks = int(np.clip((last - first) * scale / 5, 2, _MOST_BLOCKS))
    times = np.linspace(first, last, blocks * _LAGS_IN_A_BLOCK)
    terms = np.exp(-np.outer(times, waves.damping)).astype(complex)
    if waves.levels is not None:
        terms *= np.exp(-1j * np.multiply.outer(times, waves.levels)).mean(axis=-1)
    modulus = np.abs(world().sum(terms @ waves.weights)).reshape(blocks, -1).max(axis=1)
    starts, ends = times[::_LAGS_IN_A_BLOCK], times[_LAGS_IN_A_BLOCK - 1 :: _LAGS_IN_A_BLOCK]
    lifetime = np.minimum(1.5 / (weakest + 1e-30), end - starts)
    harm = peak * modulus**power * np.exp(-weakest * starts) * lifetime / scale
    is_harmful = harm > allowed
    if waves.levels is not None:
        is_harmful &= modulus > _RISE * np.minimum.accumulate(modulus)
    return float(world().max(ends[is_harmful].max(initial=0.0)))
