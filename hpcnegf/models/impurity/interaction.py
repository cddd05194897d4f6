"""The model's interaction, as a matrix on the states of a site. `c` has the annihilators."""

from itertools import product

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.kanamori import Shells, kanamori
from hpcnegf.models.spin import SpinForm


def interaction_of(form: SpinForm, c: Array) -> Array:
    """For U = 1. It has no trace and half filling at μ = 0, as (n↑ − ½)(n↓ − ½) has."""
    total, unit = np.zeros(c.shape[1:]), np.eye(c.shape[1])
    for levels in _shells(form):
        v = kanamori(len(levels), 1.0, form.ratio if isinstance(form, Shells) else 0.0)
        shell = np.zeros_like(total)
        for orbitals, (s, t) in product(np.argwhere(v), product((0, 1), repeat=2)):
            a, b, first, second = c[levels[orbitals, [s, t, s, t]]]
            shell += v[*orbitals] / 2 * a.T @ b.T @ second @ first
        excess = sum(x.T @ x - unit / 2 for x in c[levels.ravel()])
        total += shell - sum(np.vdot(x, shell) / np.vdot(x, x) * x for x in (unit, excess))
    return total


def pairs_of(form: SpinForm, c: Array) -> Array:
    """n↑n↓, as a mean over the orbitals that interact."""
    n = c.swapaxes(1, 2) @ c
    up, down = np.concatenate(_shells(form) or _shells(SpinForm(form.orbitals))).T
    return (n[up] @ n[down]).mean(axis=0)


def _shells(form: SpinForm) -> list[Array]:
    """The levels [orbital, spin] of each."""
    if isinstance(form, Shells) and form.copies == 1:
        return [np.reshape(shell, (-1, 2)) for shell in form.shells]
    shells = form.shells if isinstance(form, Shells) else [[a] for a in range(form.orbitals)]
    return [np.add.outer(shell, [0, form.orbitals]) for shell in shells]
