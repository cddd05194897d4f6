"""The one form that the Dyson and the Volterra equation share."""

from dataclasses import dataclass

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.values import require_hermitian
from hpcnegf.schemes.multistep.tile_store import TileStore


@dataclass(frozen=True)
class Equation:
    """iη ∂G + D(t) G − sign·K∗G = Q, plus δ if there is a derivative.

    Dyson: η = 1 or a metric, D = μ − H, sign·K = Σ and no Q. Volterra: η = 0, D = 1, sign·K = −F.
    """

    G: TileStore
    kernel: TileStore
    sign: int
    metric: Array
    hamiltonian: TimeFunction | None = None
    mu: float = 0.0
    source: TileStore | None = None

    def local(self, step: int, count: int) -> Array:
        """D as [function, lag], with one function if all have the same."""
        if self.hamiltonian is None:
            return np.tile(np.eye(self.G.size, dtype=complex), (1, count, 1, 1))
        return self._from_hamiltonian(self.hamiltonian.by_lag(step, count), f"at step {step}")

    def initial_local(self) -> Array:
        """D on the imaginary branch, as [function]."""
        assert self.hamiltonian is not None
        values = values_of(self.hamiltonian).on_imaginary_branch()[..., None, :, :]
        return self._from_hamiltonian(values, "on the imaginary branch")[:, 0]

    def _from_hamiltonian(self, values: Array, where: str) -> Array:
        require_hermitian(values, where)
        if values.ndim == 3:
            values = values[None]
        elif len(values) != self.G.batch:
            raise InputError(f"H is a batch of {len(values)} matrices, but G is {self.G}.")
        local = self.mu - values if values.shape[-1] == 1 else -values
        if self.G.size > 1:
            unit = np.eye(self.G.size)
            local = local * unit if values.shape[-1] == 1 else local + self.mu * unit
        return np.ascontiguousarray(local)


def dyson_equation(G: TileStore, H: TimeFunction, sigma: TileStore, mu: float) -> Equation:
    return Equation(G, sigma, 1, np.eye(G.size, dtype=complex), hamiltonian=H, mu=mu)
