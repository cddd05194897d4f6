"""Lines and planes through the zone. Momenta are fractions of the reciprocal vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcnegf.arguments import real
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.lattice import Lattice, traits_of

Corner = str | Sequence[Any]
"""A name, coordinates, or a name followed by coordinates."""

_GAMMA = ("g", "γ", "gamma", "\\gamma", "gm", "$\\gamma$")


@dataclass(frozen=True)
class Cut:
    momenta: Array
    shape: tuple[int, ...]
    datasets: dict[str, Any]
    """What a plot needs of its geometry."""


def corner(name: str, value: Any) -> Corner:
    """The rule of an option."""
    if isinstance(value, str):
        return value
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    label = entries[:1] if entries and isinstance(entries[0], str) else []
    if not 1 <= len(entries) - len(label) <= 3:
        raise InputError(f'{name} = {value!r} must be like "K", [0.5, 0] or ["X", 0.5, 0].')
    return [*label, *(real(f"A coordinate of {name}", x) for x in entries[len(label) :])]


def corners(name: str, value: Any) -> list[Corner]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) < 2:
        raise InputError(f'{name} = {value!r} must list two or more corners, as in ["G", "X"].')
    return [corner(f"{name}[{i}]", entry) for i, entry in enumerate(value)]


def line(lattice: Lattice, through: Sequence[Corner], points: int) -> Cut:
    """Each corner is one of the points, and those between are about evenly spaced."""
    names, ends = zip(*(_located(lattice, one) for one in through), strict=True)
    lengths = np.linalg.norm(np.diff(ends, axis=0) @ _reciprocal(lattice), axis=1)
    if not lengths.all():
        raise InputError(f"spectra.path = {list(through)} has the same corner twice in a row.")
    if points < len(ends):
        raise InputError(f"spectra.path_points = {points} is less than the {len(ends)} corners.")
    turns = np.append(0, np.cumsum(lengths))
    places = np.arange(len(ends)) + np.rint((points - len(ends)) * turns / turns[-1])
    distance = np.interp(np.arange(points), places, turns)
    momenta = np.transpose([np.interp(distance, turns, axis) for axis in np.transpose(ends)])
    geometry = {"distance": distance, "corner_distances": turns, "corner_names": list(names)}
    return Cut(momenta, (points,), geometry | {"momenta": momenta})


def plane(lattice: Lattice, center: Corner, width: float | None, points: int) -> Cut:
    """A square along the Cartesian x and y. By default it holds the whole first zone."""
    reciprocal = _reciprocal(lattice)
    if len(reciprocal) < 2:
        raise InputError("spectra.map_energies needs a lattice of two or three dimensions.")
    middle = _located(lattice, center)[1] @ reciprocal
    width = width or 1.25 * float(np.linalg.norm(reciprocal[:, :2], axis=1).max())
    offsets = width * np.linspace(-0.5, 0.5, points)
    k = np.tile(middle, (points, points, 1))
    k[..., 0] += offsets[:, None]
    k[..., 1] += offsets
    momenta = k @ np.linalg.inv(reciprocal)
    known = symmetry_points(lattice)
    marks = np.array(list(known.values())) @ reciprocal - middle
    is_seen = (np.abs(marks[:, :2]) <= width / 2).all(axis=1)
    is_seen &= (np.abs(marks[:, 2:]) < 1e-3 * width).all(axis=1)
    geometry = {"kx": k[:, 0, 0], "ky": k[0, :, 1], "momenta": momenta}
    if is_seen.any():
        geometry["point_names"] = [shown(name) for name in np.array(list(known))[is_seen].tolist()]
        geometry["point_places"] = (marks + middle)[is_seen, :2]
    return Cut(momenta.reshape(points**2, -1), (points, points), geometry)


def symmetry_points(lattice: Lattice) -> dict[str, Array]:
    traits = traits_of(lattice)
    dimensions = len(traits.vectors)
    known = {}
    if traits.model is not None:
        known = traits.model.symmetry_points
    elif traits.kind in ("chain", "square", "cubic", "dispersion"):
        known = dict(zip("GXMR", np.tri(dimensions + 1, dimensions, -1) / 2, strict=False))
    return known if "Γ" in map(shown, known) else {"G": np.zeros(dimensions)} | known


def _located(lattice: Lattice, given: Corner) -> tuple[str, Array]:
    known, dimensions = symmetry_points(lattice), len(traits_of(lattice).vectors)
    if isinstance(given, str):
        for name, k in known.items():
            if shown(name) == shown(given):
                return shown(name), k
        raise InputError(
            f"The lattice has no symmetry point {given!r}, only {', '.join(known)}. Give its "
            f'reduced coordinates, as in ["{given}", 0.5{", 0" * (dimensions - 1)}].'
        )
    has_name = isinstance(given[0], str)
    k = np.array(given[has_name:], float)
    if len(k) != dimensions:
        raise InputError(f"The momentum {given} needs {dimensions} coordinates on this lattice.")
    alike = (name for name, point in known.items() if np.abs(point - k).max() < 1e-4)
    return shown(given[0] if has_name else next(alike, f"({', '.join(f'{x:.3g}' for x in k)})")), k


def shown(name: str) -> str:
    return "Γ" if name.lower() in _GAMMA else name.replace("'", "′")


def _reciprocal(lattice: Lattice) -> Array:
    return 2 * np.pi * np.linalg.inv(traits_of(lattice).vectors).T
