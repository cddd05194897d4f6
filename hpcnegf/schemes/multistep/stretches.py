"""How the scheme moves on: the steps 0 to k at once, and then by predictor and corrector."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcnegf.errors import ConvergenceError
from hpcnegf.greens.equations import extrapolate
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.scheme import Stretch
from hpcnegf.greens.slice import Slice, distance, magnitude
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import store_of
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.settings import Settings

_MOST_PASSES = 40
_MOST_STARTUP_PASSES = 200
_STARTUP_TOLERANCE = 1e-12
_HOPELESS = 1e3
_DIVERGED = 1.5
"""No entry of a fermionic function exceeds 1 in modulus."""


@dataclass
class Front:
    """The local functions, and how far they are solved."""

    settings: Settings
    G: Window
    sigma: Window
    mean_field: TimeFunction
    step: int = -1
    largest_change: float = 0.0
    """The most that the last pass of any step changed G."""

    def is_truncated(self, step: int) -> bool:
        return not store_of(self.G).on_contour(step)

    def require_bounded(self, size: float, step: int) -> None:
        if size < _DIVERGED:
            return
        h, passes, memory = self.settings.h, self.settings.passes, self.G.memory
        remedy = f"h = {h:g} is probably too large: halve it."
        if self.is_truncated(step):
            remedy = (
                f"memory = {memory} is probably too short for the kernel to decay: try "
                f"{2 * memory}. If that does not help, halve h = {h:g}."
            )
        if passes is not None and passes < 3:
            remedy = f"passes = {passes} may be unstable: leave it out. Or else {remedy}"
        raise ConvergenceError(
            f"The run diverged at step {step} (t = {step * h:g}): |G| reached {size:.3g}, "
            f"where it cannot exceed 1. {remedy}"
        )


class _Steps(Stretch):
    def __init__(self, front: Front, steps: range) -> None:
        self._front, self.steps, self._passes = front, steps, 0

    def __str__(self) -> str:
        return f"the steps {self.steps[0]} to {self.steps[-1]}"

    def close(self) -> bool:
        self._front.require_bounded(magnitude(self.slices[-1]), self.steps[-1])
        self._front.step = self.steps[-1]
        return True

    def _not_converged(self, what: str, change: float) -> ConvergenceError:
        h = self._front.settings.h
        remedy = "raise the tolerance" if change < 1e-11 else f"halve h = {h:g}"
        return ConvergenceError(
            f"{what} did not converge: after {self._passes} passes G still changes by "
            f"{change:.2g}. The likely remedy is to {remedy}."
        )


class StartUp(_Steps):
    is_first = True

    def __init__(self, front: Front) -> None:
        super().__init__(front, range(front.settings.order + 1))

    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        mean_field = self._front.mean_field
        for step in self.steps:
            mean_field[step] = mean_field[MATSUBARA]
        solve()
        self._read()

    def has_converged(self) -> bool:
        before = self.slices + self._sigma
        self._read()
        change = float(np.max(list(map(_relative_change, before, self.slices + self._sigma))))
        self._passes += 1
        if change <= _STARTUP_TOLERANCE:
            return True
        has_hope = magnitude(self.slices[-1]) < _HOPELESS and not np.isnan(change)
        if not has_hope or self._passes == _MOST_STARTUP_PASSES:
            raise self._not_converged(f"The start-up, steps 0 to {self.steps[-1]},", change)
        return False

    def _read(self) -> None:
        self.slices = [self._front.G[step] for step in self.steps]
        self._sigma = [self._front.sigma[step] for step in self.steps]


class OneStep(_Steps):
    def __init__(self, front: Front) -> None:
        self._step = front.step + 1
        super().__init__(front, range(self._step, self._step + 1))

    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        front, step = self._front, self._step
        self.slices = [_predict(front.G, step)]
        front.G[step] = self.slices[0]
        if with_sigma:
            front.sigma[step] = _predict(front.sigma, step)

    def has_converged(self) -> bool:
        front, tolerance = self._front, self._front.settings.tolerance
        (guess,), self.slices = self.slices, [front.G[self._step]]
        change = distance(self.slices[0], guess)
        self._passes += 1
        if not change < _DIVERGED:  # behind a jump it is only the guess that is wild
            front.require_bounded(magnitude(self.slices[0]), self._step)
        if change <= tolerance if tolerance else self._passes == front.settings.passes:
            front.largest_change = max(front.largest_change, change)
            return True
        if tolerance and self._passes == _MOST_PASSES:
            raise self._not_converged(f"Step {self._step}", change)
        return False


def _predict(function: Window, step: int) -> Slice:
    guess = extrapolate(function, step)
    if store_of(function).starts_at_zero or step > function.memory + function.grid.order + 1:
        return guess
    # A run with a past may have a jump of U in its window, across which a polynomial is wild.
    last = function[step - 1].at(step)
    return last if distance(guess, last) > 0.2 * magnitude(last) else guess


def _relative_change(before: Slice, after: Slice) -> float:
    return distance(before, after) / max(magnitude(after), 1.0)
