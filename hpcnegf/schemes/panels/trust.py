"""The scheme's account of its errors: the estimate, the memory in use, and advice."""

import math
from typing import Any

import numpy as np

from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Judge, Setting
from hpcnegf.greens.two_time import store_of
from hpcnegf.parallel.memory import node_limit
from hpcnegf.schemes.panels.budget import rounded_up
from hpcnegf.schemes.panels.returns import first_return
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.stretch import Front

_MISSED = 2.0
"""Times the accuracy."""
_COSTLY_PANELS = 24


class PanelJudge(Judge):
    def __init__(self, front: Front, settings: Settings, setting: Setting) -> None:
        self._front, self._settings, self._setting = front, settings, setting
        self._control, self._ring = front.control, front.G.history.ring
        self._drift = self._estimate = self._longest = 0.0
        self._time = 0.0

    def watch(self, n: int, excess: float) -> None:
        self._time = self._front.outputs.time(n)
        # What a conserving approximation has not conserved is an error that is known for certain.
        self._drift = excess * self._setting.drift_limit * self._setting.is_conserving
        self._estimate = max(self._estimate, self._error)
        self._longest = max(self._longest, self._memory)

    def row(self) -> dict[str, Any]:
        return {
            "error_estimate": self._error,
            "memory_time": self._memory,
            "kernel_tail": self._control.kernel_tail,
        }

    def constants(self) -> dict[str, Any]:
        """The edges, and the newest slice against lag."""
        outputs, interval = self._front.outputs, self._settings.interval
        found: dict[str, Any] = {"panel_edges": self._control.edges}
        for name, store in (("green", self._front.G), ("self_energy", self._front.sigma)):
            newest = outputs.slice_at(store, outputs.reached, interval)
            found[f"{name}_retarded"] = np.abs(newest.retarded).max(axis=(1, 2))
            found[f"{name}_lesser"] = np.abs(newest.lesser).max(axis=(1, 2))
        return found | {"lag": interval * np.arange(len(newest.lesser))}

    def summary(self) -> str:
        memory = (
            "nothing cut off" if self._ring.starts_at_zero else f"memory up to {self._longest:.3g}"
        )
        text = (
            f"Error estimate {self._estimate:.1e}; {len(self._control.edges) - 1} panels, {memory}."
        )
        if (lag := self._return_in_the_window()) < math.inf:
            text += f" From the lag {lag:.2g} on, Σ shows that the grid of k is coarse."
        return text

    def warnings(self, drift: str, excess: float) -> list[str]:
        found = [self._unjudged_cut(drift) or self._missed_accuracy(drift), self._coarse_grid()]
        return [doubt for doubt in found if doubt]

    def save(self, writer: Writer) -> None:
        writer.put("trust/largest", [self._drift, self._estimate, self._longest, self._time])

    def load(self, reader: Reader) -> None:
        self._drift, self._estimate, self._longest, self._time = reader.get(
            "trust/largest"
        ).tolist()

    @property
    def _error(self) -> float:
        return max(self._control.budget.used.total, self._drift / 2)

    @property
    def _memory(self) -> float:
        fixed = self._settings.memory_time or math.inf
        return min(self._time - self._ring.panels[0].start, fixed)

    def _missed_accuracy(self, drift: str) -> str | None:
        settings, used = self._settings, self._control.budget.used
        drifts = f", and {drift}" if drift else ""
        if self._control.memory.state.was_cramped:
            returns_until = self._control.memory.state.returns_until
            is_cheap = self._estimate <= settings.accuracy and returns_until <= self._longest
            if is_cheap and not settings.needs.spectral_memory:
                return None
            if returns_until > self._longest:
                drifts += f", and Σ may return from beyond it up to the lag {returns_until:.3g}"
            return (
                f"The memory was held to {self._control.memory.most_panels} panels, a time of "
                f"{self._longest:.3g}, to fit into {node_limit(1).source}. That costs an error of "
                f"about {used.of_cutoff:.1g}, where accuracy = {settings.accuracy:g}{drifts}. More "
                "nodes or fewer k-points leave room for a longer one."
            )
        if self._estimate <= _MISSED * settings.accuracy:
            return None
        if settings.memory_time is not None and not self._ring.starts_at_zero:
            if self._estimate <= self._setting.drift_limit:
                return None
            return (
                f"Where memory_time = {settings.memory_time:g} cuts it off, the kernel still has "
                f"{self._control.kernel_tail:.1e} of its peak, which may cost an error of "
                f"{self._estimate:.1g}{drifts}. Leave out memory_time, and the run chooses it."
            )
        if self._drift > 2 * used.total:
            return (
                f"accuracy = {settings.accuracy:g} is not met: energy or density are off by "
                f"{self._drift:.1g}. If the self-energy is your own, check that it is conserving "
                "and that `extra_energy` is complete. Else try memory_time = inf."
            )
        return (
            f"accuracy = {settings.accuracy:g} may not be met: the error is estimated at "
            f"{rounded_up(self._estimate):.0e}{drifts}. The kernel has grown longer than the "
            "memory could, or the run was extended far. Start it anew with its final end, and "
            f"with memory_time = {2 * self._longest:.2g} or more."
        )

    def _unjudged_cut(self, drift: str) -> str | None:
        """A window of one or two panels shows no decay, so its cost was never booked."""
        fixed, control = self._settings.memory_time, self._control
        if fixed is None or self._ring.starts_at_zero or control.kernel_tail:
            return None
        tail = 0.0
        for kernel in self._setting.kernels:
            moduli = np.abs(store_of(kernel.function).rows().spectral[0])
            oldest = moduli[: len(moduli) // 2, : kernel.function.size]
            tail = max(tail, oldest.max() / (moduli.max() or 1.0))
        if tail <= self._setting.drift_limit:
            return None
        return (
            f"memory_time = {fixed:g} is too short to tell what the cut-off costs. The kernel "
            f"still has {tail:.1g} of its peak there{drift and ', and '}{drift}. Leave out "
            "memory_time, and the run chooses it."
        )

    def _coarse_grid(self) -> str | None:
        decayed_at = self._control.memory.state.decayed_at
        advice = "The result is that of this finite system. For a larger one, take more k-points"
        if self._longest > 1.5 * decayed_at:
            return (
                f"Σ has decayed by the lag {decayed_at:.3g}, but returns because the grid of k is "
                f"coarse, so the memory grew to {self._longest:.3g}. {advice}, or end before the "
                f"return with memory_time = {decayed_at:.3g}."
            )
        lag = self._return_in_the_window()
        if len(self._ring.panels) >= _COSTLY_PANELS and self._longest > 3 * lag:
            return (
                f"Σ returns from the lag {lag:.2g} on, because the grid of k is coarse, so the "
                f"memory grew to {self._longest:.3g}. {advice}."
            )
        return None

    def _return_in_the_window(self) -> float:
        if self._control.points.weights is None or not self._front.sigma.rows().spectral.any():
            return math.inf
        waves = self._control.points.waves(with_phases=True)
        return first_return(waves, self._longest, self._settings.scale)
