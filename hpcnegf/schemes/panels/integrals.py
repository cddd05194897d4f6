"""What is put in, as integrals ∫ f dx of the polynomials on each panel, and of jumps between."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Integrals, Sources
from hpcnegf.schemes.panels.gauss import SLOPE, WEIGHTS, interpolation, partial_integrals
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.timeline import Panel, Ring

_TO_START, _TO_END = interpolation(np.array([0.0, 1.0]))


class PanelIntegrals(Integrals):
    """The work of the field is always 2 Σ_k w_k ∫ tr ρ_k dH_k, which holds for a jump too."""

    def __init__(self, sources: Sources, ring: Ring, outputs: Outputs) -> None:
        self._sources, self._ring, self._outputs = sources, ring, outputs
        self._at_start = np.zeros(sources.pair_count + 1)
        self._rates = np.zeros((len(WEIGHTS), sources.pair_count + 1))
        """[node, source], for a panel of length 1."""
        self._pairs_at_end: Array | None = None
        self._band_at_end: Array | None = None
        self._number = -1

    def cover(self) -> None:
        panel = self._ring.span.newest
        is_new, self._number = panel.number > self._number, panel.number
        if panel.number < 0:
            return
        pairs_rates, pairs_jumps = self._of_pairs(panel)
        band = self._of_band(panel)
        if is_new:
            self._at_start = (
                self._at_start + WEIGHTS @ self._rates + np.append(pairs_jumps, band[0])
            )
            self._rates = np.column_stack([pairs_rates, band[1:]])

    def up_to(self, n: int) -> Array:
        panel = self._ring.span.newest
        if panel.number < 0:
            return self._at_start
        x = np.array([(self._outputs.time(n) - panel.start) / panel.length])
        return self._at_start + partial_integrals(x)[0] @ self._rates

    def predicted(self, pair: int, step: Panel) -> None:
        return None

    def is_accurate(self, n: int) -> bool:
        return True

    def save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/put_in", [self._at_start, *self._rates])

    def load(self, reader: Reader, name: str) -> None:
        """`cover` then finds the values at the end of the panel again."""
        stored = reader.get(f"{name}/put_in")
        self._at_start, self._rates = stored[0], stored[1:]
        self._number = self._ring.span.newest.number

    def _of_pairs(self, panel: Panel) -> tuple[Array, Array]:
        f, x = pairs = self._sources.pairs(panel)[..., : self._sources.pair_count].swapaxes(0, 1)
        (f_after, x_after), before = _TO_START @ pairs, self._pairs_at_end
        f_before, x_before = (f_after, x_after) if before is None else before
        self._pairs_at_end = _TO_END @ pairs
        # Where U = 0, the energy does not tell the pair correlation.
        f_known = np.where(np.abs(x_after) > np.abs(x_before), f_after, f_before)
        return f * (SLOPE @ (x - x[0])), f_known * (x_after - x_before)

    def _of_band(self, panel: Panel) -> Array:
        """The jump at the start, and then the rate at each node."""
        if not self._sources.has_moving_band:
            return np.zeros(1 + len(WEIGHTS))
        rho, H = self._sources.band(panel)
        by_node = len(H), len(WEIGHTS), H.shape[-1] ** 2
        rho, H = rho.reshape(by_node), H.reshape(by_node)
        before, self._band_at_end = self._band_at_end, _TO_END @ H
        jump = (_TO_START @ rho) * (0 if before is None else _TO_START @ H - before)
        rates = np.einsum("kia,kia->ki", rho, SLOPE @ (H - H[:, :1]))
        return self._sources.sum_over_k(np.column_stack([jump.sum(axis=1), rates]))
