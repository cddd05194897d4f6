"""The panel scheme, with G_k that are each solved with a self-energy of their own."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.momentum_scheme import MomentumScheme
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.greens.values import Values
from hpcnegf.greens.zone import Zone
from hpcnegf.numerics import grid_transform
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.grid import PanelGrid
from hpcnegf.schemes.panels.momenta.control import MomentumControl, MomentumStretch
from hpcnegf.schemes.panels.momenta.guess import KernelPredictor
from hpcnegf.schemes.panels.momenta.store import MOST_GAIN, MomentumStore
from hpcnegf.schemes.panels.points import PanelPoints
from hpcnegf.schemes.panels.scheme import Panels
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.store import Product
from hpcnegf.schemes.panels.timeline import Panel

_DIVERGED = 10.0
"""An equal-time χ_q over the number of sites, which it would reach in a state of perfect order."""


class MomentumPanels(Panels, MomentumScheme):
    def __init__(self, settings: Settings, size: int, zone: Zone) -> None:
        self.zone = zone
        super().__init__(settings, size)

    def load_kernels(self) -> None:
        super().load_kernels()
        grid_transform.load_kernels()

    def new_grid(self, cutoff: float) -> PanelGrid:
        grid = super().new_grid(cutoff)
        grid.zone = self.zone  # type: ignore[attr-defined]
        return grid

    def allocate(self, has_past: bool) -> None:
        super().allocate(has_past)
        self._control = MomentumControl(self._settings, self._ring, self._stores)
        self._front.control = self._control
        self._stores.append(sigma := _KernelStore(self.grid, self._ring, self._size, FERMION))
        self.sigma_k, self._predictor = TwoTimeFunction(sigma), sigma.predictor
        self.fock = np.zeros((len(self.zone.share), self._size, self._size), complex)

    def new_momentum_function(
        self, size: int, statistics: int, is_recorded: bool = False
    ) -> TwoTimeFunction:
        self._stores.append(store := MomentumStore(self.grid, self._ring, size, statistics))
        if is_recorded:
            store.keep_history()
        return TwoTimeFunction(store)

    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> PanelPoints:
        G = self.new_momentum_function(self._size, FERMION, is_recorded=True)
        self._control.points = _CoupledPoints(G, H + _Fock(self), kernel, weights, self._outputs)
        self._control.points.scheme = self
        return self._control.points

    def open(self) -> MomentumStretch:
        return MomentumStretch(self._front, super().open().steps[0], self.instability)

    def predict(self, step: Panel) -> tuple[Slice, Array]:
        self._predictor.guess()
        points, field = self._control.points.store, self.mean_field
        if (edge := points.history.edge) is None:
            field[step] = field[MATSUBARA]
            return self.sigma_k[step], -points.matsubara[:, -1]
        if len(self._ring.panels) > 1:
            field[step] = field.by_lag(step.each_node()[0], NODES + 1)[-1]
        return self.sigma_k[step], -1j * edge.corner

    def instability(self) -> str | None:
        for store in self._stores:
            if not isinstance(store, MomentumStore) or store.statistics == FERMION:
                continue
            if not self._ring.panels and store.gain is not None:
                gain, where = self.zone.peak(store.gain)
                if gain >= MOST_GAIN:
                    return (
                        f"The thermal state is unstable at {where}: χ diverges there, since the "
                        f"static interaction times the bubble reaches {gain:.3g}, and has to stay "
                        f"below {MOST_GAIN:g}. The system wants to order. Lower beta, |U| or |V|."
                    )
            elif store.product is not None and store.product.metric is None:
                sizes = np.abs(measures.equal_time_lesser(store.history)).max(axis=(1, 2, 3))
                size, where = self.zone.peak(sizes)
                if not size < _DIVERGED * len(self.zone.classes):
                    return (
                        f"The run is unstable at {where}: χ diverges there, and has reached "
                        f"{size:.3g} at equal times in the panel from {self._ring.span.newest}. "
                        "The system wants to order. Lower |U| or |V|, or change U more slowly."
                    )
        return None

    def check_past(self, source: str) -> NoReturn:
        raise InputError(
            f"A run with momentum_dependent = true cannot start from {source}. Begin from the "
            "thermal state, and lengthen a run with `resume`."
        )


class _KernelStore(MomentumStore):
    """Σ_k, whose last finished panel is the guess for the next."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.predictor = KernelPredictor(self)

    def commit(self) -> None:
        self.predictor.remember()

    def save(self, writer: Writer, name: str) -> None:
        self.commit()
        super().save(writer, name)
        self.predictor.save(writer, f"{name}/newest")

    def load(self, reader: Reader, name: str) -> None:
        super().load(reader, name)
        self.predictor.load(reader, f"{name}/newest")


class _CoupledPoints(PanelPoints):
    """Its kernel is the local one, which is Σ and any reservoir's. Σ_k takes the place of Σ."""

    scheme: MomentumPanels

    def solve(self, steps: Sequence[Step], mu: float) -> None:
        scheme, step, kernel = self.scheme, steps[-1], self.scheme.sigma_k
        if self._kernel is not scheme.sigma:
            kernel = self._with_reservoir(step)
        dyson(self.function, self._H, kernel, step, mu=mu)
        if step is not MATSUBARA:
            local = store_of(self._kernel).rows()
            self.store.products = {0: Product(local, np.eye(self.store.size))}

    def _with_reservoir(self, step: Step) -> TwoTimeFunction:
        scheme, store = self.scheme, self.store
        total = MomentumStore(store.grid, store.history.ring, store.size, FERMION)
        total.wants_mixed = store.wants_mixed
        if step is not MATSUBARA:
            total.open()
        total[step] = scheme.sigma_k[step] + (self._kernel[step] - scheme.sigma[step])
        return TwoTimeFunction(total)


class _Fock(TimeFunction):
    def __init__(self, scheme: MomentumPanels) -> None:
        self.grid, self._values = scheme.grid, _FockValues(scheme)


class _FockValues(Values):
    """They are known only at the step that is being solved."""

    def __init__(self, scheme: MomentumPanels) -> None:
        self._scheme = scheme

    @property
    def size(self) -> int:
        return int(self._scheme.fock.shape[-1])

    def on_imaginary_branch(self) -> Array:
        return self._scheme.fock

    def by_lag(self, step: Panel, count: int) -> Array:
        fock = self._scheme.fock
        return fock[:, None, None] if fock.ndim == 3 else fock[:, :, None]
