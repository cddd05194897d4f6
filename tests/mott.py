"""What the tests of the non-crossing approximation share."""

from functools import reduce

import numpy as np

import hpcnegf as negf

BETHE = negf.Lattice.bethe_closed_form()
AFM = {"order": "antiferromagnet"}
PULSE = negf.GaussianPulse(0.9, 6.0, 0.9, 0.3)


def run(lattice=BETHE, end=1.5, self_energy="nca", output=None, accuracy=1e-5, **model):
    """With an output every 0.1."""
    simulation = negf.Simulation(lattice, self_energy, accuracy=accuracy, **model)
    return simulation.run(end=end, **{"interval": 0.1, "quiet": True} | (output or {}))


def first_state(lattice=BETHE, self_energy="nca", **model):
    return next(iter(negf.Simulation(lattice, self_energy, **model).evolve(end=0.01)))


def jordan_wigner(levels):
    """The annihilators, with the first level in the lowest bit of a state's number."""
    lower, sign = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    strings = [[sign] * n + [lower] + [np.eye(2)] * (levels - n - 1) for n in range(levels)]
    return np.array([reduce(np.kron, factors[::-1]) for factors in strings])


def hopping(matrix, left, right):
    return sum(x * left[a].T @ right[b] for (a, b), x in np.ndenumerate(matrix))


def kanamori(c, U, J):
    """For c[spin, orbital] of one or two orbitals, half filled at μ = 0 and without a trace."""
    unit = np.eye(c.shape[-1])
    n = c.swapaxes(-1, -2) @ c - unit / 2
    H = U * (n[0] @ n[1]).sum(axis=0)
    if c.shape[1] == 2:
        H += sum((U - 2 * J - J * (s == t)) * n[s, 0] @ n[t, 1] for s in (0, 1) for t in (0, 1))
        (a_up, b_up), (a_down, b_down) = c
        moves = a_up.T @ a_down.T @ b_down @ b_up - a_up.T @ a_down @ b_down.T @ b_up
        H += J * (moves + moves.T)
    return H


def quenched(before, after, beta, times):
    """The density matrix at these times."""
    levels, states = np.linalg.eigh(before)
    weights = np.exp(-beta * (levels - levels[0]))
    rho = (states * weights / weights.sum()) @ states.conj().T
    levels, states = np.linalg.eigh(after)
    forward = (states * np.exp(-1j * np.outer(times, levels))[:, None]) @ states.conj().T
    return forward @ rho @ forward.conj().swapaxes(1, 2)


def means(operator, rho):
    return np.einsum("ij,tji->t", operator, rho)


def hermitian(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 4
