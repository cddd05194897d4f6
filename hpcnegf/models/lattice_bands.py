"""The ways in which a lattice computes H_k(t) and its gradient for the propagated points."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, wraps
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.models.lattice_merging import class_means, first_members
from hpcnegf.numerics.derivative import derivative


class Bands(Protocol):
    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        """H(k − A, t), of shape (points, d, d)."""

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        """∂H/∂k at k − A, averaged over the merged k, of shape (points, dimensions, d, d)."""


class Levels:
    """Fixed energies that have no momentum."""

    def __init__(self, energies: Array) -> None:
        self._energies = energies

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        return self._energies[points, None, None].copy()

    def velocity(self, t: float, A: Array, points: slice) -> None:
        return None

    def times(self, factor: float) -> "Levels":
        return Levels(factor * self._energies)


class Cosines:
    """ε = −2 hopping Σ_a cos(k_a − constant·A_a).

    It is linear in cos k_a and sin k_a, so their means stand for a whole class of merged points.
    """

    def __init__(self, hopping: float, momenta: Array, index: Array, constant: float = 1.0) -> None:
        self._hopping, self._constant, self._grid = hopping, constant, (momenta, index)
        self._cos = 2 * hopping * class_means(index, np.cos(momenta))
        self._sin = 2 * hopping * class_means(index, np.sin(momenta))

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        A = self._constant * A
        terms = self._cos[points] * np.cos(A) + self._sin[points] * np.sin(A)
        return -terms.sum(axis=1)[:, None, None]

    def velocity(self, t: float, A: Array, points: slice) -> Array:
        A = self._constant * A
        slopes = self._sin[points] * np.cos(A) - self._cos[points] * np.sin(A)
        return self._constant * slopes[..., None, None]

    def regrouped(self, momenta: Array, index: Array) -> "Cosines":
        return Cosines(self._hopping, momenta, index, self._constant)

    def times(self, factor: float) -> "Cosines":
        return Cosines(factor * self._hopping, *self._grid, self._constant)


class Dispersion:
    """The user's ε(k), where `energies` takes rows of momenta."""

    def __init__(self, energies: Callable[[Array], Array], momenta: Array, index: Array) -> None:
        self._energies, self._grid = energies, (momenta, index)
        self._representatives = momenta[first_members(index)]
        by_class = np.argsort(index, kind="stable")
        self._members, self._classes = momenta[by_class], index[by_class]

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        return self._energies(self._representatives[points] - A)[:, None, None]

    def velocity(self, t: float, A: Array, points: slice) -> Array:
        members = slice(*np.searchsorted(self._classes, [points.start, points.stop]))
        velocities = _gradient(self._energies, self._members[members] - A)
        return class_means(self._classes[members] - points.start, velocities)[..., None, None]

    def regrouped(self, momenta: Array, index: Array) -> "Dispersion":
        return Dispersion(self._energies, momenta, index)

    def times(self, factor: float) -> "Dispersion":
        return Dispersion(lambda momenta: factor * self._energies(momenta), *self._grid)


class Matrices:
    """The user's d×d H(k, t). Its gradient is taken only where a field can drive a current."""

    def __init__(
        self, function: Callable[[Array, float], ArrayLike], momenta: Array, driven: bool
    ) -> None:
        self._function, self._driven = function, driven
        self._name = getattr(function, "__name__", "The Hamiltonian")
        self._k_shape = momenta.shape[1:]
        self._momenta = momenta.reshape(len(momenta), -1)
        self._size = len(self._call(self._momenta[0], 0.0))

    def hamiltonian(self, t: float, A: Array, points: slice) -> Array:
        momenta = self._momenta[points] - A
        H = self._evaluate(t, momenta)
        defect = np.abs(H - dagger(H)).max(axis=(1, 2))
        for i in np.flatnonzero(~(defect <= 1e-12 * largest(np.nan_to_num(H)))):
            fault = "finite" if not np.isfinite(H[i]).all() else "Hermitian"
            raise self._error(momenta[i], t, f"is not {fault}:\nH =\n{H[i]}\nH† =\n{dagger(H[i])}")
        return H

    def velocity(self, t: float, A: Array, points: slice) -> Array | None:
        if not self._driven:
            return None
        return _gradient(partial(self._evaluate, t), self._momenta[points] - A, self._k_unit)

    @cached_property
    def _k_unit(self) -> float:
        """1, unless H varies much faster with k, as it does for a large lattice constant."""
        momenta, unit = self._momenta[:: len(self._momenta) // 5 + 1], 1.0
        at_rest = partial(self._evaluate, 0.0)
        if largest(self._momenta) < 0.3:
            coarse, fine = (_gradient(at_rest, momenta, step) for step in (1.0, 0.618))
            if largest(coarse - fine) > 1e-10 * largest(at_rest(momenta)):
                unit = largest(self._momenta) / np.pi or 1.0
        return unit

    def regrouped(self, momenta: Array, index: Array) -> "Matrices":
        kept = momenta[first_members(index)].reshape(-1, *self._k_shape)
        return Matrices(self._function, kept, self._driven)

    def times(self, factor: float) -> "Matrices":
        scaled = wraps(self._function)(lambda k, t: factor * np.asarray(self._function(k, t)))
        return Matrices(scaled, self._momenta.reshape(-1, *self._k_shape), self._driven)

    def unchecked(self, t: float, A: Array, points: Sequence[int]) -> list[Array]:
        return [self._call(self._momenta[point] - A, t) for point in points]

    def _evaluate(self, t: float, momenta: Array) -> Array:
        H = np.empty((len(momenta), self._size, self._size), complex)
        for i, k in enumerate(momenta):
            if (matrix := self._call(k, t)).shape != H.shape[1:]:
                raise self._error(k, t, f"has shape {matrix.shape}, not {H.shape[1:]}.")
            H[i] = matrix
        return H

    def _call(self, k: Array, t: float) -> Array:
        return np.atleast_2d(self._function(k.reshape(self._k_shape)[()], t))

    def _error(self, k: Array, t: float, fault: str) -> ValueError:
        # All ranks see all k at t = 0, in the constructor. Later only one rank may see the
        # fault, and an InputError would promise that all do.
        kind = InputError if t == 0 else ValueError
        return kind(f"{self._name}(k = {k.reshape(self._k_shape)}, t = {t:g}) {fault}")


def _gradient(function: Callable[[Array], Array], momenta: Array, unit: float = 1.0) -> Array:
    def along(axis: Array) -> Array:
        return derivative(lambda s: function(momenta + s * unit * axis), 0.0) / unit

    return np.stack([along(axis) for axis in np.eye(momenta.shape[1])], axis=1)


def on_rows(function: Callable[..., ArrayLike], momenta: Array) -> Callable[[Array], Array]:
    """Turn ε(k_x, k_y, …) into a function of rows of momenta, even if it takes only numbers."""
    try:
        function(*np.resize(momenta, (2, momenta.shape[1])).T)
    except (TypeError, ValueError):
        function(*momenta[0])
        function = np.vectorize(function, otypes=[float])
    return lambda rows: np.broadcast_to(function(*rows.T), len(rows))
