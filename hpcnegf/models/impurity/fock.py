"""The many-body states of one site, and its operators as matrices."""

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.options import Limit

MOST_ORBITALS = Limit(4)


class FockSpace:
    """The 4^orbitals states of a site. Multiply its operators with `@`.

    c[spin, orbital]   annihilates an electron; spin 0 is up. Its transpose `.T` creates one.
    n[spin, orbital]   counts it
    labels             such as "↑ 2": what each orbital holds in each state

    Bit spin·orbitals + orbital of a state's number is set if that level is occupied. So one
    orbital has the states 0, ↑, ↓ and 2, in this order.
    """

    def __init__(self, orbitals: int = 1) -> None:
        self.orbitals = orbitals = arguments.whole("orbitals", orbitals)
        advice = "The work grows faster than the 4^orbitals states."
        MOST_ORBITALS.require(orbitals, "The number of orbitals of a site is", advice)
        states = np.arange(4**orbitals)
        filled = states >> np.arange(2 * orbitals)[:, None] & 1
        signs = (-1.0) ** (filled.cumsum(axis=0) - filled)
        c = np.zeros((2 * orbitals, len(states), len(states)))
        for level, matrix in enumerate(c):
            matrix[states ^ 1 << level, states] = filled[level] * signs[level]
        self.c: Array = c.reshape(2, orbitals, *c.shape[1:])
        self.n: Array = self.c.swapaxes(-1, -2) @ self.c
        self.c.flags.writeable = self.n.flags.writeable = False
        held = filled[:orbitals] + 2 * filled[orbitals:]
        self.labels = [" ".join("0↑↓2"[x] for x in state) for state in held.T]

    def __repr__(self) -> str:
        return f"FockSpace({self.orbitals})"


def annihilators(space: FockSpace) -> Array:
    """[level, state, state], with all orbitals of spin up first, as in a G of both spins."""
    return space.c.reshape(-1, *space.c.shape[2:])


def spin_flip(space: FockSpace) -> Array:
    """The rotation by π about the y axis."""
    unit = total = np.eye(4**space.orbitals)
    for up, down in space.c.swapaxes(0, 1):
        generator = up.T @ down - down.T @ up
        total = total @ (unit + generator + generator @ generator)
    return total
