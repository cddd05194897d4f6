"""A Hubbard chain of four sites after a kick to its first, against exact diagonalisation.

    python hubbard_cluster.py [--U 0.5] [--steps 200]

This uses the library alone: the loops that `Simulation` would run are written out.
"""

import argparse
from functools import reduce

import numpy as np

import hpcnegf as negf

SITES, BETA, MU, STEP = 4, 5.0, 0.2, 0.025
BEFORE = -np.eye(SITES, k=1) - np.eye(SITES, k=-1)
AFTER = BEFORE + np.diag([1.0, 0, 0, 0])


def second_born(U: float, steps: int) -> np.ndarray:
    """The occupation of the first site by step."""
    grid = negf.Grid(STEP, BETA, cutoff=30.0)
    G, sigma = (negf.ContourFunction(grid, steps, size=SITES) for _ in range(2))
    hartree = negf.TimeFunction(grid, np.zeros((SITES, SITES)))
    H = negf.TimeFunction(grid, AFTER, initial=BEFORE) + hartree

    def converge(together: list) -> None:
        for _ in range(200):
            previous = G[together[-1]]
            for step in together:
                sigma[step] = negf.second_born(G[step], U)
                hartree[step] = U * np.diag(G[step].density_matrix().diagonal().real - 0.5)
            negf.dyson(G, H, sigma, together[-1], mu=MU)
            if negf.distance(G[together[-1]], previous) < 1e-10:
                return
        raise negf.ConvergenceError(f"Step {together[-1]} did not converge.")

    negf.set_free(G, BEFORE, mu=MU)
    converge([negf.MATSUBARA])
    converge(list(range(grid.order + 1)))
    for step in range(grid.order + 1, steps + 1):
        G[step] = negf.extrapolate(G, step)
        converge([step])
    return np.array([G[step].density_matrix()[0, 0].real for step in range(steps + 1)])


def exact(U: float, steps: int) -> np.ndarray:
    """The same in the grand-canonical ensemble, with Jordan-Wigner operators."""
    string, lower, modes = np.diag([1, -1]), np.eye(2, k=1), 2 * SITES
    c = [
        reduce(np.kron, [string] * i + [lower] + [np.eye(2)] * (modes - 1 - i))
        for i in range(modes)
    ]
    n = [(operator.T @ operator).diagonal() for operator in c]

    def spectrum(hopping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.kron(np.eye(2), hopping - MU * np.eye(SITES))
        H = sum(both[i, j] * c[i].T @ c[j] for i, j in zip(*both.nonzero(), strict=True))
        pairs = sum((n[i] - 0.5) * (n[i + SITES] - 0.5) for i in range(SITES))
        return np.linalg.eigh(H + U * np.diag(pairs))

    energies, states = spectrum(BEFORE)
    weights = np.exp(-BETA * (energies - energies[0]))
    rho = (states * weights / weights.sum()) @ states.T
    energies, states = spectrum(AFTER)
    terms = (states.T @ rho @ states) * ((states.T * n[0]) @ states)
    phases = np.exp(-1j * STEP * np.outer(np.arange(steps + 1), energies))
    return ((phases @ terms) * phases.conj()).sum(axis=1).real


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--U", type=float, default=0.5)
    parser.add_argument("--steps", type=int, default=200)
    options = parser.parse_args()
    ours, theirs = second_born(options.U, options.steps), exact(options.U, options.steps)
    print("   t   second-Born     exact")
    for step in range(0, options.steps + 1, 10):
        print(f"{step * STEP:5.2f}   {ours[step]:.7f}   {theirs[step]:.7f}")
    print(f"Largest difference: {np.abs(ours - theirs).max():.1e}")
