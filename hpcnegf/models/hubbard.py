"""The built-in self-energies of the Hubbard model. They use only the public library."""

from collections.abc import Callable, Sequence

from hpcnegf.errors import InputError
from hpcnegf.greens.convolution import convolve
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.equations import dyson, vie2
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.self_energy import PlainFunction, SelfEnergy, System, name_of, on_site_terms
from hpcnegf.models.spin import second_born
from hpcnegf.models.sums import Sum, terms_of
from hpcnegf.numerics.distributions import BOSON


class MeanField(SelfEnergy):
    """Nothing beyond the first order in U."""

    is_conserving = True
    _name = "mean-field"


class SecondBorn(SelfEnergy):
    is_conserving = True
    _name = "second-born"

    def setup(self, system: System) -> None:
        self._form = traits_of(system.lattice).form

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        return self._form.second_born(G, U)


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
            levels, mu = on_site_terms(system)
            dyson(self._weiss, levels, self._kernel, step, mu=mu())
        else:  # 𝒢⁻¹ = G⁻¹ + Σ. How far G has decayed is judged once, for the whole run.
            self._kernel[step] = convolve(system.G, system.sigma, step, check=False)
            vie2(self._weiss, self._kernel, system.G, step)
        return traits_of(system.lattice).form.second_born(self._weiss[step], U)


BUILT_IN: dict[str, type[SelfEnergy]] = {
    name_of(kind()): kind for kind in (SecondBorn, RandomPhase, IteratedPerturbation, MeanField)
}

_Term = str | SelfEnergy | type[SelfEnergy] | Callable[[Slice, TimeFunction], Slice]
SelfEnergyLike = _Term | Sequence[_Term]


def hubbard_term(self_energy: SelfEnergy) -> SelfEnergy | None:
    """The built-in self-energy that this is or holds."""
    if isinstance(self_energy, Sum):
        return self_energy.hubbard
    return self_energy if type(self_energy) in BUILT_IN.values() else None


def as_self_energy(choice: SelfEnergyLike) -> SelfEnergy:
    if isinstance(choice, SelfEnergy):
        return choice
    if isinstance(choice, str) and choice in BUILT_IN:
        return BUILT_IN[choice]()
    if isinstance(choice, list | tuple) and choice:
        return _sum_of([as_self_energy(term) for term in choice])
    if choice is second_born:
        return SecondBorn()
    if isinstance(choice, type) and issubclass(choice, SelfEnergy):
        return choice()
    if callable(choice) and not isinstance(choice, type):
        return PlainFunction(choice)
    raise InputError(
        f"self_energy = {choice!r} is not known. Give one of {', '.join(map(repr, BUILT_IN))}, "
        "a function f(G, U) or a SelfEnergy; or a list of such."
    )


def _sum_of(terms: list[SelfEnergy]) -> SelfEnergy:
    terms = [each for term in terms for each in terms_of(term)]
    built_in = [term for term in terms if hubbard_term(term)]
    if len(built_in) > 1:
        raise InputError(
            f"self_energy lists {name_of(built_in[0])!r} and {name_of(built_in[1])!r}, which "
            "would count the diagrams of U twice. Keep one."
        )
    return Sum(terms, next(iter(built_in), None)) if len(terms) > 1 else terms[0]
