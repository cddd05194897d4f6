"""The books of a run: energy and density, less what the field, the ramp and a reservoir put in."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from hpcnegf.arrays import Array
from hpcnegf.greens.two_time import store_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.numerics.weights import MAX_ORDER, lagrange_weights, rules
from hpcnegf.parallel import world

if TYPE_CHECKING:
    from hpcnegf.dynamics.problem import Problem
    from hpcnegf.dynamics.propagator import Propagator
    from hpcnegf.greens.archive import Reader, Writer

_RAMP, _HEAT, _INFLOW, _FIELD = range(4)


class Balance:
    """Each source adds ∫ f dx, where x is U, t, A or H_k, and f the observable that goes with it.

    Both f and x are interpolated through the newest steps. That is of sixth order, needs no
    derivative of the user's functions, and still counts the work of a jump.
    """

    def __init__(self) -> None:
        self.initial = np.zeros(2)
        """The energy and the density at step 0."""
        self.drift = np.zeros(2)
        """How far both are from what they should be."""
        self._put_in = np.zeros(4)
        self._history = np.zeros((0, 2, 0))  # [step, f or x, source]

    @property
    def absorbed_energy(self) -> float:
        """The work of the field, and of any other change of the H_k."""
        return float(self._put_in[_FIELD])

    @staticmethod
    def is_driven(problem: Problem) -> bool:
        has_ramp = callable(problem.U) or problem.ramp_time > 0
        return has_ramp or problem.reservoir is not None or not problem.lattice._is_static

    def update(self, propagator: Propagator, step: int) -> None:
        """Call this for every step, in order. Collective."""
        values = propagator.measure(step)
        energy = values["total_energy"] + values.get("reservoir_energy", 0.0)
        present = np.array([energy, values["density"]])
        if self.is_driven(propagator.problem):
            self._integrate(propagator, values, step)
        if step == 0:
            self.initial = present
        work = self._put_in[_RAMP] + self._put_in[_HEAT] + self._put_in[_FIELD]
        self.drift = present - self.initial - (work, self._put_in[_INFLOW])

    def save(self, writer: Writer) -> None:
        for name, value in vars(self).items():
            writer.put(f"balance/{name.lstrip('_')}", value)

    def load(self, reader: Reader) -> None:
        for name in vars(self):
            setattr(self, name, reader.get(f"balance/{name.lstrip('_')}"))

    def _integrate(self, propagator: Propagator, values: dict[str, Any], step: int) -> None:
        row = self._sources(propagator, values, step)
        self._history = np.array([*self._history[-MAX_ORDER:], row])
        if step == 0:
            return
        # Until the polynomial has its full degree, each new node improves the whole integral.
        afresh = step <= MAX_ORDER
        weights = _weights(len(self._history) - 1, afresh)
        added = _integral(weights, self._history[:, 0], self._history[:, 1])
        field = _band_work(propagator, step, weights) if _is_general(propagator) else added[_FIELD:]
        self._put_in = (0 if afresh else self._put_in) + np.append(added[:_FIELD], field.sum())

    def _sources(self, propagator: Propagator, values: dict[str, Any], step: int) -> Array:
        pairs = [
            (self._pair_correlation(propagator, values, step), values["U"]),
            (values.get("reservoir_power", 0.0), values["time"]),
            (values.get("reservoir_inflow", 0.0), values["time"]),
        ]
        if "vector_potential" in values:
            pairs += zip(-values["current"], values["vector_potential"], strict=True)
        return np.transpose(pairs)

    def _pair_correlation(self, propagator: Propagator, values: dict[str, Any], step: int) -> float:
        """⟨(n↑ − ½)(n↓ − ½)⟩, which the interaction energy does not reveal where U = 0."""
        if abs(values["U"]) > 1e-12:
            return values["interaction_energy"] / values["U"]
        if step > MAX_ORDER:
            return float(rules(MAX_ORDER).extrapolation @ self._history[::-1, 0, _RAMP])
        excess = propagator.local[step].density_matrix().diagonal().real - 0.5
        return float(excess @ excess) if propagator.problem.hartree else 0.0


def _is_general(propagator: Propagator) -> bool:
    """Whether H_k may depend on time in other ways than through A(t)."""
    return propagator.problem.lattice._description["kind"] == "hamiltonian"


def _band_work(propagator: Propagator, step: int, weights: Array) -> Array:
    """2 Σ_k w_k ∫ tr ρ_k dH_k, with the same bits on any number of ranks."""
    steps, share = range(step + 1 - len(weights), step + 1), propagator.share
    rho = np.array([-1j * store_of(propagator.points).rows(n, 1, 1)[:, 1, 0] for n in steps])
    H = np.array([propagator.loop.closure._band[n] for n in steps])
    work = 2 * _integral(weights, rho.swapaxes(2, 3), H).sum(axis=(1, 2))
    shares = propagator.problem.lattice.weights
    assert shares is not None
    parts = partial_sums(shares[share.start : share.stop].copy(), work[:, None])
    return world().sum(parts).sum(axis=0).real


def _integral(weights: Array, f: Array, x: Array) -> Array:
    """Entry by entry. A cumulative sum has a fixed order, however many k a rank has."""
    terms = weights.reshape(weights.shape + (1,) * (f.ndim - 1)) * (f[:, None] * (x - x[-1]))
    return terms.reshape(weights.size, *f.shape[1:]).cumsum(axis=0)[-1]


@cache
def _weights(degree: int, from_start: bool) -> Array:
    """[i, j]: ∫ L_i dL_j for the Lagrange polynomials, over all intervals or the last."""
    length = degree if from_start else 1
    nodes, shares = legendre.leggauss(degree + 1)
    basis = lagrange_weights(degree, degree - length * (nodes + 1) / 2)
    return (basis.T * shares * length / 2) @ basis @ rules(degree).derivative
