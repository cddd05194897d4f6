"""Nonequilibrium steady states: functions of t − t′ alone, solved by Fourier transforms.

A SteadyFunction is a slice, so `hpcnegf.particle_hole`, `hpcnegf.particle_particle`,
`hpcnegf.distance` and a self-energy f(G, U) written for time propagation apply to it.
"""

from hpcnegf.greens.steady import SteadyFunction, distance_norm2
from hpcnegf.greens.steady_grid import SteadyGrid, fft_to_frequency, fft_to_time
from hpcnegf.models.baths import Bath
from hpcnegf.numerics.fft import set_fft_effort
from hpcnegf.simulation.steady.anderson import anderson
from hpcnegf.simulation.steady.dmft import dmft
from hpcnegf.simulation.steady.model import SteadyState
from hpcnegf.solvers.steady_dyson import convolution_density_matrix, convolve, dyson, vie2
from hpcnegf.solvers.steady_equilibrium import equilibrium, impose_equilibrium

__all__ = [
    "Bath",
    "SteadyFunction",
    "SteadyGrid",
    "SteadyState",
    "anderson",
    "convolution_density_matrix",
    "convolve",
    "distance_norm2",
    "dmft",
    "dyson",
    "equilibrium",
    "fft_to_frequency",
    "fft_to_time",
    "impose_equilibrium",
    "set_fft_effort",
    "vie2",
]
