"""What the datasets of results.h5 are: their names in words, their axes and their units."""

from collections.abc import Iterable
from typing import NamedTuple


class Label(NamedTuple):
    """`axes` leaves out that of the bias. "k" is the propagated points, and "?" may be absent."""

    meaning: str
    unit: str = "1"
    axes: str = "time"


_MATRIX = "orbital? orbital_2?"
_BY_K = "occupation_time k"

LABELS = {
    "mu": Label("chemical potential", "energy", ""),
    "observables/time": Label("time", "time"),
    "observables/occupation_time": Label("time", "time", "occupation_time"),
    "observables/bias": Label("bias", "energy", ""),
    "observables/mu": Label("chemical potential", "energy"),
    "observables/U": Label("interaction", "energy"),
    "observables/density": Label("density"),
    "observables/density_matrix": Label("density matrix", axes=f"time {_MATRIX}"),
    "observables/double_occupancy": Label("double occupancy"),
    "observables/state_probabilities": Label("probability of a local state", axes="time state"),
    "observables/occupation": Label("occupation", axes=f"{_BY_K} orbital?"),
    "observables/band_occupation": Label("occupation of a band", axes=f"{_BY_K} band"),
    "observables/band_population": Label("population of a band", axes="occupation_time band"),
    "observables/structure_factor": Label("structure factor", axes=f"{_BY_K} {_MATRIX}"),
    "observables/order_parameter": Label("order parameter"),
    "observables/order_field": Label("order field", "energy"),
    "observables/hopping_factor": Label("hopping factor"),
    "observables/phonon_coupling": Label("phonon coupling", "energy"),
    "observables/phonon_variance": Label("phonon variance"),
    "observables/energy_shares": Label("energy of each self-energy", "energy", "time term"),
    "observables/current": Label("current", "current", "time direction?"),
    "observables/current_right": Label("current to the right", "current"),
    "observables/peierls_current": Label("Peierls current", "current", "time direction"),
    "observables/vector_potential": Label("vector potential", "momentum", "time direction"),
    "observables/electric_field": Label("electric field", "field", "time direction"),
    "observables/polarisation": Label("polarisation", "dipole", "time direction"),
    "observables/reservoir_inflow": Label("inflow from the reservoir", "rate"),
    **{
        f"observables/{part}_energy": Label(f"{part} energy".replace("_", " "), "energy")
        for part in (
            *("total", "kinetic", "interaction", "absorbed", "neighbour", "order_field"),
            *("reservoir", "phonon", "phonon_coupling", "phonon_bath", "dipole", "subtracted"),
        )
    },
    **{
        f"observables/{part}_power": Label(f"{part} power".replace("_", " "), "power")
        for part in ("reservoir", "phonon", "phonon_bath")
    },
    "trust/energy_drift": Label("energy drift", "energy"),
    "trust/density_drift": Label("density drift"),
    "trust/kernel_tail": Label("kernel at the cut-off"),
    "trust/error_estimate": Label("estimated error"),
    "trust/memory_time": Label("memory in use", "time"),
    "trust/panel_edges": Label("edges of the panels", "time", "edge"),
    "trust/lag": Label("lag", "time", "lag"),
    **{
        f"trust/{function}_{part}": Label(f"modulus of the {part} {symbol}", unit, "lag")
        for function, symbol, unit in (("green", "G", "1"), ("self_energy", "Σ", "energy squared"))
        for part in ("retarded", "lesser")
    },
    "spectra/time": Label("time", "time", "spectra_time"),
    "spectra/omega": Label("frequency", "energy", "omega"),
    "spectra/spectral": Label("spectral function", "density", "spectra_time omega"),
    "spectra/occupied": Label("occupied spectrum", "density", "spectra_time omega"),
    "spectra/distribution": Label("distribution", axes="omega"),
    "spectra/photoemission": Label("photoemission", "density", "spectra_time k omega"),
    "spectra/momentum_shift": Label("mean vector potential", "momentum", "spectra_time direction"),
    **{
        f"spectra/{cut}/{name}": Label(meaning, unit, axes.format(k=k, omega=omega))
        for cut, k, omega in (("path", "path", "omega"), ("map", "map_x map_y", "map_omega"))
        for name, meaning, unit, axes in (
            ("omega", "frequency", "energy", "{omega}"),
            ("momenta", "reduced momentum", "1", "{k} direction"),
            ("bands", "band energy from μ", "energy", "{k} band"),
            ("intensity", "photoemission", "density", "spectra_time {k} {omega}"),
            ("by_orbital", "photoemission", "density", "spectra_time {k} {omega} orbital"),
            ("by_band", "photoemission", "density", "spectra_time {k} {omega} band"),
            ("unpumped", "unpumped photoemission", "density", "{k} {omega}"),
            ("difference", "pumped minus unpumped", "density", "spectra_time {k} {omega}"),
        )
    },
    "spectra/path/distance": Label("distance along the path", "momentum", "path"),
    "spectra/path/corner_distances": Label("distance along the path", "momentum", "corner"),
    "spectra/path/corner_names": Label("symmetry point", "", "corner"),
    "spectra/map/kx": Label("momentum along x", "momentum", "map_x"),
    "spectra/map/ky": Label("momentum along y", "momentum", "map_y"),
    "spectra/map/point_names": Label("symmetry point", "", "map_point"),
    "spectra/map/point_places": Label("momentum", "momentum", "map_point map_direction"),
    "resolved/time": Label("time", "time", "resolved_time"),
    "resolved/spectral": Label("spectral function", "density", "resolved_time k omega"),
    "resolved/occupied": Label("occupied spectrum", "density", "resolved_time k omega"),
    "resolved/susceptibility": Label(
        "susceptibility", "density", f"resolved_time k omega {_MATRIX}"
    ),
    "lattice/energies": Label("band energy", "energy", "k band?"),
    "lattice/cell": Label("lattice vectors", "length", "vector direction"),
    "lattice/positions": Label("positions of the orbitals", "length", "orbital direction"),
    "lattice/points": Label("reduced momentum", axes="point direction"),
    "lattice/point_names": Label("symmetry point", "", "point"),
    "lattice/weights": Label("weight", axes="k"),
    **{
        f"{function}/time": Label("lag", "time", "lag")
        for function in ("green", "weiss", "self_energy", "hybridisation")
    },
    **{
        f"{function}/{part}": Label(f"{part} {symbol}", unit, f"lag {_MATRIX}")
        for function, symbol, unit in (
            ("green", "G", "1"),
            ("weiss", "Weiss field", "1"),
            ("self_energy", "Σ", "energy squared"),
            ("hybridisation", "Δ", "energy squared"),
        )
        for part in ("retarded", "lesser")
    },
    "accuracy/lost_weight": Label("lost spectral weight", axes=""),
    "accuracy/tail": Label("tail at the end of the grid", axes=""),
    "iteration/error": Label("change of G", axes="iteration"),
    "iteration/converged": Label("whether the loop converged", axes=""),
}

# In natural units, E is that in which the model's energies are given, and a the lattice constant.
_UNITS = {
    "energy": ("E", "eV"),
    "energy squared": ("E^2", "eV^2"),
    "density": ("1/E", "1/eV"),
    "time": ("ħ/E", "fs"),
    "rate": ("E/ħ", "1/fs"),
    "power": ("E^2/ħ", "eV/fs"),
    "length": ("a", "Å"),
    "momentum": ("1/a", "1/Å"),
    "field": ("E/(e a)", "MV/cm"),
    "dipole": ("e a", "e Å"),
    "current": ("e a E/ħ", "e Å/fs"),
}


def label_of(path: str) -> Label:
    """That of the user's own observable has no unit."""
    return LABELS.get(path) or Label(path.rpartition("/")[2].replace("_", " "), "")


def own_observables(paths: Iterable[str]) -> list[str]:
    """The names of those that a user's self-energy has recorded."""
    others = (path.partition("/") for path in paths if path not in LABELS)
    return [name for group, _, name in others if group == "observables"]


def unit_named(kind: str, units: str) -> str:
    return _UNITS[kind][units != "natural"] if kind in _UNITS else kind
