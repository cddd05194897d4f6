"""Time-resolved spectra, taken from the window while the run goes on."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.two_time import store_of
from hpcnegf.parallel import threads
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.kernels.diagonals import add_probed_lesser

if TYPE_CHECKING:
    from hpcnegf.dynamics.problem import Problem
    from hpcnegf.dynamics.propagator import Propagator

# Where the probe is cut off, in widths from its centre. The peak of a sharp line is then too low
# by a fraction of 1e-5, 1e-3 and 5e-3.
_FULL_REACH, _DOUBTFUL_REACH, _LEAST_REACH = 4.5, 3.5, 3.0
_DOUBTFUL_TAIL = 0.1


class SpectraProbe(Probe):
    """Records what `settings` asks for. A and N wait until the probe pulse has passed them."""

    def __init__(self, settings: Spectra) -> None:
        self._every, self._width = settings.every, settings.probe_width
        self._omega = np.linspace(*settings.omega)
        self._waiting: list[Array] = []
        self._rows = 0
        self._longest_lag = self._tail = 0.0

    def check(self, problem: "Problem", steps: int) -> None:
        """Refuse frequencies or a probe that the time grid cannot hold."""
        h, history = problem.h, problem.memory or steps
        if largest(self._omega) > math.pi / h:
            raise InputError(
                f"spectra.omega reaches {largest(self._omega):g}, but h = {h:g} resolves only "
                f"|ω| ≤ π/h = {math.pi / h:.3g}. Narrow the range, or take a smaller h."
            )
        if self._width is None:
            return
        if self._width < 2 * h:
            raise InputError(
                f"spectra.probe_width = {self._width:g} is too short for h = {h:g}. "
                f"Take {2 * h:g} or more, or a smaller h."
            )
        if history // 2 * h < _LEAST_REACH * self._width * (1 - 1e-9):
            key = "memory" if problem.memory else "steps"
            raise InputError(
                f"A probe with spectra.probe_width = {self._width:g} is longer than the memory: "
                f"{key} = {history} spans a time of {history * h:g}. "
                + self._remedy(h, key, history)
            )

    def attach(self, propagator: "Propagator") -> None:
        self._problem = propagator.problem
        self._transform = LagTransform(self._omega, self._problem.h)

    def constants(self) -> dict[str, Any]:
        return {"spectra/omega": self._omega}

    def sample(self, propagator: "Propagator", step: int) -> dict[str, Any]:
        problem = propagator.problem
        delay = self._delay(problem)
        if self._is_due(step, delay):
            self._waiting.append(self._local_spectra(propagator, step))
        if not self._is_due(step - delay, delay):
            return {}
        self._rows += 1
        spectral, occupied = self._waiting.pop(0)
        row = {"time": (step - delay) * problem.h, "spectral": spectral, "occupied": occupied}
        if self._width:
            envelope = np.exp(-0.5 * (np.arange(-delay, delay + 1) * problem.h / self._width) ** 2)
            row["photoemission"] = ByK(
                photoemission(propagator.points, step, envelope, self._transform)
            )
        return {f"spectra/{name}": value for name, value in row.items()}

    def save(self, writer: Writer) -> None:
        writer.put("spectra/waiting", np.reshape(self._waiting, (-1, 2, len(self._omega))))
        writer.put("spectra/newest", [self._rows, self._longest_lag, self._tail])

    def load(self, reader: Reader) -> None:
        self._waiting = list(reader.get("spectra/waiting"))
        rows, self._longest_lag, self._tail = reader.get("spectra/newest").tolist()
        self._rows = int(rows)

    def warnings(self) -> list[str]:
        h, delay = self._problem.h, self._delay(self._problem)
        if not self._rows:
            first = -(-max(delay, 1) // self._every) * self._every + delay
            return [f"The run is too short for a spectrum: the first one needs {first} steps."]
        found = []
        if self._tail > _DOUBTFUL_TAIL:
            found.append(
                f"A(ω, t) has ripples of period {2 * math.pi / self._longest_lag:.2g}, because "
                f"|G^R| is still {self._tail:.2g} near the longest lag, {self._longest_lag:g}. "
                "A longer memory, more k-points or a reservoir would let it decay."
            )
        if self._width and delay * h < _DOUBTFUL_REACH * self._width:
            found.append(
                f"The memory cuts the probe off at {delay * h / self._width:.2g} widths, which "
                f"distorts the photoemission by up to 0.5%. {self._remedy(h, 'memory', 2 * delay)}"
            )
        return found

    def _remedy(self, h: float, key: str, history: int) -> str:
        needed = 2 * math.ceil(4 * (self._width or 0) / h - 1e-9)
        return f"Take {key} = {needed}, or probe_width = {history * h / 8:.2g}."

    def _delay(self, problem: "Problem") -> int:
        """The steps from the centre of the probe to either end."""
        reach = math.ceil(_FULL_REACH * (self._width or 0) / problem.h - 1e-9)
        return min(reach, problem.memory // 2) if problem.memory else reach

    def _is_due(self, step: int, delay: int) -> bool:
        return step % self._every == 0 and step >= max(delay, 1)

    def _local_spectra(self, propagator: "Propagator", step: int) -> Array:
        G, transform = propagator.local[step], self._transform
        retarded, lesser = _mean_diagonal(G.retarded), _mean_diagonal(G.lesser)
        self._longest_lag = (len(retarded) - 1) * propagator.problem.h
        self._tail = largest(retarded[-len(retarded) // 5 :])
        return np.imag([-transform.one_sided(retarded), transform.one_sided(lesser)]) / np.pi


def photoemission(points: Window, step: int, envelope: Array, transform: LagTransform) -> Array:
    """I(k, ω) of a batch of G_k, for a probe that ends at `step`."""
    store_of(points).require_holds(step, len(envelope))
    by_lag = np.zeros((points.batch or 0, len(envelope)), complex)

    def add_up(start: int, stop: int) -> None:
        add_probed_lesser(store_of(points).tiles[start:stop], step, envelope, by_lag[start:stop])

    threads.share_out(len(by_lag), add_up)
    return transform.two_sided(by_lag * (-1j / (2 * np.pi * points.size * envelope @ envelope)))


def _mean_diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...", matrices) / matrices.shape[-1]
