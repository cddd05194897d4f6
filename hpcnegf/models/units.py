"""Units of a laboratory, and the way from them to those of the solvers and back.

The solvers have ħ = e = 1. They keep the user's times and lengths, so for "eV-fs" their energies
are in ħ/fs, their vector potentials in 1/Å and their electric fields in 1/(Å fs).
"""

from dataclasses import dataclass
from typing import Any

from hpcnegf.options import Choice

NATURAL, LABORATORY = "natural", "eV-fs"
UNITS = Choice(NATURAL, LABORATORY)

HBAR = 0.6582119569509066  # eV fs
BOLTZMANN = 8.617333262145179e-5  # eV/K
_VOLTS_PER_ANGSTROM = 0.01  # in one MV/cm

_POWERS_OF_ENERGY = {
    1: "U mu omega bands energies order_field phonon_coupling energy_shares energy_drift",
    2: "self_energy_retarded self_energy_lesser",
    -1: "spectral occupied susceptibility photoemission "
    "intensity by_orbital by_band unpumped difference",
}
_POWER = {name: power for power, names in _POWERS_OF_ENERGY.items() for name in names.split()}


@dataclass(frozen=True)
class Units:
    """The solvers' units of energy and of the electric field, in those of the user."""

    name: str
    energy: float
    electric_field: float
    temperature: float
    """k_B, in the user's unit of energy."""

    def shown(self, dataset: str, value: Any) -> Any:
        """The solvers' value for the dataset of this name, in the user's units."""
        name = dataset.rpartition("/")[2]
        if name == "electric_field":
            factor = self.electric_field
        else:
            factor = self.energy ** _POWER.get(name, int(name.endswith(("_energy", "_power"))))
        return value if factor == 1 else factor * value


def units_named(name: str) -> Units:
    if name == LABORATORY:
        return Units(name, HBAR, HBAR / _VOLTS_PER_ANGSTROM, BOLTZMANN)
    return Units(name, 1.0, 1.0, 1.0)
