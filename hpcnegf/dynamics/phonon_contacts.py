"""The self-energies of a phonon and of a phonon bath, step by step, and their energies.

With W = g D g, the coupling energy is Re tr ρ[Σ∗G] for both spins. If D is prescribed, the same
expression with ∂_t D in its place is the power that the bosons give off.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, trace
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.reservoir_contact import in_real_time
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.density import quadrature_of
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.free import PHONON_METRIC
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.spectrum import Spectrum
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.models.dos import Ohmic
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.phonons import PhononBath, Softening, migdal, polarisation
from hpcnegf.models.self_energy import System
from hpcnegf.models.spin import rearranged
from hpcnegf.numerics.distributions import BOSON


class Contact(ABC):
    """One that `is_alone` makes all of Σ, and needs no window for its share."""

    def __init__(self, name: str, system: System, g: TimeFunction, is_alone: bool) -> None:
        self._system, self._g, self._form = system, g, traits_of(system.lattice).form
        self._is_alone = is_alone
        self._sigma = system.sigma if is_alone else system.window(f"{name}_sigma")

    def __call__(self, G: Slice) -> Slice:
        sigma = self._migdal(G, self._propagator(G))
        if not self._is_alone:
            self._sigma[G.step] = sigma
        return sigma

    def coupling_energy(self, step: Step) -> Any:
        return self._traced(self._sigma, step).real

    @abstractmethod
    def observables(self, step: Step, coupling_energy: Any) -> dict[str, Any]: ...

    @abstractmethod
    def _propagator(self, G: Slice) -> Slice:
        """D = −i⟨T X X⟩, at the step of G."""

    def _migdal(self, G: Slice, D: Slice) -> Slice:
        return migdal(self._form, G, (self._g * D * self._g).hermitian())

    def _traced(self, sigma: TwoTimeFunction, step: Step) -> Any:
        return self._form.copies * trace(convolution_density_matrix(sigma, self._system.G, step))


class DressedPhonon(Contact):
    """It is solved for as the 2×2 function of (x, p), with X = √2 x."""

    def __init__(self, frequency: float, system: System, g: TimeFunction, is_alone: bool) -> None:
        super().__init__("holstein", system, g, is_alone)
        self._frequency, self._softening = frequency, Softening()
        self._D = system.window("holstein_mode", size=2, statistics=BOSON)
        self.polarisation = system.window("holstein_polarisation", size=2, statistics=BOSON)

    def observables(self, step: Step, coupling_energy: Any) -> dict[str, Any]:
        rho = self._D[step].density_matrix()
        return {
            "phonon_variance": 2 * rho[..., 0, 0].real,
            "phonon_energy": self._frequency * trace(rho).real / 2,
            "phonon_coupling_energy": coupling_energy,
        }

    def _propagator(self, G: Slice) -> Slice:
        Pi = (self._g * polarisation(self._form, G) * self._g).hermitian()
        if G.step is MATSUBARA:
            static = axis_of(G.grid).weigh(Pi.matsubara).sum().real
            Pi = self._softening.factor(float(-2 * static / self._frequency)) * Pi
        self.polarisation[G.step] = rearranged(Pi, lambda x: x * [[2, 0], [0, 0]])
        dyson(self._D, self._frequency, self.polarisation, G.step, metric=PHONON_METRIC)
        return rearranged(self._D[G.step], lambda x: 2 * x[..., :1, :1])


class _ThermalBosons(Contact):
    """At another `beta` than that of the initial state, they are attached at t = 0."""

    def __init__(
        self, name: str, beta: float, system: System, g: TimeFunction, is_alone: bool
    ) -> None:
        super().__init__(name, system, g, is_alone)
        self._moment = system.window(f"{name}_moment")  # Σ with i∂_t D in place of D
        self._beta, self._longest_lag = beta, -1.0

    @abstractmethod
    def _levels(self, duration: float) -> tuple[Array, Array]:
        """Energies and weights that stand for the spectrum of X at lags up to the duration."""

    def _propagator(self, G: Slice) -> Slice:
        store = store_of(self._moment)
        if store.longest_lag != self._longest_lag:
            self._longest_lag = store.longest_lag
            energies, weights = self._levels(self._longest_lag)
            self._spectra = [
                Spectrum(store, energies, factors[:, None, None], self._beta, BOSON)
                for factors in (weights, energies * weights)
            ]
        D, moment = (spectrum[G.step] for spectrum in self._spectra)
        if self._beta != G.grid.beta:
            D, moment = in_real_time(D), in_real_time(moment)
        self._moment[G.step] = self._migdal(G, moment)
        return D

    def _power(self, step: Step) -> Any:
        return self._traced(self._moment, step).imag


class ThermalPhonon(_ThermalBosons):
    def __init__(self, frequency: float, system: System, g: TimeFunction, is_alone: bool) -> None:
        super().__init__("holstein", axis_of(system.grid).beta, system, g, is_alone)
        self._frequency = frequency

    def observables(self, step: Step, coupling_energy: Any) -> dict[str, Any]:
        variance = np.ones_like(coupling_energy) / np.tanh(self._beta * self._frequency / 2)
        return {
            "phonon_variance": variance,
            "phonon_energy": self._frequency * variance / 2,
            "phonon_coupling_energy": coupling_energy,
            "phonon_power": self._power(step),
        }

    def _levels(self, duration: float) -> tuple[Array, Array]:
        signs = np.array([1.0, -1.0])
        return self._frequency * signs, signs


class OhmicBath(_ThermalBosons):
    def __init__(self, bath: PhononBath, system: System, is_alone: bool) -> None:
        g = TimeFunction(system.grid, bath.coupling)
        super().__init__("ohmic", bath.beta or axis_of(system.grid).beta, system, g, is_alone)
        self._spectrum = Ohmic(bath.cutoff)

    def observables(self, step: Step, coupling_energy: Any) -> dict[str, Any]:
        return {"phonon_bath_energy": coupling_energy, "phonon_bath_power": self._power(step)}

    def _levels(self, duration: float) -> tuple[Array, Array]:
        energies, weights = quadrature_of(
            self._spectrum, beta=self._beta, mu=0.0, max_time=duration
        )
        return energies, 2 * weights


def contacts_of(problem: Problem, system: System) -> list[Contact]:
    phonon, bath = problem.phonon, problem.phonon_bath
    is_alone = problem.has_only_phonons and not (phonon and bath)
    found: list[Contact] = []
    if phonon:
        kind = DressedPhonon if phonon.dressed else ThermalPhonon
        g = problem.parameters["phonon_coupling"].on(system.grid)
        found.append(kind(phonon.frequency, system, g, is_alone))
    if bath:
        found.append(OhmicBath(bath, system, is_alone))
    return found
