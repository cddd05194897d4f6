"""The built-in self-energies of the Hubbard model. They use only the public library."""

from collections.abc import Callable

from hpcnegf.errors import InputError
from hpcnegf.greens.convolution import convolve
from hpcnegf.greens.diagrams import S, particle_hole, particle_particle
from hpcnegf.greens.equations import dyson, vie2
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.self_energy import PlainFunction, SelfEnergy, System, name_of
from hpcnegf.numerics.distributions import BOSON


def second_born(G: S, U: TimeFunction | float) -> S:
    """Σ = i G · U χ₀ U, with χ₀ = −i G(t, t′) G(t′, t)."""
    return -particle_particle(G, U * particle_hole(G, G) * U)


class SecondBorn(SelfEnergy):
    is_conserving = True
    _name = "second-born"

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        return second_born(G, U)


class RandomPhase(SelfEnergy):
    """Second-Born with the screened χ = χ₀ + χ₀∗U∗χ."""

    is_conserving = True
    _name = "rpa"

    def setup(self, system: System) -> None:
        self._bare = system.window("bare", statistics=BOSON)
        self._kernel = system.window("kernel", statistics=BOSON)
        self._screened = system.window("screened", statistics=BOSON)

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        chi = -particle_hole(G, G)
        self._bare[G.step] = chi
        self._kernel[G.step] = -chi * U
        vie2(self._screened, self._kernel, self._bare, G.step)
        return particle_particle(G, U * self._screened[G.step] * U)


class IteratedPerturbation(SelfEnergy):
    """Second-Born of the Weiss field 𝒢."""

    _name = "ipt"

    def setup(self, system: System) -> None:
        self._system = system
        self._weiss = system.window("weiss")
        self._kernel = system.window("kernel")

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        system, step = self._system, G.step
        if system.lattice.is_closed_form:
            self._kernel[step] = system.hybridisation(G)
            dyson(self._weiss, system.mean_field, self._kernel, step, mu=system.mu)
        else:  # 𝒢⁻¹ = G⁻¹ + Σ. How far G has decayed is judged once, for the whole run.
            self._kernel[step] = convolve(system.G, system.sigma, step, check=False)
            vie2(self._weiss, self._kernel, system.G, step)
        return second_born(self._weiss[step], U)


BUILT_IN: dict[str, type[SelfEnergy]] = {
    name_of(kind()): kind for kind in (SecondBorn, RandomPhase, IteratedPerturbation)
}

SelfEnergyLike = str | SelfEnergy | type[SelfEnergy] | Callable[[Slice, TimeFunction], Slice]


def as_self_energy(choice: SelfEnergyLike) -> SelfEnergy:
    if isinstance(choice, SelfEnergy):
        return choice
    if isinstance(choice, str) and choice in BUILT_IN:
        return BUILT_IN[choice]()
    if choice is second_born:
        return SecondBorn()
    if isinstance(choice, type) and issubclass(choice, SelfEnergy):
        return choice()
    if callable(choice) and not isinstance(choice, type):
        return PlainFunction(choice)
    raise InputError(
        f"self_energy = {choice!r} is not known. Give one of {', '.join(map(repr, BUILT_IN))}, "
        "a function f(G, U) or a SelfEnergy."
    )
