"""Judging the memory by what its oldest panels do to the probabilities of the local states."""

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.control import Control
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.history import LESSER, RETARDED
from hpcnegf.schemes.panels.impurity.pseudo import PseudoStore
from hpcnegf.schemes.panels.layout import Rows, spread
from hpcnegf.schemes.panels.measures import Tail
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel

_NET_SHARE = 0.3
"""The moduli add up, while most of what they stand for cancels."""
_USUAL_SCALE = 6.5
"""In hoppings. Above it the energy, which has U times a probability, is off by more than G."""


class ImpurityControl(Control):
    """The pseudo-particles never decay, and the norm holds at any cut-off. So only Δ tells.

    Doublons and holes hardly recombine, so every change of a probability counts as lasting.
    """

    def influence(self, G: Rows) -> Array:
        """An error enters Δ, which gets there multiplied by two P that are as large as G."""
        green = np.maximum.accumulate(measures.by_panel(G)).clip(self._least_influence, 1)
        return green * max(1.0, self._settings.scale / (_USUAL_SCALE * self._settings.energy_unit))

    def _roughness(self, panel: Panel) -> float:
        of_points = measures.roughness_of(self.points.store.history)
        return float(np.max([super()._roughness(panel), of_points]))

    def _kernels(self) -> list[Rows]:
        return [self._stores[1].rows()]

    def _tail(self, panels: range) -> Tail:
        G, delta, points = *self._stores[:2], self.points.store
        unit = self._settings.energy_unit
        pseudo = [store for store in self._stores if isinstance(store, PseudoStore)]
        energy = largest(np.concatenate([_shares(store, panels) for store in pseudo]).sum(axis=0))
        rate = measures.turnover(G.history, panels, unit)
        of_points = largest(_shares(points, panels)) if points.products else 0.0
        return Tail(
            _NET_SHARE * energy * rate * self._settings.sensitivity,
            of_points * unit,
            of_points,
            measures.modulus(delta.rows(), panels) / self._kernel_unit,
            measures.modulus(G.rows(), panels),
        )


def _shares(store: PanelStore, panels: range) -> Array:
    """[function, node]: the size of what these panels add to the memory integral at equal times."""
    history, ((kernel, _),) = store.history, store.products.values()
    q, shape = history.height, (history.count, NODES, history.size, history.height)
    weights = spread(history.ring.span.weights, history.size)
    total = np.zeros((*shape[:3], history.size), complex)
    for panel in panels:
        times, tile = slice(panel * q, (panel + 1) * q), history.tile(-1, panel).conj()
        for left, right in (
            (kernel.lesser, tile[:, RETARDED]),
            (kernel.spectral, -tile[:, LESSER]),
        ):
            weighed = (weights[times] * left[..., times]).reshape(shape)
            total += np.einsum("kias,kibs->kiab", weighed, right.reshape(shape))
    return np.abs(total).max(axis=-1).sum(axis=-1)
