"""Choosing the next iterate of a fixed-point problem x = f(x)."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError

MIXING_METHODS = ("anderson", "linear")


class Mixer:
    """Linear mixing x + mixing·(f(x) − x), or Anderson's acceleration of it.

    Anderson's method first combines the newest iterate with `depth` older ones so that the
    residual is least. The coefficients are real, which keeps Hermitian symmetries. If each rank
    has only a part of x, `total` adds up over the ranks.
    """

    def __init__(
        self,
        method: str = "anderson",
        mixing: float = 0.5,
        depth: int = 8,
        total: Callable[[Array], Array] = np.asarray,
    ) -> None:
        if method not in MIXING_METHODS:
            raise InputError(f"The mixing method must be 'anderson' or 'linear', not {method!r}.")
        if not 0 < mixing <= 1:
            raise InputError(f"mixing must be above 0 and at most 1, not {mixing}.")
        self._mixing, self._total = mixing, total
        self._depth = depth if method == "anderson" else 0
        #: Pairs (x, f(x) − x), oldest first. Restore them to continue an iteration exactly.
        self.history: list[tuple[Array, Array]] = []

    def next(self, x: Array, fx: Array, weights: Array | None = None) -> Array:
        """The next iterate, given the last one and its image. Any shape, real or complex.

        The residual is multiplied by the `weights` before its norm is taken.
        """
        x, residual = np.array(x), np.asarray(fx) - x
        self.history = [*self.history, (x, residual)][-(self._depth + 1) :]
        mixed = x + self._mixing * residual
        proposal = mixed
        for weight, (old, old_residual) in zip(
            self._weights(weights), self.history[:-1], strict=True
        ):
            proposal = proposal + weight * (old + self._mixing * old_residual - mixed)
        return proposal

    def _weights(self, scale: Array | None) -> Array:
        """The c that minimises |r + Σ c_i (r_i − r)|, where r is the newest residual."""
        if len(self.history) == 1:
            return np.zeros(0)
        rows = np.array([(r if scale is None else scale * r).ravel() for _, r in self.history])
        rows = rows.view(rows.real.dtype)
        # Differences of neighbours are less nearly parallel than differences from the newest.
        rows[:-1] -= rows[1:]
        # Unlike BLAS, einsum rounds alike on any number of threads, so ranks cannot part ways.
        overlaps = self._total(np.einsum("in,jn->ij", rows, rows))
        if not np.isfinite(overlaps).all():
            return np.zeros(len(rows) - 1)
        norms = np.sqrt(overlaps.diagonal()[:-1])
        norms[norms == 0] = 1
        scaled = overlaps[:-1] / norms[:, None]
        steps = np.linalg.lstsq(scaled[:, :-1] / norms, -scaled[:, -1], rcond=1e-13)[0] / norms
        return np.diff(steps, prepend=0)


class Relaxation:
    """Linear mixing whose share follows Aitken's rule, up to `mixing`, and so falls if x swings.

    Each iterate is a mean of images with positive weights, so it keeps any positivity of theirs.
    """

    def __init__(self, mixing: float) -> None:
        self._most = self.share = mixing
        self._residual: Array | None = None

    def next(self, x: Array, fx: Array) -> Array:
        old, new = self._residual, fx - x
        if old is not None and (change := _overlap(new - old, new - old)):
            best = self.share * _overlap(old, old - new) / change
            squares = _overlap(old, old) * _overlap(new, new)
            if best < 0 and _overlap(old, new) > 0.9 * np.sqrt(squares):
                best = np.inf  # on its way from an unstable point
            best = np.clip(best, 0.7 * self.share, 1.2 * self.share)
            self.share = float(np.clip(best, self._most / 25, self._most))
        self._residual = new
        return x + self.share * new


def _overlap(a: Array, b: Array) -> float:
    return float((a.conj() * b).real.sum())
