"""Equilibrium functions that are sums over levels."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.density import DensityOfStates, quadrature_of
from hpcnegf.greens.grid import MATSUBARA, Step, require_within_cutoff
from hpcnegf.greens.slice import Slice, wrap
from hpcnegf.greens.two_time import Store
from hpcnegf.numerics.distributions import occupation, thermal_weight


class Spectrum:
    """The function with A(ω) = Σ_p weights[p]·δ(ω − energies[p]), in slices that fit `like`.

    The energies [..., p] are measured from μ, and the weights are matrices [..., p, d, d]. The
    statistics are those of `like` unless given. In real time, each level may be occupied up to an
    `edge` of its own.
    """

    def __init__(
        self,
        like: Store,
        energies: Array,
        weights: Array,
        beta: float,
        statistics: int = 0,
        edge: Array | float = 0.0,
    ) -> None:
        self._statistics = statistics = statistics or like.statistics
        self._like, self._energies, self._weights = like, energies, weights
        self._thermal = 1j * statistics * -occupation(energies - edge, beta, statistics)
        self._beta = beta
        self._lags = self._retarded = self._lesser = np.empty(0)
        self._on_axis: Array | None = None

    def __getitem__(self, step: Step) -> Slice:
        like = self._like
        if step is MATSUBARA:
            parts = {"matsubara": self._sum(self._levels_on_axis())}
        else:
            table, lags = like.lag_table(step)
            if table is not self._lags:
                self._tabulate(table)
            parts = {
                "retarded": self._retarded[..., :lags, :, :],
                "lesser": self._lesser[..., :lags, :, :],
            }
            if like.has_mixed(step):
                angles = np.multiply.outer(like.time_from_imaginary_branch(step), self._energies)
                phases = 1j * self._statistics * np.exp(-1j * angles)
                parts["mixed"] = self._sum(
                    self._levels_on_axis()[..., ::-1, :] * phases[..., None, :]
                )
        return wrap(like.grid, step, self._statistics, parts)

    def _tabulate(self, lags: Array) -> None:
        size = self._weights.shape[-1]
        weights = self._weights.reshape(*self._weights.shape[:-2], size * size)
        amplitudes = np.concatenate([-1j * weights, self._thermal[..., None] * weights], axis=-1)
        both = self._like.sum_of_waves(lags, self._energies, amplitudes)
        self._lags, shape = lags, (*both.shape[:-1], size, size)
        self._retarded, self._lesser = (x.reshape(shape) for x in np.split(both, 2, axis=-1))

    def _levels_on_axis(self) -> Array:
        if self._on_axis is None:
            like, strength = self._like, np.abs(self._weights).max(axis=(-2, -1))
            require_within_cutoff(like.grid, self._energies[strength > 1e-10 * strength.max()])
            energies, tau = self._energies[..., None, :], like.grid.tau[:, None]
            self._on_axis = -thermal_weight(energies, tau, self._beta, self._statistics)
        return self._on_axis

    def _sum(self, factors: Array) -> Array:
        size = self._weights.shape[-1]
        total = factors @ self._weights.reshape(*self._weights.shape[:-2], size * size)
        return total.reshape(*total.shape[:-1], size, size)


def spectrum_of(like: Store, dos: DensityOfStates, mu: float, beta: float) -> Spectrum:
    energies, weights = quadrature_of(dos, beta=beta, mu=mu, max_time=like.longest_lag)
    return Spectrum(like, energies - mu, weights[:, None, None] * np.eye(like.size), beta)
