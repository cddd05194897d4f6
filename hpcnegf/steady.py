"""Nonequilibrium steady states: functions of t − t′ alone, solved by Fourier transforms.

A SteadyFunction is a slice, so `hpcnegf.particle_hole`, `hpcnegf.particle_particle`,
`hpcnegf.distance` and a self-energy f(G, U) written for time propagation apply to it.
"""

from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.greens.steady import SteadyFunction, distance_norm2
from hpcnegf.greens.steady_grid import SteadyGrid
from hpcnegf.models.baths import Bath
from hpcnegf.numerics import fft as _fft
from hpcnegf.numerics.fft import set_fft_effort
from hpcnegf.parallel import threads as _threads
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


def fft_to_frequency(values: ArrayLike) -> Array:
    """The plain sum Σ_n values[n] exp(+2πi nq/N) along the first axis."""
    return _fft.transformed(values, _fft.TO_FREQUENCY, _threads.budget())


def fft_to_time(values: ArrayLike) -> Array:
    """The plain sum Σ_q values[q] exp(−2πi nq/N) along the first axis, with no factor 1/N."""
    return _fft.transformed(values, _fft.TO_TIME, _threads.budget())
