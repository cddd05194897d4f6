"""The physics and the discretisation of a propagation, checked before any work."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcnegf import arguments
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import Grid
from hpcnegf.models.hubbard import SelfEnergyLike, as_self_energy
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import SelfEnergy

ITERATION_TOLERANCE = 1e-11
ITERATION_LIMIT = 500
MIXING = 0.5


@dataclass(frozen=True)
class Problem:
    """The fields are the arguments of `Simulation`, and mean what the input keys do."""

    lattice: Lattice
    self_energy: SelfEnergyLike = "second-born"
    _: dataclasses.KW_ONLY
    U: float | Callable[[float], float]
    beta: float
    h: float
    memory: int | None = None
    mu: float = 0.0
    filling: float | None = None
    U_initial: float | None = None
    ramp_time: float = 0.0
    hartree: bool = True
    order: int = 5
    tolerance: float | None = None
    passes: int | None = None
    ntau: int | None = None
    reservoir: Reservoir | None = None
    iteration_tolerance: float | None = None
    iteration_limit: int | None = None
    mixing: float | None = None

    def __post_init__(self) -> None:
        arguments.instance("lattice", self.lattice, Lattice)
        arguments.instance("hartree", self.hartree, bool)
        if self.reservoir is not None:
            arguments.instance("reservoir", self.reservoir, Reservoir)
        object.__setattr__(self, "self_energy", as_self_energy(self.self_energy))
        self._check_model()
        self._check_numerics()
        defaults = {
            "U_initial": self.U(0.0) if callable(self.U) else self.U,
            "iteration_tolerance": ITERATION_TOLERANCE,
            "iteration_limit": ITERATION_LIMIT,
            "mixing": MIXING,
        }
        if self.passes is None:
            # It follows the error of a step, which falls as h^6 at best.
            defaults["tolerance"] = float(f"{min(max(5 * self.h**6, 1e-13), 1e-7):.1g}")
        for name, value in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    @property
    def diagrams(self) -> SelfEnergy:
        assert isinstance(self.self_energy, SelfEnergy)
        return self.self_energy

    @property
    def initial_interaction(self) -> float:
        assert self.U_initial is not None
        return self.U_initial

    @property
    def is_interaction_constant(self) -> bool:
        return not callable(self.U) and self.U_initial == self.U

    def interaction(self, t: float) -> float:
        """U(t); before t = 0 it is that of the initial state."""
        if t < 0:
            return self.initial_interaction
        if callable(self.U):
            return arguments.real(f"U({t:g})", self.U(t))
        if t >= self.ramp_time:
            return self.U
        rise = math.sin(math.pi * t / (2 * self.ramp_time)) ** 2
        return self.initial_interaction + (self.U - self.initial_interaction) * rise

    def window_memory(self, steps: int) -> int:
        """The memory of the windows in a run of so many steps."""
        return max(min(self.memory or steps, steps), 2 * self.order + 1)

    def cutoff(self) -> float:
        """A first guess for the largest energy on the imaginary axis; the run checks it."""
        levels = self.lattice._energy_scale + abs(self.mu)
        if self.filling is not None:
            # In a hot or dilute state, μ lies this far beyond the edge of the band.
            odds = self.filling / (2 * self.lattice.size - self.filling)
            levels += self.lattice._energy_scale + abs(math.log(odds)) / self.beta
        if self.reservoir is not None:
            levels = max(levels, self.reservoir.bandwidth / 2) + abs(self.reservoir.coupling)
        if self.initial_interaction != 0:
            levels = 4 * levels + 3 * abs(self.initial_interaction)
        return 2 * levels + 1 / self.beta

    def grid(self, cutoff: float | None = None) -> Grid:
        return Grid(self.h, self.beta, self.order, self.ntau, cutoff or self.cutoff())

    def describe(self) -> dict[str, Any]:
        """All fields, in types that JSON can hold."""
        described = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        described["lattice"] = self.lattice._describe()
        described["self_energy"] = self.diagrams._describe()
        if callable(self.U):
            described["U"] = f"a function that starts at {self.U(0.0):.12g}"
        if self.reservoir is not None:
            described["reservoir"] = {k: _plain(v) for k, v in vars(self.reservoir).items()}
        return {name: _plain(value) for name, value in described.items()}

    def _check_model(self) -> None:
        arguments.positive("beta", self.beta)
        arguments.real("mu", self.mu)
        arguments.real("U", self.U(0.0) if callable(self.U) else self.U)
        if self.U_initial is not None:
            arguments.real("U_initial", self.U_initial)
        if arguments.real("ramp_time", self.ramp_time) < 0:
            raise InputError(f"ramp_time = {self.ramp_time} must be 0 or more.")
        if callable(self.U) and self.ramp_time:
            raise InputError(f"ramp_time = {self.ramp_time} has no effect if U is a function of t.")
        arguments.filling(self.filling, self.mu, self.lattice.size)

    def _check_numerics(self) -> None:
        Grid(self.h, self.beta, self.order, self.ntau)
        shortest = 2 * self.order + 1
        for name in ("memory", "ntau"):
            value = getattr(self, name)
            if value is not None and arguments.whole(name, value) < shortest:
                raise InputError(
                    f"{name} = {value} is too small for order {self.order}. Give at least "
                    f"2·order + 1 = {shortest}, or leave it out."
                )
        if self.passes is not None and self.tolerance is not None:
            raise InputError(
                f"passes = {self.passes} and tolerance = {self.tolerance} are both given; keep one."
            )
        for check, names in (
            (arguments.whole, ("passes", "iteration_limit")),
            (arguments.positive, ("tolerance", "iteration_tolerance", "mixing")),
        ):
            for name in names:
                if getattr(self, name) is not None:
                    check(name, getattr(self, name))
        if self.mixing is not None and self.mixing > 1:
            raise InputError(f"mixing = {self.mixing} must be at most 1.")


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
