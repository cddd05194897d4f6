"""Nonequilibrium Green's functions on the full contour, a moving window and in the steady state.

The public interface is `__all__` here, in `hpcnegf.steady` and in `hpcnegf.nessi`; all other
modules are private. Each name is imported on first use, since hundreds of ranks load the package at
once from a shared disk.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "analysis.results": ["Results"],
    "errors": ["AccuracyWarning", "ConvergenceError", "InputError", "RunError"],
    "greens.contour": ["ContourFunction"],
    "greens.diagrams": ["particle_hole", "particle_particle"],
    "greens.grid": ["MATSUBARA", "Grid"],
    "greens.slice": ["Slice", "distance"],
    "greens.time_function": ["TimeFunction"],
    "greens.window": ["Window"],
    "models.dos": ["Box", "DensityOfStates", "Gaussian", "Ohmic", "Semicircle", "Tabulated"],
    "models.fields": ["DCField", "Field", "GaussianPulse", "TabulatedField"],
    "models.lattice": ["Lattice"],
    "models.reservoir": ["Reservoir"],
    "models.self_energy": ["SelfEnergy", "System"],
    "models.self_energy_hubbard": ["second_born"],
    "numerics.distributions": ["BOSON", "FERMION"],
    "simulation.running.stopping": ["Stopped"],
    "simulation.simulation": ["Simulation"],
    "simulation.spectra": ["Spectra"],
    "solvers.convolution": ["convolution_density_matrix", "convolve"],
    "solvers.dyson": ["dyson", "vie2"],
    "solvers.extrapolation": ["extrapolate"],
    "solvers.free": ["PHONON_METRIC", "set_equilibrium", "set_free", "set_phonon"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
_NAMESPACES = ["nessi", "steady"]

__all__ = sorted([*_MODULE_OF, *_NAMESPACES])


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"hpcnegf.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hpcnegf' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"hpcnegf.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
