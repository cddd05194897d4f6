"""Time-resolved spectra, taken while the run goes on."""

import math
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Scheme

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

    def check(self, scheme: Scheme, last: int) -> None:
        """Refuse frequencies or a probe that the outputs cannot hold."""
        dt, name, history = scheme.interval, scheme.interval_name, scheme.memory or last
        if largest(self._omega) > math.pi / dt:
            raise InputError(
                f"spectra.omega reaches {largest(self._omega):g}, but {name} = {dt:g} resolves "
                f"only |ω| ≤ π/{name} = {math.pi / dt:.3g}. Narrow the range, or take a smaller "
                f"{name}."
            )
        if self._width is None:
            return
        if self._width < 2 * dt:
            raise InputError(
                f"spectra.probe_width = {self._width:g} is too short for {name} = {dt:g}. "
                f"Take {2 * dt:g} or more, or a smaller {name}."
            )
        if history // 2 * dt < _LEAST_REACH * self._width * (1 - 1e-9):
            key = "memory" if scheme.memory else "steps"
            raise InputError(
                f"A probe with spectra.probe_width = {self._width:g} is longer than the memory: "
                f"{key} = {history} spans a time of {history * dt:g}. "
                + self._remedy(dt, key, history)
            )

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        scheme = propagator.scheme
        self._interval = scheme.interval
        self._transform = LagTransform(self._omega, scheme.interval)
        reach = math.ceil(_FULL_REACH * (self._width or 0) / scheme.interval - 1e-9)
        # The outputs from the centre of the probe to either end.
        self._delay = min(reach, scheme.memory // 2) if scheme.memory else reach

    def constants(self) -> dict[str, Any]:
        return {"spectra/omega": self._omega}

    def sample(self, n: int) -> dict[str, Any]:
        dt, delay = self._interval, self._delay
        if self._is_due(n):
            self._waiting.append(self._local_spectra(n))
        if not self._is_due(n - delay):
            return {}
        self._rows += 1
        spectral, occupied = self._waiting.pop(0)
        row = {"time": (n - delay) * dt, "spectral": spectral, "occupied": occupied}
        if self._width:
            envelope = np.exp(-0.5 * (np.arange(-delay, delay + 1) * dt / self._width) ** 2)
            points = self.propagator.loop.closure.present_points()
            by_lag, size = points.probed_lesser(n, envelope), points.function.size
            row["photoemission"] = ByK(photoemission(by_lag, size, envelope, self._transform))
        return {f"spectra/{name}": value for name, value in row.items()}

    def save(self, writer: Writer) -> None:
        writer.put("spectra/waiting", np.reshape(self._waiting, (-1, 2, len(self._omega))))
        writer.put("spectra/newest", [self._rows, self._longest_lag, self._tail])

    def load(self, reader: Reader) -> None:
        self._waiting = list(reader.get("spectra/waiting"))
        rows, self._longest_lag, self._tail = reader.get("spectra/newest").tolist()
        self._rows = int(rows)

    def warnings(self) -> list[str]:
        dt, delay = self._interval, self._delay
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
        if self._width and delay * dt < _DOUBTFUL_REACH * self._width:
            found.append(
                f"The memory cuts the probe off at {delay * dt / self._width:.2g} widths, which "
                f"distorts the photoemission by up to 0.5%. {self._remedy(dt, 'memory', 2 * delay)}"
            )
        return found

    def _remedy(self, dt: float, key: str, history: int) -> str:
        needed = 2 * math.ceil(4 * (self._width or 0) / dt - 1e-9)
        return f"Take {key} = {needed}, or probe_width = {history * dt / 8:.2g}."

    def _is_due(self, n: int) -> bool:
        return n % self._every == 0 and n >= max(self._delay, 1)

    def _local_spectra(self, n: int) -> Array:
        scheme, transform = self.propagator.scheme, self._transform
        G = scheme.slice_at(scheme.G, n)
        retarded, lesser = _mean_diagonal(G.retarded), _mean_diagonal(G.lesser)
        self._longest_lag = (len(retarded) - 1) * self._interval
        self._tail = largest(retarded[-len(retarded) // 5 :])
        return np.imag([-transform.one_sided(retarded), transform.one_sided(lesser)]) / np.pi


def photoemission(by_lag: Array, size: int, envelope: Array, transform: LagTransform) -> Array:
    """I(k, ω) from `Points.probed_lesser`, for matrices of this size."""
    return transform.two_sided(by_lag * (-1j / (2 * np.pi * size * envelope @ envelope)))


def _mean_diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...", matrices) / matrices.shape[-1]
