"""A phonon and a phonon bath in a steady state, where D = −i⟨T X X⟩ is algebraic in frequency."""

from dataclasses import replace

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.slice import like, parts_of
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.parameter import at_zero
from hpcnegf.models.phonons import Softening, migdal, polarisation
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.schemes.steady.accuracy import Assessment, assess_decay
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, from_window, in_window
from hpcnegf.schemes.steady.function import SteadyFunction, spectra_of
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of
from hpcnegf.steady.problem import SteadyProblem
from hpcnegf.steady.smoothing import NONE, Dampings

_LOST_WEIGHT = 1e-4
_EXPLICIT_TERMS = 20


class SteadyPhonons:
    def __init__(self, problem: SteadyProblem) -> None:
        self._form, self._grid = traits_of(problem.lattice).form, problem.grid
        self._phonon = phonon = problem.phonon
        self._g = at_zero(phonon.coupling) if phonon else 0.0
        self._is_dressed = bool(phonon and phonon.dressed and self._g)
        self._softening = Softening()
        self.dampings: Dampings = NONE
        self._beta = problem.equilibrium[0] if problem.equilibrium else problem.beta
        self._free = self._of_bath = None
        if phonon:
            self._free = _free(problem.grid, phonon.frequency, self._beta)
        if bath := problem.phonon_bath:
            D = _ohmic(problem.grid, bath.cutoff, bath.beta or problem.beta)
            self._of_bath = bath.coupling**2 * D

    def added_to(self, sigma: SteadyFunction, G: SteadyFunction) -> SteadyFunction:
        """For the next iteration."""
        if self._phonon:
            sigma = sigma + migdal(self._form, G, self._g**2 * self._mode(G, self._softening))
        return sigma if self._of_bath is None else sigma + migdal(self._form, G, self._of_bath)

    def observables(self, G: SteadyFunction) -> dict[str, float]:
        found = {}
        if self._phonon:
            D, frequency = self._mode(G), self._phonon.frequency
            variance = of_momentum = float(D.density_matrix().real.item())
            if self._is_dressed:
                of_momentum = self._moment(1j * spectra_of(D).lesser, 2) / frequency**2
            found["phonon_variance"] = variance
            found["phonon_energy"] = frequency * (variance + of_momentum) / 4
            found["phonon_coupling_energy"] = self._coupling_energy(G, self._g**2 * D)
        if self._of_bath is not None:
            found["phonon_bath_energy"] = self._coupling_energy(G, self._of_bath)
        return found

    def tail(self, G: SteadyFunction) -> float:
        """What a dressed phonon has left at the end of the grid."""
        return assess_decay(self._mode(G)).tail if self._is_dressed else 0.0

    def judged(self, found: Assessment, G: SteadyFunction) -> Assessment:
        """With the doubts of a dressed phonon, whose line may be narrower than those of G."""
        if not (self._is_dressed and self._phonon):
            return found
        D = self._mode(G)
        if self.dampings is NONE:
            found = found.worst(assess_decay(D))
        lost = abs(self._moment(1j * spectra_of(D).difference, 1) / self._phonon.frequency / 2 - 1)
        if lost <= _LOST_WEIGHT:
            return found
        complaint = (
            f"The phonon misses its sum rule by {lost:.2g}: the grid does not resolve its line, "
            "which electrons cannot damp inside a gap. Take a longer grid, or dressed = false."
        )
        return replace(found, complaints=(*found.complaints, complaint))

    def _mode(self, G: SteadyFunction, softening: Softening | None = None) -> SteadyFunction:
        assert self._phonon
        assert self._free is not None
        if not self._is_dressed:
            return self._free
        Pi, frequency = self._g**2 * polarisation(self._form, G), self._phonon.frequency
        (retarded, lesser), omega = in_window(Pi), fourier_of(self._grid).window_omega
        static = retarded[np.abs(omega).argmin()].real.item()
        factor = softening.factor(-2 * static / frequency) if softening else 1.0

        def solved(z: Array, Pi: Array) -> Array:
            return 1 / ((z[:, None, None] ** 2 - frequency**2) / (2 * frequency) - factor * Pi)

        if self.dampings is NONE:
            D = solved(omega, retarded)
            return from_window(Pi, D, np.abs(D) ** 2 * factor * lesser)
        # A soft mode has most of its inertia from Π, so that has to be damped too.
        terms = [c * solved(omega + 1j * eta, _above_axis(Pi, eta)) for c, eta in self.dampings]
        D = np.sum(terms, axis=0)
        return from_window(Pi, D, _thermally_occupied(D - D.conj(), omega, self._beta))

    def _moment(self, spectrum: Array, power: int) -> float:
        """∫ dω/2π ω^power times the spectrum."""
        grid, fourier = self._grid, fourier_of(self._grid)
        total = fourier.window_omega**power @ spectrum[fourier.window, 0, 0].real
        return float(total / (grid.size * grid.h))

    def _coupling_energy(self, G: SteadyFunction, W: SteadyFunction) -> float:
        rho = convolution_density_matrix(migdal(self._form, G, W), G)
        return float(self._form.copies * rho.trace().real)


def _above_axis(function: SteadyFunction, eta: float) -> Array:
    """The retarded component at ω + iη."""
    decay = np.exp(-eta * function.grid.times)[:, None, None]
    return in_window(like(function, {name: decay * x for name, x in parts_of(function).items()}))[0]


def _thermally_occupied(spectrum: Array, omega: Array, beta: float) -> Array:
    """Times the Bose function, whose pole the odd spectrum cancels."""
    zero = np.abs(omega).argmin()
    with np.errstate(over="ignore", divide="ignore"):
        bose = 1 / np.expm1(beta * omega)
    bose[zero] = 0
    lesser = bose[:, None, None] * spectrum
    slopes = [(spectrum[zero + n] - spectrum[zero - n]) / (2 * omega[zero + n]) for n in (1, 2)]
    lesser[zero] = (4 * slopes[0] - slopes[1]) / (3 * beta)
    return lesser


def _of_correlation(grid: SteadyGrid, correlation: Array) -> SteadyFunction:
    """From ⟨X(t) X(0)⟩."""
    return SteadyFunction(grid, 2 * correlation.imag, -1j * correlation.conj(), statistics=BOSON)


def _free(grid: SteadyGrid, frequency: float, beta: float) -> SteadyFunction:
    phase = frequency * grid.times
    return _of_correlation(grid, np.cos(phase) / np.tanh(beta * frequency / 2) - 1j * np.sin(phase))


def _ohmic(grid: SteadyGrid, cutoff: float, beta: float) -> SteadyFunction:
    """The Bose function is a geometric series, and each of its terms can be integrated."""
    z = (1 / cutoff + 1j * grid.times) / beta
    return _of_correlation(grid, (1 / z**2 + 2 * _trigamma(z + 1).real) / (beta * cutoff) ** 2)


def _trigamma(z: Array) -> Array:
    """Σ_n 1/(z + n)², with its tail by the formula of Euler and Maclaurin."""
    w = 1 / (z + _EXPLICIT_TERMS)
    tail = w + w**2 / 2 + w**3 / 6 - w**5 / 30 + w**7 / 42 - w**9 / 30
    return tail + sum(1 / (z + n) ** 2 for n in range(_EXPLICIT_TERMS))
