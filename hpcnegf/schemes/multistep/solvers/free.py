"""Functions of non-interacting particles, in thermal equilibrium at t = 0.

Each routine fills one `step` of G or, without it, all that G holds. As for `dyson`, phases are
measured from μ.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import InputError
from hpcnegf.greens.density import Density, require_density
from hpcnegf.greens.grid import MATSUBARA, Step, require_same
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction, as_matrices, as_time_function
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.numerics.weights import lagrange_weights
from hpcnegf.schemes.multistep.solvers.equation import require_hermitian
from hpcnegf.schemes.multistep.solvers.spectrum import Spectrum, spectrum_of
from hpcnegf.schemes.multistep.two_time import TwoTimeFunction

PHONON_METRIC = np.array([[0, 1j], [-1j, 0]])
"""The commutators of (x, p). With it and H = ω, `dyson` solves for a phonon; Π goes in Σ[0, 0]."""
PHONON_METRIC.flags.writeable = False

_GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])


def set_free(
    G: TwoTimeFunction,
    H: TimeFunction | ArrayLike | Callable[[float], ArrayLike],
    step: Step | None = None,
    *,
    mu: float = 0.0,
) -> None:
    """The function of a Hamiltonian. If that depends on time, a step needs the one before it."""
    mu = arguments.real("mu", mu)
    if not (callable(H) or isinstance(H, TimeFunction)):
        _fill(G, _levels(G, as_matrices(H), mu), step)
        return
    H = as_time_function(G.grid, H)
    if step is None and G._oldest != 0:
        raise InputError(f"With a time-dependent H, {G} has to be filled step by step from t = 0.")
    for each in _steps(G, step):
        if each is MATSUBARA or (each == 0 and G._starts_at_zero):
            G[each] = _levels(G, H[MATSUBARA], mu)[each]
        else:
            G[each] = _evolved(G, _propagator(H, mu, each, G.size), each)


def set_equilibrium(
    G: TwoTimeFunction, dos: Density, step: Step | None = None, *, mu: float = 0.0
) -> None:
    """The function of a density of states, times the unit matrix."""
    require_density(dos, arguments.real("mu", mu), G.statistics)
    _fill(G, spectrum_of(G, dos, mu, _beta(G)), step)


def set_phonon(D: TwoTimeFunction, frequency: float, step: Step | None = None) -> None:
    """D = −i⟨T x(t) x(t′)⟩ for x = (b + b†)/√2, so that D^R = −sin ω(t − t′)."""
    omega = arguments.positive("frequency", frequency)
    require_same("statistics", D.statistics, BOSON)
    weights = np.array([0.5, -0.5])[:, None, None] * np.eye(D.size)
    _fill(D, Spectrum(D, np.array([omega, -omega]), weights, _beta(D)), step)


def _beta(G: TwoTimeFunction) -> float:
    if G.grid.beta is None:
        raise InputError(f"{G.grid} has no temperature for a thermal state. Give it a beta.")
    return G.grid.beta


def _steps(G: TwoTimeFunction, step: Step | None) -> list[Step]:
    return G._branches() if step is None else [step]


def _fill(G: TwoTimeFunction, spectrum: Spectrum, step: Step | None) -> None:
    for each in _steps(G, step):
        G[each] = spectrum[each]


def _levels(G: TwoTimeFunction, H: Array, mu: float) -> Spectrum:
    energies, vectors = np.linalg.eigh(_from_mu(H, mu, G.size, "in the initial state"))
    if G.statistics == BOSON and energies.min(initial=np.inf) <= 0:
        raise InputError(
            f"The lowest level of H, {energies.min() + mu:g}, is not above mu = {mu:g}: bosons "
            "would condense. Lower mu."
        )
    columns = vectors.swapaxes(-1, -2)[..., None]
    return Spectrum(G, energies, columns * dagger(columns), _beta(G))


def _from_mu(H: Array, mu: float, size: int, where: str) -> Array:
    require_hermitian(H, where)
    if H.shape[-1] == 1:
        return (H - mu) * np.eye(size)
    require_same("size", size, H.shape[-1])
    return H - mu * np.eye(size)


def _propagator(H: TimeFunction, mu: float, step: int, size: int) -> Array:
    """U(t_n, t_{n−1}) by the Magnus expansion of sixth order, from H at three Gauss points."""
    h, order = H.grid.h, H.grid.order
    if formula := getattr(H, "_formula", None):
        samples = np.array([as_matrices(formula(h * (step - 1 + x))) for x in _GAUSS_POINTS])
    else:
        newest = max(step, order) if step > 0 else step
        weights = lagrange_weights(order, newest - step + 1 - _GAUSS_POINTS)
        samples = np.einsum("xl,...lij->x...ij", weights, H.by_lag(newest, order + 1))
    early, middle, late = -1j * h * _from_mu(samples, mu, size, f"at step {step}")
    slope, curvature = np.sqrt(15) / 3 * (late - early), 10 / 3 * (late - 2 * middle + early)
    first = _commutator(middle, slope)
    second = -_commutator(middle, 2 * curvature + first) / 60
    exponent = middle + curvature / 12
    exponent += _commutator(first - 20 * middle - curvature, slope + second) / 240
    angles, vectors = np.linalg.eigh(1j * exponent)
    return (vectors * np.exp(-1j * angles)[..., None, :]) @ dagger(vectors)


def _commutator(a: Array, b: Array) -> Array:
    return a @ b - b @ a


def _evolved(G: TwoTimeFunction, propagator: Array, step: int) -> Slice:
    U = propagator[..., None, :, :]
    parts = {name: U @ part for name, part in G[step - 1]._parts.items()}
    for name in ("retarded", "lesser"):
        diagonal = parts[name][..., :1, :, :] @ dagger(U)
        parts[name] = np.concatenate([diagonal, parts[name]], axis=-3)
    return Slice._of(G.grid, step, G.statistics, parts)
