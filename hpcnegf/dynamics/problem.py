"""The physics and the discretisation of a propagation, checked before any work."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.models import combinations, conversion
from hpcnegf.models import options as shared
from hpcnegf.models.fingerprint import rounded_mark
from hpcnegf.models.hubbard import IteratedPerturbation, MeanField, SecondBorn, SelfEnergyLike
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.models.impurity.fit import atom_on
from hpcnegf.models.impurity.nca import NCA, own_terms
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.lattice_zone import by_point_group, sampled_interaction
from hpcnegf.models.limits import Scale
from hpcnegf.models.orders import in_form
from hpcnegf.models.parameter import (
    Parameter,
    Varying,
    at_zero,
    description_of_value,
    number_or_function,
    number_or_name,
)
from hpcnegf.models.phonons import Phonon, PhononBath, description_of_phonon, initial_coupling
from hpcnegf.models.potentials import Potential
from hpcnegf.models.reservoir import Reservoir, description_of_reservoir, edge_of, is_symmetric
from hpcnegf.models.self_energy import SelfEnergy, description_of
from hpcnegf.models.shells import HUND, POINT_GROUP, SHELLS, SUBTRACT, is_fitted, with_shells
from hpcnegf.models.twins import without_images, without_twins
from hpcnegf.models.units import NATURAL, UNITS, Units
from hpcnegf.numerics.weights import MAX_ORDER
from hpcnegf.options import POSITIVE, Number, Whole, check_options, flag, option

TWO_FORMS = (
    "Give either `end`, with `accuracy`, `memory_time` and `interval` as you like, and the run "
    "chooses its own resolution; or `h` and `steps`, with `memory`, `order`, `tolerance`, `passes` "
    "and `ntau`."
)
USUAL_ACCURACY, FINEST_ACCURACY, _COARSEST = 1e-5, 1e-10, 1e-2


def require_one_form(of_accuracy: list[str], of_steps: list[str]) -> None:
    """Each list names the keys of its form that are given."""
    if of_accuracy and of_steps:
        raise InputError(f"`{of_accuracy[0]}` and `{of_steps[0]}` do not go together. {TWO_FORMS}")


def default_tolerance(h: float) -> float:
    """It follows the error of a step, which falls as h^6 at best."""
    return float(f"{min(max(5 * h**6, 1e-13), 1e-7):.1g}")


def _accuracy(name: str, value: Any) -> float:
    accuracy = arguments.positive(name, value)
    if accuracy < FINEST_ACCURACY:
        raise InputError(
            f"{name} = {value!r} cannot be met, because rounding and the thermal state leave "
            f"errors of up to {FINEST_ACCURACY:g}. Ask for that or more."
        )
    if accuracy > _COARSEST:
        raise InputError(
            f"{name} = {value!r} is the error that you accept. Give {_COARSEST:g} or less."
        )
    return accuracy


def _positive_or_infinite(name: str, value: Any) -> float:
    return math.inf if value == math.inf else arguments.positive(name, value)


@dataclass(frozen=True)
class Problem:
    """The fields are the arguments of `Simulation`."""

    lattice: Lattice = shared.LATTICE.field()
    self_energy: SelfEnergyLike = shared.SELF_ENERGY.field()
    _: dataclasses.KW_ONLY
    U: float | Callable[[float], float] = shared.INTERACTION.field(
        rule=number_or_function, in_file=Number()
    )
    beta: float = shared.BETA.field(default=None)
    temperature: float | None = option(
        "model.temperature",
        POSITIVE,
        'In place of `beta`. With `units = "eV-fs"` it is in K.',
        default=None,
    )
    units: str | Units = option(
        None, lambda name, x: x if isinstance(x, Units) else UNITS(name, x), default=NATURAL
    )
    """Once it is a Units, all other fields are in those of the solvers."""
    accuracy: float | None = option(
        "time.accuracy",
        _accuracy,
        "The largest error of occupations, and of energies and currents in units of the hopping, "
        "from 1e-10 to 0.01. It covers all but the grid of k.",
        default=None,
        otherwise=f"{USUAL_ACCURACY:g}",
    )
    memory_time: float | None = option(
        "time.memory_time",
        _positive_or_infinite,
        "The lag beyond which kernels are cut off; `inf` for never. `accuracy` then leaves the "
        "cut-off out.",
        default=None,
        otherwise="chosen while running",
    )
    h: float | None = option(
        "time.h", POSITIVE, "In place of `accuracy`: a step size.", default=None
    )
    memory: int | None = option(
        "time.memory",
        Whole(),
        "Steps of history that are kept, at least 2·`order` + 1. Absent, or at least `steps`: all "
        "of them. See [convergence](convergence.md).",
        default=None,
    )
    mu: float = shared.MU.field()
    filling: float | None = shared.FILLING.field()
    U_initial: float | None = option(
        "model.U_initial",
        Number(),
        "U of the initial state. With `[start]` the default is the U of that run.",
        default=None,
        like="model.U",
    )
    ramp_time: float = option(
        "model.ramp_time",
        Number(may_be_negative=False),
        "Until then U(t) = `U_initial` + (`U` − `U_initial`) sin²(πt/(2·`ramp_time`)). With 0, "
        "U is `U` from step 0 on. The hopping, the order field and g are ramped alike.",
        default=0.0,
    )
    J: float | None = HUND.field()
    shells: Sequence[Sequence[int]] | None = SHELLS.field()
    hartree: bool = shared.HARTREE.field()
    subtract_static: bool | None = SUBTRACT.field()
    point_group: bool = POINT_GROUP.field()
    model_order: str | None = shared.ORDER.field()
    spin: str = shared.SPIN.field()
    order_field: Varying = option(
        "model.order_field",
        number_or_function,
        'A staggered or a pair field from t = 0 on, or `"module:name"` of a function of t.',
        default=0.0,
        in_file=number_or_name,
    )
    order_field_initial: float | None = option(
        "model.order_field_initial",
        Number(),
        "That of the initial state.",
        default=None,
        otherwise="`order_field`",
    )
    hopping_factor: Varying = option(
        "model.hopping_factor",
        number_or_function,
        'It scales the band from t = 0 on; or `"module:name"` of a function of t.',
        default=1.0,
        in_file=number_or_name,
    )
    momentum_dependent: bool = option(
        "model.momentum_dependent",
        flag,
        "Σ [depends on k](momenta.md). It needs a grid of momenta, and `end`.",
        default=False,
    )
    V: Potential = option(
        "model.V",
        lambda name, V: V if callable(V) else arguments.real(name, V),
        "With `momentum_dependent`: the repulsion of nearest neighbours.",
        default=0.0,
        in_file=Number(),
    )
    order: int = option(
        "time.order", Whole(at_most=MAX_ORDER), "Order of the solvers, 1 to 5.", default=MAX_ORDER
    )
    tolerance: float | None = option(
        "time.tolerance",
        POSITIVE,
        "Each step is iterated until G changes by less than this.",
        default=None,
        otherwise="5h⁶ for a hopping of order 1, within 1e-13 and 1e-7",
    )
    passes: int | None = option(
        "time.passes",
        Whole(at_most=10**4),
        "In place of `tolerance`: this many passes in each step.",
        default=None,
    )
    ntau: int | None = option(
        "time.ntau",
        Whole(at_most=10**7),
        "Intervals of a uniform imaginary-time grid. Absent: a compact basis, chosen from the "
        "model.",
        default=None,
    )
    reservoir: Reservoir | None = shared.RESERVOIR.field()
    phonon: Phonon | None = shared.PHONON.field()
    phonon_bath: PhononBath | None = shared.PHONON_BATH.field()
    iteration_tolerance: float | None = shared.TOLERANCE.field(default=None, fallback=1e-11)
    iteration_limit: int | None = shared.LIMIT.field(default=None, fallback=shared.LIMIT.default)
    mixing: float | None = shared.MIXING.field(default=None, fallback=0.5)

    def __post_init__(self) -> None:
        if isinstance(self.order, str):  # as a keyword, `order` is that of [time] or of [model]
            if self.model_order is not None:
                raise InputError(
                    f"order = {self.order!r} and model_order are both given; keep one."
                )
            object.__setattr__(self, "model_order", shared.ORDER.rule("order", self.order))
            object.__setattr__(self, "order", MAX_ORDER)
        check_options(self)
        for name, value in conversion.for_solvers(vars(self)).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "lattice", in_form(self.lattice, self.model_order, self.spin))
        self._add_shells()
        if self.order_field_initial is None:
            object.__setattr__(self, "order_field_initial", at_zero(self.order_field))
        self._check_together()
        self._check_momenta()
        if self.U_initial is None:
            initial = self.U(0.0) if callable(self.U) else self.U
            object.__setattr__(self, "U_initial", float(initial))
        self._check_model()
        object.__setattr__(self, "lattice", without_twins(self.lattice, self.diagrams))
        self.scale.require_warm_enough(self.beta)
        if self.h is None:
            object.__setattr__(self, "accuracy", accuracy := self.accuracy or USUAL_ACCURACY)
            if self._gains_by_point_group:
                object.__setattr__(self, "lattice", without_images(self.lattice, accuracy))
        elif self.tolerance is None and self.passes is None:
            object.__setattr__(self, "tolerance", default_tolerance(self.h * self.unit))

    @property
    def diagrams(self) -> SelfEnergy:
        assert isinstance(self.self_energy, SelfEnergy)
        return self.self_energy

    @cached_property
    def atom(self) -> Atom | None:
        """The site with all of its states, if the expansion is in the hopping."""
        if not isinstance(self.diagrams, NCA):
            return None
        unit = self.users_units.energy
        is_centred = self.mu == 0 and self.filling in (None, 1) and is_symmetric(self.reservoir)
        return atom_on(self.lattice, self.diagrams, self.hartree, self.phonon, unit, is_centred)

    @cached_property
    def atomic_range(self) -> float:
        """From its lowest level to its highest, at first and after the ramp; or else 0."""
        if (atom := self.atom) is None:
            return 0.0
        h = (traits_of(self.lattice).center - self.expected_mu) * np.eye(self.lattice.size)
        ranges = []
        for t in (-1.0, 0.0, self.ramp_time):
            drives = {name: given(t) for name, given in self.parameters.items()}
            ranges.append(np.ptp(atom.levels(atom.hamiltonian(self.interaction(t), h, drives))))
        return float(max(ranges))

    @property
    def users_units(self) -> Units:
        assert isinstance(self.units, Units)
        return self.units

    @property
    def initial_interaction(self) -> float:
        assert self.U_initial is not None
        return self.U_initial

    @cached_property
    def unit(self) -> float:
        """The energy that tolerances refer to: 1 for a model of that order, or else its own."""
        bath = abs(self.reservoir.coupling) if self.reservoir else 0.0
        U = max(abs(self.initial_interaction), 0.0 if callable(self.U) else abs(self.U))
        own = max(traits_of(self.lattice).energy_unit, U / 4, bath) or 1 / self.beta
        return 1.0 if 0.1 <= own <= 10 else own

    @cached_property
    def largest_V(self) -> float:
        """Of |V(q)|."""
        return largest(self._sampled_V()) if self.V else 0.0

    @cached_property
    def expected_mu(self) -> float:
        """μ as far as it is known before the thermal state is."""
        if self.filling is None:
            return self.mu
        return traits_of(self.lattice).free_mu(self.filling, self.beta)

    @property
    def scale(self) -> Scale:
        energies = {
            "the band's largest |ε|": traits_of(self.lattice).energy_scale,
            "mu": self.mu,
            "U": self.interaction(self.ramp_time),
            "U_initial": self.initial_interaction,
            **({"the largest |V(q)|": self.largest_V} if self.V else {}),
        }
        return Scale(energies | self.further_energies, self.reservoir)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those beside U that may depend on time and that this model has, by observable."""
        given = {}
        if self.phonon:
            given["phonon_coupling"] = self.phonon.coupling, initial_coupling(self.phonon)
        if self.order_field or self.order_field_initial:
            given["order_field"] = self.order_field, self.order_field_initial or 0.0
        if self.hopping_factor != 1:
            given["hopping_factor"] = self.hopping_factor, 1.0
        if isinstance(self.diagrams, NCA):
            given |= {name: (f, at_zero(f)) for name, f in own_terms(self.diagrams).drives.items()}
        return {name: Parameter(name, *values, self.ramp_time) for name, values in given.items()}

    @property
    def further_energies(self) -> dict[str, float]:
        """The scales of the phonons and of those parameters, by name."""
        found = {name: given.largest for name, given in self.parameters.items()}
        if "hopping_factor" in found:
            band = found.pop("hopping_factor") * traits_of(self.lattice).energy_scale
            found["the band's largest |ε| times hopping_factor"] = band
        if self.phonon:
            found["phonon.frequency"] = self.phonon.frequency
        if bath := self.phonon_bath:
            found |= {"phonon_bath.cutoff": bath.cutoff, "phonon_bath.coupling": abs(bath.coupling)}
        return found

    @cached_property
    def has_only_phonons(self) -> bool:
        """Whether they make all of Σ(t, t′)."""
        return bool(self.phonon or self.phonon_bath) and self._has_static_diagrams

    @property
    def is_memoryless(self) -> bool:
        """Whether Σ(t, t′) is zero."""
        others = self.reservoir, self.phonon, self.phonon_bath, self.momentum_dependent
        return not any(others) and self._has_static_diagrams

    @property
    def _has_static_diagrams(self) -> bool:
        kind, is_free = type(self.diagrams), self.is_interaction_constant and self.U == 0
        return kind is MeanField or (kind is SecondBorn and is_free)

    @property
    def is_interaction_constant(self) -> bool:
        return not callable(self.U) and self.U_initial == self.U

    def interaction(self, t: float) -> float:
        """U(t); before t = 0 it is that of the initial state."""
        return self._course_of_U(t)

    @cached_property
    def _course_of_U(self) -> Parameter:
        return Parameter("U", self.U, self.initial_interaction, self.ramp_time)

    def cutoff(self) -> float:
        """A first guess for the largest energy on the imaginary axis; the run checks it."""
        levels = traits_of(self.lattice).reach(self.mu)
        if self.filling is not None:
            # In a hot or dilute state, μ lies this far beyond the edge of the band.
            odds = self.filling / (2 * traits_of(self.lattice).form.orbitals - self.filling)
            levels = 2 * traits_of(self.lattice).energy_scale + abs(math.log(odds)) / self.beta
        if self.reservoir is not None:
            levels = max(levels, edge_of(self.reservoir)) + abs(self.reservoir.coupling)
        levels += abs(self.order_field_initial or 0.0)
        if self.initial_interaction != 0 or self.V or self.phonon or self.phonon_bath:
            levels = 4 * levels + 3 * (abs(self.initial_interaction) + self.largest_V)
        if self.phonon:
            levels += 4 * self.phonon.frequency + 8 * abs(initial_coupling(self.phonon))
        if self.phonon_bath:
            levels += 25 * self.phonon_bath.cutoff
        if self.atom:
            levels = max(levels, 4 * traits_of(self.lattice).energy_scale + 3 * self.atomic_range)
        return 2 * levels + 1 / self.beta

    def describe(self) -> dict[str, Any]:
        """All fields, in types that JSON can hold."""
        described = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        described |= conversion.for_users(described)
        described["lattice"] = traits_of(self.lattice).describe()
        described["self_energy"] = description_of(self.diagrams)
        for name in ("U", "order_field", "hopping_factor"):
            described[name] = description_of_value(described[name])
        described["phonon"] = self.phonon and description_of_phonon(described["phonon"])
        described["phonon_bath"] = self.phonon_bath and dataclasses.asdict(described["phonon_bath"])
        described["reservoir"] = self.reservoir and description_of_reservoir(described["reservoir"])
        if callable(self.V):
            described["V"] = f"a function with the mark {rounded_mark(self._sampled_V())}"
        return described

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def _gains_by_point_group(self) -> bool:
        """A user's Σ may lack the symmetry, and without any Σ the points are cheap."""
        others = self.is_memoryless, self.momentum_dependent, self.phonon, self.phonon_bath
        return self.point_group and type(self.diagrams) is SecondBorn and not any(others)

    def _add_shells(self) -> None:
        U = self.U(0.0) if callable(self.U) else self.U
        strength = U or self.U_initial or (None if callable(self.U) else 0.0)
        lattice = with_shells(self.lattice, self.shells, self.J, strength, self.momentum_dependent)
        object.__setattr__(self, "lattice", lattice)
        is_nca = isinstance(self.diagrams, NCA)
        if self.subtract_static and is_nca:
            raise InputError(
                'subtract_static = true takes off a first order in U, which self_energy = "nca" '
                "does not set apart. Leave it out; `NCA(hamiltonian)` shifts any level."
            )
        if self.subtract_static is None:
            is_usual = is_fitted(lattice) and self.hartree and not (self.model_order or is_nca)
            object.__setattr__(self, "subtract_static", is_usual)
        if self.subtract_static and (self.model_order or not self.hartree):
            cause = "would take the order away" if self.hartree else "has nothing to act on"
            other = "order" if self.hartree else "hartree = false"
            raise InputError(f"subtract_static = true {cause}. Leave out that or `{other}`.")

    def _check_model(self) -> None:
        lattice, form = self.lattice, traits_of(self.lattice).form
        if self.atom and (self.h is not None or self.momentum_dependent):
            raise InputError(
                'self_energy = "nca" solves a local problem, so it cannot be momentum_dependent.'
                if self.momentum_dependent
                else 'self_energy = "nca" runs only to a given accuracy. Give `end` and `accuracy` '
                "in place of `h` and `steps`."
            )
        combinations.require_diagrams_fit(lattice, self.diagrams)
        U = self.initial_interaction
        combinations.require_mean_field(self.model_order, self.diagrams, self.hartree, U)
        combinations.require_order(lattice, has_field="order_field" in self.parameters)
        if traits_of(lattice).has_dipoles and self.hopping_factor != 1:
            raise InputError("hopping_factor does not go with dipoles. Give dipoles = false.")
        combinations.require_reservoir_fit(lattice, self.reservoir)
        if self.phonon:
            sources = ["a reservoir"] * bool(self.reservoir and self.reservoir.coupling)
            # With `order` it may be a weak probe, whose effect is judged during the run.
            sources += ["a pair field"] * (
                "order_field" in self.parameters and not self.model_order
            )
            is_half_filled = self.mu == 0 and self.filling in (None, form.orbitals)
            is_half_filled = is_half_filled and is_symmetric(self.reservoir)
            combinations.require_fixed_density(lattice, sources, is_half_filled)

    def _sampled_V(self) -> Array:
        return sampled_interaction(self.lattice, self.V)

    def _check_momenta(self) -> None:
        if not self.momentum_dependent:
            if self.V:
                raise InputError("V acts between sites, so it needs momentum_dependent = true.")
            return
        if self.h is not None:
            raise InputError(
                "momentum_dependent = true runs only to a given accuracy. Give `end` and "
                "`accuracy` in place of `h` and `steps`."
            )
        if isinstance(self.diagrams, IteratedPerturbation):
            raise InputError(
                '"ipt" solves a local problem, so it cannot be momentum_dependent. Take '
                '"second-born", "rpa", "gw" or "t-matrix".'
            )
        combinations.require_momenta_fit(self.lattice, self.diagrams, self.phonon, self.phonon_bath)
        object.__setattr__(self, "lattice", by_point_group(self.lattice, self.V))

    def _check_together(self) -> None:
        is_ramped = any(one.varies and not one.is_function for one in self.parameters.values())
        if callable(self.U) and self.ramp_time and not is_ramped:
            raise InputError(f"ramp_time = {self.ramp_time} has no effect if U is a function of t.")
        arguments.filling(self.filling, self.mu, traits_of(self.lattice).form.orbitals)
        of_steps = self._given("h", "memory", "tolerance", "passes", "ntau")
        of_steps += ["order"] * (self.order != MAX_ORDER)
        require_one_form(self._given("accuracy", "memory_time"), of_steps)
        if of_steps and self.h is None:
            raise InputError(f"`{of_steps[0]}` needs a step size `h`. {TWO_FORMS}")
        shortest = 2 * self.order + 1
        for name in ("memory", "ntau"):
            value = getattr(self, name)
            if value is not None and value < shortest:
                raise InputError(
                    f"{name} = {value} is too small for order {self.order}. Give at least "
                    f"2·order + 1 = {shortest}, or leave it out."
                )
        if self.passes is not None and self.tolerance is not None:
            raise InputError(
                f"passes = {self.passes} and tolerance = {self.tolerance} are both given; keep one."
            )
