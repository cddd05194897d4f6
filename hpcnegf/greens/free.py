"""Functions of non-interacting particles, in thermal equilibrium at t = 0.

Each routine fills one `step` of G or, without it, all that G holds. As for `dyson`, phases are
measured from μ.
"""

from __future__ import annotations

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.density import DensityOfStates, require_density
from hpcnegf.greens.grid import Step, require_same
from hpcnegf.greens.spectrum import Spectrum, spectrum_of
from hpcnegf.greens.time_function import TimeFunction, as_time_function
from hpcnegf.greens.two_time import Store, TwoTimeFunction, store_of
from hpcnegf.greens.values import Formula, as_matrices, require_hermitian
from hpcnegf.numerics.distributions import BOSON

PHONON_METRIC = np.array([[0, 1j], [-1j, 0]])
"""The commutators of (x, p). With it and H = ω, `dyson` solves for a phonon; Π goes in Σ[0, 0]."""
PHONON_METRIC.flags.writeable = False


def set_free(
    G: TwoTimeFunction,
    H: TimeFunction | Formula,
    step: Step = None,
    *,
    mu: float = 0.0,
) -> None:
    """The function of a Hamiltonian. If that depends on time, a step needs the one before it."""
    mu = arguments.real("mu", mu)
    store = store_of(G)
    if callable(H) or isinstance(H, TimeFunction):
        store.set_free(as_time_function(G.grid, H), step, mu)
    else:
        _fill(store, thermal_levels(store, as_matrices(H), mu), step)


def set_equilibrium(
    G: TwoTimeFunction, dos: DensityOfStates, step: Step = None, *, mu: float = 0.0
) -> None:
    """The function of a density of states, times the unit matrix."""
    require_density(dos, arguments.real("mu", mu), G.statistics)
    store = store_of(G)
    _fill(store, spectrum_of(store, dos, mu, _beta(store)), step)


def set_phonon(D: TwoTimeFunction, frequency: float, step: Step = None) -> None:
    """D = −i⟨T x(t) x(t′)⟩ for x = (b + b†)/√2, so that D^R = −sin ω(t − t′)."""
    omega = arguments.positive("frequency", frequency)
    require_same("statistics", D.statistics, BOSON)
    weights = np.array([0.5, -0.5])[:, None, None] * np.eye(D.size)
    store = store_of(D)
    _fill(store, Spectrum(store, np.array([omega, -omega]), weights, _beta(store)), step)


def _beta(G: Store) -> float:
    if G.grid.beta is None:
        raise InputError(f"{G.grid} has no temperature for a thermal state. Give it a beta.")
    return G.grid.beta


def _fill(G: Store, spectrum: Spectrum, step: Step) -> None:
    for each in G.branches() if step is None else [step]:
        G[each] = spectrum[each]


def thermal_levels(G: Store, H: Array, mu: float) -> Spectrum:
    energies, vectors = np.linalg.eigh(measured_from_mu(H, mu, G.size, "in the initial state"))
    if G.statistics == BOSON and energies.min(initial=np.inf) <= 0:
        raise InputError(
            f"The lowest level of H, {energies.min() + mu:g}, is not above mu = {mu:g}: bosons "
            "would condense. Lower mu."
        )
    columns = vectors.swapaxes(-1, -2)[..., None]
    return Spectrum(G, energies, columns * dagger(columns), _beta(G))


def measured_from_mu(H: Array, mu: float, size: int, where: str) -> Array:
    require_hermitian(H, where)
    if H.shape[-1] == 1:
        return (H - mu) * np.eye(size)
    require_same("size", size, H.shape[-1])
    return H - mu * np.eye(size)
