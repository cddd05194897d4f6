"""The ripples of a spectrum whose G^R is cut off before it has decayed."""

import math
from typing import NamedTuple, Self

from hpcnegf.arrays import Array, largest

_DOUBTFUL_TAIL = 0.1


class Ripples(NamedTuple):
    longest_lag: float = 0.0
    tail: float = 0.0
    """The largest |G^R| over the last fifth of the lags."""

    @classmethod
    def of(cls, retarded: Array, lag_step: float) -> Self:
        """From G^R[..., lag]."""
        lags = retarded.shape[-1]
        return cls((lags - 1) * lag_step, largest(retarded[..., -lags // 5 :]))

    def warnings(self, spectrum: str, green: str, remedies: str) -> list[str]:
        if not self.tail > _DOUBTFUL_TAIL:
            return []
        return [
            f"{spectrum} has ripples of period {2 * math.pi / self.longest_lag:.2g}, because "
            f"|{green}| is still {self.tail:.2g} near the longest lag, {self.longest_lag:g}. "
            f"{remedies} would let it decay."
        ]
