"""The options of a model, between the user's units and those of the solvers."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from hpcnegf.errors import InputError
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.units import Units, units_named

_ENERGIES = "U U_initial J mu V order_field order_field_initial"
_ENERGIES_OF_BATHS = "coupling coupling_initial bandwidth frequency cutoff center fermi_level"
_POWERS = dict.fromkeys(f"{_ENERGIES} {_ENERGIES_OF_BATHS}".split(), 1) | {"beta": -1}
_BATHS = ("reservoir", "phonon", "phonon_bath")


def for_solvers(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that change. `units` turns into a Units, which says that this has been done."""
    units, changed = options["units"], dict[str, Any]()
    if not isinstance(units, Units):
        units = changed["units"] = units_named(units)
        changed["beta"] = _beta(options["beta"], options["temperature"], units)
        changed |= _scaled({**options, **changed}, 1 / units.energy, float)
    given = traits_of(options["lattice"]).as_given
    return changed | {"lattice": traits_of(given).in_solver_units(units)}


def for_users(options: Mapping[str, Any]) -> dict[str, Any]:
    """The way back, with its rounding taken off."""
    units = options["units"]
    return _scaled(options, units.energy, lambda x: float(f"{x:.13g}")) | {"units": units.name}


def _beta(beta: float | None, temperature: float | None, units: Units) -> float:
    if beta is not None and temperature is not None:
        raise InputError(f"beta = {beta} and temperature = {temperature} are both given; keep one.")
    if temperature is not None:
        return 1 / (units.temperature * temperature)
    if beta is None:
        raise InputError("The initial state needs a `beta` or a `temperature`.")
    return beta


def _scaled(
    options: Mapping[str, Any], factor: float, tidy: Callable[[float], float]
) -> dict[str, Any]:
    def times(value: Any, factor: float) -> Any:
        if isinstance(value, tuple):
            return tuple(times(entry, factor) for entry in value)
        return (lambda *x: factor * value(*x)) if callable(value) else tidy(factor * value)

    found = {}
    for name, value in options.items() if factor != 1 else ():
        if value is not None and name in _POWERS:
            found[name] = times(value, factor ** _POWERS[name])
        elif value is not None and name in _BATHS:
            found[name] = dataclasses.replace(value, **_scaled(vars(value), factor, tidy))
    return found
