"""Nonequilibrium Green's functions on the full contour, a moving window and in the steady state.

The public interface is `__all__` here, in `hpcnegf.steady` and in `hpcnegf.nessi`; all other
modules are private. Each name is imported on first use, since hundreds of ranks load the package at
once from a shared disk.
"""

from hpcnegf.namespace import lazy

__version__ = "0.1.0"

_PUBLIC = {
    "api.results": ["Results"],
    "api.scan": ["scan"],
    "api.simulation": ["Simulation"],
    "api.triqs": ["from_triqs", "to_triqs"],
    "dynamics.spectra": ["Spectra"],
    "errors": ["AccuracyWarning", "ConvergenceError", "InputError", "RegimeWarning", "RunError"],
    "greens.density": ["DensityOfStates"],
    "greens.convolution": ["convolution_density_matrix", "convolve"],
    "greens.diagrams": ["particle_hole", "particle_particle"],
    "greens.equations": ["dyson", "extrapolate", "vie2"],
    "greens.free": ["PHONON_METRIC", "set_equilibrium", "set_free", "set_phonon"],
    "greens.grid": ["MATSUBARA"],
    "greens.slice": ["Slice", "distance"],
    "greens.time_function": ["TimeFunction"],
    "inputs.wannier90.folder": ["read_wannier90"],
    "models.dos": ["Box", "Gaussian", "Ohmic", "Semicircle", "Tabulated"],
    "models.fields": ["DCField", "Field", "GaussianPulse", "Kick", "TabulatedField"],
    "models.impurity.fock": ["FockSpace"],
    "models.impurity.nca": ["NCA"],
    "models.laser": ["LaserPulse"],
    "models.lattice": ["Lattice"],
    "models.phonons": ["Phonon", "PhononBath"],
    "models.reservoir": ["Reservoir"],
    "models.self_energy": ["SelfEnergy", "System"],
    "models.spin": ["second_born"],
    "models.tight_binding": ["TightBinding"],
    "numerics.distributions": ["BOSON", "FERMION"],
    "runs.evolution": ["Evolution", "State"],
    "runs.stopping": ["Stopped"],
    "schemes.multistep.functions": ["ContourFunction", "Window"],
    "schemes.multistep.grid": ["Grid"],
}
__all__, __getattr__, __dir__ = lazy(__name__, _PUBLIC, ("nessi", "steady"))
