"""Several self-energies that add."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import product, trace
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.greens.values import as_matrices
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.self_energy import SelfEnergy, System, description_of, set_up


class Sum(SelfEnergy):
    """`hubbard` is the one of the `terms` that is built in, if any."""

    def __init__(self, terms: Sequence[SelfEnergy], hubbard: SelfEnergy | None) -> None:
        self.terms, self.hubbard = terms, hubbard
        self._name = " + ".join(map(description_of, terms))
        self.is_conserving = all(term.is_conserving for term in terms)
        self.seed = _added([term.seed for term in terms])

    @property
    def hubbard_sigma(self) -> TwoTimeFunction | None:
        pairs = zip(self.terms, self._sigmas, strict=True)
        return next((sigma for term, sigma in pairs if term is self.hubbard), None)

    def setup(self, system: System) -> None:
        self._system = system
        self._sigmas = [system.window(f"term{n}") for n in range(len(self.terms))]
        for n, (term, sigma) in enumerate(zip(self.terms, self._sigmas, strict=True)):
            set_up(term, system if term is self.hubbard else _View(system, f"term{n}_", sigma))

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        found = [term(G, U) for term in self.terms]
        for term, sigma, window in zip(self.terms, found, self._sigmas, strict=True):
            if not isinstance(sigma, Slice):
                raise TypeError(f"{description_of(term)} has to return a Slice.")
            window[G.step] = sigma.hermitian()
        return sum(found[1:], found[0])

    def time_local(self, G: Slice, U: TimeFunction) -> ArrayLike:
        return _added([term.time_local(G, U) for term in self.terms])

    def extra_energy(self, G: Slice, U: TimeFunction) -> float:
        return sum(term.extra_energy(G, U) for term in self.terms)

    def observables(self, G: Slice, U: TimeFunction) -> Mapping[str, ArrayLike]:
        system, shares, found = self._system, [], dict[str, Any]()
        half = traits_of(system.lattice).form.copies / 2
        for term, sigma in zip(self.terms, self._sigmas, strict=True):
            rho = convolution_density_matrix(sigma, system.G, G.step)
            shares.append(half * trace(rho).real + term.extra_energy(G, U))
            own = term.observables(G, U)
            for name in own.keys() & {*found, "energy_shares"}:
                raise ValueError(f"The observable {name!r} is there twice. Rename one.")
            found |= own
        return found | {"energy_shares": shares}


def terms_of(self_energy: SelfEnergy) -> Sequence[SelfEnergy]:
    return self_energy.terms if isinstance(self_energy, Sum) else [self_energy]


class _View(System):
    """The system as one term sees it: with its own Σ, and its own names for state."""

    def __init__(self, system: System, prefix: str, sigma: TwoTimeFunction) -> None:
        self._whole, self._prefix, self.sigma = system, prefix, sigma

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def window(self, name: str, **options: Any) -> TwoTimeFunction:
        return self._whole.window(self._prefix + name, **options)

    def function(self, name: str, **options: Any) -> TimeFunction:
        return self._whole.function(self._prefix + name, **options)


def _added(values: Sequence[ArrayLike]) -> Any:
    """A number stands for that multiple of the unit matrix."""
    matrices = [as_matrices(value) for value in values]
    unit = np.eye(max(matrix.shape[-1] for matrix in matrices))
    return sum(product(matrix, unit) for matrix in matrices)
