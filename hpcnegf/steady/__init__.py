"""Nonequilibrium steady states: functions of t − t′ alone, solved by Fourier transforms.

A SteadyFunction is a slice, so `hpcnegf.particle_hole`, `hpcnegf.particle_particle`,
`hpcnegf.distance` and a self-energy f(G, U) written for time propagation apply to it.
"""

from hpcnegf.namespace import lazy

_PUBLIC = {
    "api.steady": ["anderson", "dmft"],
    "numerics.fft": ["set_fft_effort"],
    "schemes.steady.bath": ["Bath"],
    "schemes.steady.dyson": ["convolution_density_matrix", "convolve", "dyson", "vie2"],
    "schemes.steady.equilibrium": ["equilibrium", "impose_equilibrium"],
    "schemes.steady.function": ["SteadyFunction", "distance_norm2"],
    "schemes.steady.grid": ["SteadyGrid", "fft_to_frequency", "fft_to_time"],
    "steady.model": ["SteadyState"],
}
__all__, __getattr__, __dir__ = lazy(__name__, _PUBLIC)
