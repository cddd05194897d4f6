"""The panels, with pseudo-particles and with G_k that follow from the G of an impurity."""

from hpcnegf.arrays import Array
from hpcnegf.greens.impurity_scheme import ImpurityScheme
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.panels.impurity.control import ImpurityControl
from hpcnegf.schemes.panels.impurity.guess import CalmPredictor
from hpcnegf.schemes.panels.impurity.points import ImpurityPoints
from hpcnegf.schemes.panels.impurity.pseudo import PseudoStore
from hpcnegf.schemes.panels.scheme import Panels


class ImpurityPanels(Panels, ImpurityScheme):
    def allocate(self, has_past: bool) -> None:
        super().allocate(has_past)
        self._control = ImpurityControl(self._settings, self._ring, self._stores)
        self._front.control = self._control
        self._front.predictors = {x: CalmPredictor(self._size) for x in self._front.predictors}

    def new_pseudo_particles(self, count: int, size: int) -> PseudoStore:
        self._stores.append(store := PseudoStore(self.grid, self._ring, count, size))
        return store

    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> ImpurityPoints:
        self._control.points = points = self._points(count, H, weights)
        return points

    def new_followers(self, count: int, H: TimeFunction, kernel: TwoTimeFunction) -> ImpurityPoints:
        points = self._points(count, H, None)
        points.store.only_follows = True
        return points

    def close_past(self) -> None:
        super().close_past()
        for store in self._stores:
            if isinstance(store, PseudoStore):
                store.guess_from_past()

    def _points(self, count: int, H: TimeFunction, weights: Array | None) -> ImpurityPoints:
        G, local = self.new_function(self._size, FERMION, count), (self._front.G, self._front.sigma)
        return ImpurityPoints(G, H, local, weights, self._outputs)
