"""Whether an approximation suits the strength of the interaction."""

import math

import numpy as np

from hpcnegf.models.hubbard import MeanField, hubbard_term
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.reservoir import Reservoir, bands_in
from hpcnegf.models.self_energy import SelfEnergy, name_of

# In units of the hopping of a Bethe lattice. Its Mott gap opens between 4.7 and 5.8.
MOTT, WEAK = 5.0, 2.5
_HOPPING = "the r.m.s. hopping"
_DILUTE = 0.5
"""Electrons or holes a site, below which they rarely meet."""


def band_width(lattice: Lattice, reservoir: Reservoir | None = None) -> float:
    """The root mean square of the hopping from an orbital: `hopping` on the Bethe lattice."""
    lattice = traits_of(lattice).as_given  # an order may propagate only half of the band
    of_baths = reservoir.coupling**2 * len(bands_in(reservoir)) if reservoir else 0.0
    if lattice.weights is None:
        return math.sqrt(traits_of(lattice).hopping ** 2 + of_baths)
    energies = lattice.energies.reshape(lattice.count, -1)
    deviations = energies - lattice.weights @ energies.mean(axis=1)
    return math.sqrt(lattice.weights @ np.mean(deviations**2, axis=1) + of_baths)


def doubt_of_weak_coupling(
    self_energy: SelfEnergy,
    U: float,
    carriers: float,
    has_order: bool,
    width: float,
    of: str = _HOPPING,
) -> list[str]:
    """`carriers` are the electrons or the holes on a site, whichever are fewer."""
    term = hubbard_term(self_energy)
    if term is None or (has_order and type(term) is MeanField):
        return []
    if MOTT * width >= U or carriers < _DILUTE:
        return []
    return [
        f'self_energy = "{name_of(term)}" is an expansion in U, but U is {_times(U, width, of)}, '
        f"which lies in the Mott regime (above {MOTT:g}). The result may be wrong even in kind. "
        'Take "nca".'
    ]


def doubt_of_strong_coupling(U: float, width: float, of: str = _HOPPING) -> list[str]:
    if WEAK * width <= U:
        return []
    return [
        f'self_energy = "nca" is an expansion in the hopping, but |U| is only '
        f"{_times(U, width, of)}, as in a weakly correlated metal (below {WEAK:g}). The NCA "
        'overrates the correlations there, and is not exact at U = 0. Take "second-born" or "ipt".'
    ]


def _times(U: float, width: float, of: str) -> str:
    return f"{U / width:.3g} times {of}" if width else "all the energy there is"
