"""A reservoir's self-energy, step by step, and what flows through it."""

import numpy as np

from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.grid import Step, axis_of
from hpcnegf.greens.slice import Slice, like, parts_of
from hpcnegf.greens.spectrum import Spectrum
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import System


class ReservoirContact:
    def __init__(self, reservoir: Reservoir, system: System) -> None:
        self._system = system
        self._sigma = system._reservoir = system._new_window()
        # The same with each level weighted by its energy, that is i∂_t Σ.
        self._moment = system._new_window()
        self.windows = {"reservoir/sigma": self._sigma, "reservoir/moment": self._moment}
        beta = reservoir.beta or axis_of(system.grid).beta
        self._is_in_initial_state = beta == system.grid.beta
        duration = system.grid.h * self._sigma.memory
        energies, shares = reservoir._dos._quadrature(beta=beta, mu=0.0, max_time=duration)
        weights = reservoir.coupling**2 * shares[:, None, None] * np.eye(system.lattice.size)
        self._spectra = [
            (self._sigma, Spectrum(store_of(self._sigma), energies, weights, beta)),
            (
                self._moment,
                Spectrum(store_of(self._moment), energies, energies[:, None, None] * weights, beta),
            ),
        ]

    def open_step(self, step: Step) -> None:
        for window, spectrum in self._spectra:
            window[step] = (
                spectrum[step] if self._is_in_initial_state else _real_time(spectrum[step])
            )

    def flows(self, step: int) -> dict[str, float]:
        """Per site, for both spins. The power changes the total plus the coupling energy."""
        direct, moment = (
            convolution_density_matrix(window, self._system.G, step).trace()
            for window in (self._sigma, self._moment)
        )
        inflow = 4 * direct.imag
        return {
            "reservoir_inflow": inflow,
            "reservoir_power": 4 * moment.imag + self._system.mu * inflow,
            "reservoir_energy": 4 * direct.real,
        }


def _real_time(values: Slice) -> Slice:
    kept = ("retarded", "lesser")
    return like(values, {n: p if n in kept else 0 * p for n, p in parts_of(values).items()})
