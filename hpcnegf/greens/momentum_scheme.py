"""What a self-energy that depends on momentum needs of a scheme, beyond `scheme.py`."""

from abc import ABC, abstractmethod

from hpcnegf.arrays import Array
from hpcnegf.greens.grid import Step
from hpcnegf.greens.scheme import Scheme
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.greens.zone import Zone


class MomentumScheme(Scheme, ABC):
    """Its `Points` are solved with `sigma_k` and `fock`. `G` and `sigma` are the local parts."""

    zone: Zone
    sigma_k: TwoTimeFunction
    fock: Array
    """[k, ..., d, d]: what is added to this rank's H_k at the step that is being solved."""

    @abstractmethod
    def new_momentum_function(
        self, size: int, statistics: int, is_recorded: bool = False
    ) -> TwoTimeFunction:
        """One for each momentum, whose slices are `OnLattice`. `slice_at` needs it recorded."""

    @abstractmethod
    def predict(self, step: Step) -> tuple[Slice, Array]:
        """For a new stretch: a guess for Σ_k, and the density matrices [k, d, d] at its start."""

    @abstractmethod
    def instability(self) -> str | None:
        """In words, if a χ_q has diverged where it was last solved. Collective."""
