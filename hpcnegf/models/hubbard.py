"""The built-in self-energies of the Hubbard model. Each serves with and without momenta."""

from collections.abc import Callable, Sequence

from hpcnegf.arrays import Array, trace
from hpcnegf.errors import InputError, InstabilityWarning, warn_of_doubt
from hpcnegf.greens.convolution import convolve
from hpcnegf.greens.diagrams import S, particle_hole, particle_particle
from hpcnegf.greens.equations import dyson, vie2
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.matsubara import static_gain
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.impurity.nca import NCA
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.self_energy import (
    SUSCEPTIBILITY,
    PlainFunction,
    SelfEnergy,
    System,
    has_momenta,
    name_of,
    on_site_terms,
)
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


class Ladder(SelfEnergy):
    """The base of those that sum a bubble χ₀ to all orders: χ = χ₀ + χ₀∗v∗χ."""

    is_conserving = True

    def setup(self, system: System) -> None:
        self._is_local = not has_momenta(system)
        self._bare = system.window("bare", statistics=BOSON)
        self._kernel = system.window("kernel", statistics=BOSON)
        self._chi = system.window(
            "screened" if self._is_local else SUSCEPTIBILITY, statistics=BOSON
        )

    @classmethod
    def bubble(cls, G: S) -> S:
        """χ₀."""
        raise NotImplementedError

    def _summed(self, G: Slice, v: TimeFunction) -> Slice:
        step, bare = G.step, self.bubble(G)
        self._bare[step] = bare
        self._kernel[step] = kernel = -bare * v
        vie2(self._chi, self._kernel, self._bare, step)
        if step is MATSUBARA and self._is_local and static_gain(bare.grid, kernel.matsubara) >= 1:
            warn_of_doubt(
                f"The thermal state is unstable: the local χ of {name_of(self)} has diverged, "
                "since U times its static bubble exceeds 1. Lower beta or |U|.",
                InstabilityWarning,
            )
        return self._chi[step]


class RandomPhase(Ladder):
    """Second-Born with the screened χ in place of χ₀, and v = U + V(q) in place of U."""

    _name = "rpa"
    _spins = 1

    def setup(self, system: System) -> None:
        super().setup(system)
        self._V = system.potential() if has_momenta(system) else None

    @classmethod
    def bubble(cls, G: S) -> S:
        return -cls._spins * particle_hole(G, G)

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        v = U if self._V is None else U + self._V
        chi = self._summed(G, v)
        return particle_particle(G, v * chi * v)

    def correlated_pairs(self, step: Step) -> Array:
        """⟨n↑n↓⟩ − ⟨n↑⟩⟨n↓⟩, summed over the orbitals."""
        return trace((self._chi[step] - self._bare[step]).density_matrix()).real / self._spins


class GW(RandomPhase):
    """Both spins screen, so χ₀ has a factor 2."""

    _name = "gw"
    _spins = 2


class TMatrix(Ladder):
    """Σ = −i UχU · G(t′, t), with the ladder χ of the pair bubble χ₀ = i G(t, t′)²."""

    _name = "t-matrix"

    @classmethod
    def bubble(cls, G: S) -> S:
        return particle_particle(G, G)

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        return -particle_hole(U * self._summed(G, U) * U, G)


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
    name_of(kind()): kind
    for kind in (SecondBorn, RandomPhase, IteratedPerturbation, GW, TMatrix, MeanField, NCA)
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
    if len(terms) > 1 and any(isinstance(term, NCA) for term in terms):
        raise InputError(
            'self_energy lists "nca", which gives G itself and no Σ to add to. Give it alone, and '
            "put further local terms into `NCA(hamiltonian)`."
        )
    built_in = [term for term in terms if hubbard_term(term)]
    if len(built_in) > 1:
        raise InputError(
            f"self_energy lists {name_of(built_in[0])!r} and {name_of(built_in[1])!r}, which "
            "would count the diagrams of U twice. Keep one."
        )
    return Sum(terms, next(iter(built_in), None)) if len(terms) > 1 else terms[0]
