"""Time-resolved spectra, taken while the run goes on."""

import math
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.dynamics.probes.ripples import Ripples
from hpcnegf.dynamics.probes.spectra_transform import LagTransform
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.spectra import LEAST_REACH, PROBE_REACH, Spectra, highest_frequency
from hpcnegf.dynamics.unfolding import probed_electrons
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Scheme
from hpcnegf.models.lattice import traits_of

# Where the memory may cut the probe off, in widths from its centre. The peak of a sharp line is
# then too low by a fraction of 1e-3.
_DOUBTFUL_REACH = 3.5


class SpectraProbe(Probe):
    """Records what `settings` asks for. A and N wait until the probe pulse has passed them."""

    def __init__(self, settings: Spectra) -> None:
        self._every, self._width = settings.every, settings.probe_width
        self._omega = np.linspace(*settings.omega)
        self._highest = highest_frequency(settings)
        self._waiting: list[Array] = []
        self._rows = 0
        self._ripples = Ripples()

    def check(self, scheme: Scheme, last: int) -> None:
        """Refuse frequencies or a probe that the outputs cannot hold."""
        h, history = scheme.lag_step, scheme.memory or last
        if self._highest > math.pi / h:
            raise InputError(
                f"spectra.omega reaches {self._highest:g}, but h = {h:g} resolves only "
                f"|ω| ≤ π/h = {math.pi / h:.3g}. Narrow the range, or take a smaller h."
            )
        if self._width is None:
            return
        if self._width < 2 * h:
            raise InputError(
                f"spectra.probe_width = {self._width:g} is too short for h = {h:g}. "
                f"Take {2 * h:g} or more, or a smaller h."
            )
        if history // 2 * scheme.interval < LEAST_REACH * self._width * (1 - 1e-9):
            key = "memory" if scheme.memory else "steps"
            raise InputError(
                f"A probe with spectra.probe_width = {self._width:g} is longer than the memory: "
                f"{scheme.spell(key, history)} spans a time of {history * scheme.interval:g}. "
                + self._remedy(scheme, key, history)
            )

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        scheme = self._scheme = propagator.scheme
        self._form = traits_of(propagator.problem.lattice).form
        self._transform = LagTransform(self._omega, scheme.lag_step)
        reach = math.ceil(PROBE_REACH * (self._width or 0) / scheme.interval - 1e-9)
        # The outputs from the centre of the probe to either end.
        self._delay = min(reach, scheme.memory // 2) if scheme.memory else reach

    def constants(self) -> dict[str, Any]:
        return {"spectra/omega": self._omega}

    def sample(self, n: int) -> dict[str, Any]:
        scheme, delay = self._scheme, self._delay
        is_early = scheme.time(n) < (n - 1e-6) * scheme.interval  # and so of no use
        if self._is_due(n):
            self._waiting.append(
                np.nan * self._local_spectra(n) if is_early else self._local_spectra(n)
            )
        if not self._is_due(n - delay):
            return {}
        spectral, occupied = self._waiting.pop(0)
        if is_early or np.isnan(spectral).all():
            return {}
        self._rows += 1
        row = {"time": scheme.time(n - delay), "spectral": spectral, "occupied": occupied}
        if self._width:
            envelope = self._envelope()
            points = self.propagator.loop.closure.present_points()
            if self._form.is_plain:
                by_lag, size = points.probed_lesser(n, envelope), points.function.size
            else:
                by_lag, size = (
                    probed_electrons(self.propagator.problem.lattice, points, n, envelope),
                    1,
                )
            row["photoemission"] = ByK(photoemission(by_lag, size, envelope, self._transform))
        return {f"spectra/{name}": value for name, value in row.items()}

    def save(self, writer: Writer) -> None:
        writer.put("spectra/waiting", np.reshape(self._waiting, (-1, 2, len(self._omega))))
        writer.put("spectra/newest", [self._rows, *self._ripples])

    def load(self, reader: Reader) -> None:
        self._waiting = list(reader.get("spectra/waiting"))
        rows, *ripples = reader.get("spectra/newest").tolist()
        self._rows, self._ripples = int(rows), Ripples(*ripples)

    def warnings(self) -> list[str]:
        scheme, dt, delay = self._scheme, self._scheme.interval, self._delay
        if not self._rows:
            first = -(-max(delay, 1) // self._every) * self._every + delay
            has_steps = self.propagator.problem.h is not None
            needed = f"{first} steps" if has_steps else scheme.spell("steps", first)
            return [f"The run is too short for a spectrum: the first one needs {needed}."]
        found = []
        # Otherwise the G_k are judged, of which the local G is the mean.
        if not self.propagator.problem.momentum_dependent:
            remedies = "A longer memory, more k-points or a reservoir"
            found += self._ripples.warnings("A(ω, t)", "G^R", remedies)
        if self._width and delay * dt < _DOUBTFUL_REACH * self._width:
            found.append(
                f"The memory cuts the probe off at {delay * dt / self._width:.2g} widths, which "
                f"distorts the photoemission by up to 0.5%. "
                + self._remedy(scheme, "memory", 2 * delay)
            )
        return found

    def _envelope(self) -> Array:
        assert self._width
        reach = self._delay * round(self._scheme.interval / self._scheme.lag_step)
        offsets = np.arange(-reach, reach + 1) * self._scheme.lag_step
        return np.exp(-0.5 * (offsets / self._width) ** 2)

    def _remedy(self, scheme: Scheme, key: str, history: int) -> str:
        needed = scheme.spell(key, 2 * math.ceil(4 * (self._width or 0) / scheme.interval - 1e-9))
        return f"Take {needed}, or probe_width = {history * scheme.interval / 8:.2g}."

    def _is_due(self, n: int) -> bool:
        return n % self._every == 0 and n >= max(self._delay, 1)

    def _local_spectra(self, n: int) -> Array:
        scheme, transform = self._scheme, self._transform
        G = scheme.slice_at(scheme.G, n, finely=True)
        retarded, lesser = (_mean_diagonal(self._form.particles(x)) for x in (G.retarded, G.lesser))
        self._ripples = Ripples.of(retarded, scheme.lag_step)
        return np.imag([-transform.one_sided(retarded), transform.one_sided(lesser)]) / np.pi


def photoemission(by_lag: Array, size: int, envelope: Array, transform: LagTransform) -> Array:
    """I(k, ω) from `Points.probed_lesser`, for matrices of this size."""
    return transform.two_sided(by_lag * (-1j / (2 * np.pi * size * envelope @ envelope)))


def _mean_diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...", matrices) / matrices.shape[-1]
