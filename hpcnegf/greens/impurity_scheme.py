"""What pseudo-particles need of a scheme, beyond `scheme.py`."""

from abc import ABC, abstractmethod

from hpcnegf.arrays import Array
from hpcnegf.greens.grid import Step
from hpcnegf.greens.scheme import Scheme
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.two_time import TwoTimeFunction


class PseudoParticles(ABC):
    """A batch of propagators P, whose components are arrays [function, ..., d, d].

    They have the signs of bosons, with P^> in the place of the retarded component. On the
    imaginary branch they are not periodic. A new stretch begins with a guess for them.
    """

    function: TwoTimeFunction

    @abstractmethod
    def at(self, step: Step) -> Parts: ...

    @abstractmethod
    def set_thermal(self, values: Array) -> None: ...

    @abstractmethod
    def solve(self, step: Step, levels: Array, sigma: Parts | None) -> None:
        """Their Dyson equation in real time, with levels[function, ..., d, d]."""


class ImpurityScheme(Scheme, ABC):
    """G is that of an impurity, and `sigma` is the lattice's hybridisation Δ with it.

    The electrons' own Σ has a pole in a Mott gap, so it never decays and is never formed. The
    `Points` solve G_k = G + G∗(H_k − Δ)∗G_k. Their `partial_sums` are those of H_k G_k and of
    H_k G_k H_k, along a further axis.
    """

    @abstractmethod
    def new_pseudo_particles(self, count: int, size: int) -> PseudoParticles: ...
