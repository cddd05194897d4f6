"""A reservoir's self-energy, step by step, and what flows through it."""

import numpy as np

from hpcnegf.arrays import Array, trace
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.density import quadrature_of
from hpcnegf.greens.grid import Step, axis_of
from hpcnegf.greens.scheme import Scheme
from hpcnegf.greens.slice import Slice, like, parts_of
from hpcnegf.greens.spectrum import Spectrum
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.reservoir import Reservoir, band_of, bands_in, is_thermal
from hpcnegf.models.self_energy import System
from hpcnegf.numerics.distributions import FERMION


class ReservoirContact:
    def __init__(self, reservoir: Reservoir, system: System, scheme: Scheme) -> None:
        self._system, size = system, system.lattice.size
        self.sigma = scheme.new_function(size, FERMION)
        # The same with each level weighted by its energy, that is i∂_t Σ.
        self._moment = scheme.new_function(size, FERMION)
        self.windows = {"reservoir/sigma": self.sigma, "reservoir/moment": self._moment}
        self._reservoir, self._beta = reservoir, reservoir.beta or axis_of(system.grid).beta
        self._is_in_initial_state = is_thermal(reservoir, axis_of(system.grid).beta)
        self._longest_lag = -1.0

    def open_step(self, step: Step) -> None:
        if (longest_lag := store_of(self.sigma).longest_lag) != self._longest_lag:
            self._longest_lag, self._spectra = longest_lag, self._levels(longest_lag)
        for window, spectrum in self._spectra:
            window[step] = (
                spectrum[step] if self._is_in_initial_state else in_real_time(spectrum[step])
            )

    def flows(self, step: Step) -> dict[str, Array]:
        """Per site, for both spins. The power changes the total plus the coupling energy."""
        form = traits_of(self._system.lattice).form
        direct, moment = (
            2 * form.copies * convolution_density_matrix(window, self._system.G, step)
            for window in (self.sigma, self._moment)
        )
        inflow = trace(form.charge * direct).imag
        return {
            "reservoir_inflow": inflow,
            "reservoir_power": trace(moment).imag + self._system.mu * inflow,
            "reservoir_energy": trace(direct).real,
        }

    def _levels(self, duration: float) -> list[tuple[TwoTimeFunction, Spectrum]]:
        """As many as it takes to stand for the band at lags up to the duration."""
        reservoir, beta = self._reservoir, self._beta
        bands = []
        for center, edge in bands_in(reservoir):
            band = band_of(reservoir, center)
            energies, shares = quadrature_of(band, beta=beta, mu=edge, max_time=duration)
            bands.append([energies, shares, np.full_like(energies, edge)])
        energies, shares, edges = np.hstack(bands)
        weights = reservoir.coupling**2 * shares[:, None, None] * np.eye(self.sigma.size)
        return [
            (window, Spectrum(store_of(window), energies, factor * weights, beta, edge=edges))
            for window, factor in ((self.sigma, 1.0), (self._moment, energies[:, None, None]))
        ]


def in_real_time(values: Slice) -> Slice:
    kept = ("retarded", "lesser")
    return like(values, {n: p if n in kept else 0 * p for n, p in parts_of(values).items()})
