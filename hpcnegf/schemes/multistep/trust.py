"""Whether the step and the memory of a run were good enough, and what to take if not."""

import math
from typing import Any

import numpy as np

from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Judge, Setting
from hpcnegf.schemes.multistep.decay import LIMIT, SIGMA_LIMIT, Tail, moduli
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.stretches import Front

_TAIL_EVERY = 10  # steps
_TAIL_STATE = ("newest", "worst", "neglected", "excess")
_DOUBTFUL_CHANGE = 1e-4


class WindowJudge(Judge):
    def __init__(self, front: Front, setting: Setting) -> None:
        self._front, self._setting = front, setting
        self._tails = []
        for kernel in setting.kernels:
            limit = SIGMA_LIMIT if kernel.function is front.sigma else LIMIT
            assert isinstance(kernel.function, Window)
            self._tails.append(Tail(kernel.name, kernel.function, kernel.is_self_energy, limit))
        # How much the cut-off could explain when a drift first passed its limit.
        self._neglected_by_then = -1.0

    def watch(self, n: int, excess: float) -> None:
        front = self._front
        if excess > 1 and self._neglected_by_then < 0:
            self._neglected_by_then = sum(tail.neglected for tail in self._tails)
        is_due = n % _TAIL_EVERY == 0 or not front.is_truncated(n - 1)
        if is_due and front.is_truncated(n):
            for tail in self._tails:
                tail.update(n, _TAIL_EVERY * front.settings.h, self._setting.energy_scale)

    def row(self) -> dict[str, Any]:
        return {"kernel_tail": max(tail.newest for tail in self._tails)}

    def constants(self) -> dict[str, Any]:
        """The newest slice against lag."""
        front = self._front
        found: dict[str, Any] = {}
        for name, window in (("green", front.G), ("self_energy", front.sigma)):
            retarded, lesser = moduli(window, front.step)
            found |= {f"{name}_retarded": retarded, f"{name}_lesser": lesser}
        return found | {"lag": front.settings.h * np.arange(len(lesser))}

    def summary(self) -> str:
        if not self._front.is_truncated(self._front.step):
            return "Nothing was cut off."
        worst = max(tail.worst[-1] for tail in self._tails)
        return f"Kernel at the cut-off: {worst:.1e} of its peak."

    def warnings(self, drift: str, excess: float) -> list[str]:
        return self._of_passes() + self._of_memory_and_step(drift, excess)

    def save(self, writer: Writer) -> None:
        writer.put("trust/neglected_by_then", self._neglected_by_then)
        for name in _TAIL_STATE:
            writer.put(f"trust/{name}", [getattr(tail, name) for tail in self._tails])

    def load(self, reader: Reader) -> None:
        self._neglected_by_then = float(reader.get("trust/neglected_by_then"))
        for name in _TAIL_STATE:
            for tail, value in zip(self._tails, reader.get(f"trust/{name}"), strict=True):
                setattr(tail, name, value)

    def _of_passes(self) -> list[str]:
        passes, change = self._front.settings.passes, self._front.largest_change
        if passes is None or change <= _DOUBTFUL_CHANGE:
            return []
        return [
            f"With passes = {passes}, the last pass of a step still changed G by {change:.1g}. "
            "Give more passes, or leave them to the tolerance."
        ]

    def _of_memory_and_step(self, drift: str, excess: float) -> list[str]:
        poor = [tail for tail in self._tails if tail.is_poor]
        if poor:
            return [self._poor_decay(max(poor, key=lambda tail: tail.excess), drift)]
        if not drift:
            return []
        if self._neglected_by_then < self._setting.drift_limit:
            return [f"The time step is too large: {drift}. {self._smaller_step(excess)}"]
        tail = max(self._tails, key=lambda tail: tail.neglected)
        return [f"{self._poor_decay(tail, drift)} If that does not help, halve h."]

    def _poor_decay(self, tail: Tail, drift: str) -> str:
        finding = (
            f"Where memory = {tail.window.memory} cuts it off, {tail.name} still has "
            f"{tail.worst[-1]:.1e} of its peak{f', and {drift}' if drift else ''}."
        )
        if tail.has_revived and self._setting.has_k_grid:
            return (
                f"{finding} It had decayed further and came back, as it does on a coarse grid of "
                f"k. Take more k-points, or end before that with memory = {tail.quietest_memory()}."
                " A system that is meant to be finite needs its whole history."
            )
        return f"{finding} Try memory = {tail.needed_memory()}."

    def _smaller_step(self, excess: float) -> str:
        given, gain = self._front.settings, 3 * excess
        h = float(f"{given.h * min(gain ** (-1 / given.order), 0.7):.2g}")
        memory = given.memory and f" with memory = {math.ceil(given.memory * given.h / h)}"
        jump = " If U(t) has a jump, smooth it over some steps." if self._setting.may_jump else ""
        return f"Try h = {h:g}{memory or ''}.{jump}"
