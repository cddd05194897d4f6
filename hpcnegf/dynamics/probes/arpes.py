"""tr-ARPES along a path and at constant energy, by orbital and by band."""

import math
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.detector import HARMLESS_MISS
from hpcnegf.dynamics.probes.spectra import SpectraProbe
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.dynamics.spectra import PROBE_REACH, Spectra, has_cuts
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.models.band_basis import BandBasis
from hpcnegf.models.lattice import Lattice, bands_of, traits_of
from hpcnegf.numerics.distributions import occupation
from hpcnegf.parallel import world


def spectra_probe(settings: Spectra) -> SpectraProbe:
    return ArpesProbe(settings) if has_cuts(settings) else SpectraProbe(settings)


class ArpesProbe(SpectraProbe):
    """It takes the place of the spectra of the whole lattice."""

    _width: float

    def __init__(self, settings: Spectra) -> None:
        super().__init__(settings)
        self._frequencies = {"path": self._omega, "map": np.array(settings.map_energies or [])}
        self._unpumped: dict[str, Array] = {}
        self._miss = 0.0

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        assert propagator.detector is not None
        self._detector, problem = propagator.detector, propagator.problem
        self._followed = self._detector.followed()
        self._bands = {
            name: self._basis(
                self._detector.at_rest, 0 * self._detector.shifts[0], self._detector.rows(name)
            ).energies
            - propagator.mu
            for name in self._detector.cuts
        }
        self._is_pumped = problem.lattice.field is not None
        if self._is_pumped and problem.is_memoryless:
            self._unpumped = {name: self._sharp_lines(name) for name in self._bands}

    def constants(self) -> dict[str, Any]:
        found: dict[str, Any] = super().constants()
        for name, cut in self._detector.cuts.items():
            own = cut.datasets | {"bands": self._bands[name].reshape(*cut.shape, -1)}
            own |= {"unpumped": self._unpumped[name]} if self._unpumped else {}
            own |= {"omega": self._frequencies[name]}
            found |= {f"spectra/{name}/{key}": value for key, value in own.items()}
        return found

    def sample(self, n: int) -> dict[str, Any]:
        scheme, center = self._scheme, n - self._delay
        if not self._is_due(center) or scheme.time(n) < (n - 1e-6) * scheme.interval:
            return {}
        time = scheme.time(center)
        which, miss = self._detector.set_for(time)
        frames = {name: self._frame(name, n, which) for name in self._detector.cuts}
        if (
            not (self._rows or self._unpumped)
            and self._is_pumped
            and self._detector.is_unpumped(time)
        ):
            self._unpumped = {name: frame["intensity"] for name, frame in frames.items()}
        self._rows, self._miss = self._rows + 1, max(self._miss, miss)
        row = {"spectra/time": time, "spectra/momentum_shift": self._detector.shifts[which]}
        for name, frame in frames.items():
            if self._unpumped:
                frame["difference"] = frame["intensity"] - self._unpumped[name]
            row |= {f"spectra/{name}/{key}": value for key, value in frame.items()}
        return row

    def save(self, writer: Writer) -> None:
        super().save(writer)
        writer.put("spectra/miss", self._miss)
        for name, values in self._unpumped.items():
            writer.put(f"spectra/unpumped/{name}", values)

    def load(self, reader: Reader) -> None:
        super().load(reader)
        self._miss = float(reader.get("spectra/miss"))
        places = {name: f"spectra/unpumped/{name}" for name in self._bands}
        self._unpumped = {name: reader.get(x) for name, x in places.items() if x in reader}

    def warnings(self) -> list[str]:
        found = super().warnings()
        if self._rows and self._is_pumped and not self._unpumped:
            spacing = self._every * self._scheme.interval
            needed = spacing * math.ceil(PROBE_REACH * self._width / spacing) + 2 * self._width
            found.append(
                "The pump overlaps the first probe, so the difference to the unpumped signal is "
                f"not recorded. Let the field set in after t = {needed:.3g}."
            )
        if self._miss > 2 * HARMLESS_MISS:
            found.append(
                "The run was extended while A was changing, and its later frames are not quite at "
                f"the kinetic momentum: lines are off by up to {self._miss:.1g} of their width. "
                "Start it anew with its final end."
            )
        return found

    def _frame(self, name: str, n: int, which: int) -> dict[str, Array]:
        """Collective."""
        scheme, followers = self._scheme, self.propagator.loop.followers
        assert followers is not None
        rows, share = self._detector.rows(name, which), world().share(self._detector.count)
        first, last = (min(max(end, share.start), share.stop) for end in (rows.start, rows.stop))
        omega, size = self._frequencies[name], self._followed.size
        found = np.zeros((2, rows.stop - rows.start, len(omega), size))
        if first < last:
            envelope, mine = self._envelope(), slice(first - share.start, last - share.start)
            matrices = followers.probed_spectra(n, envelope, scheme.lag_step, omega, mine)
            matrices *= scheme.lag_step / (2 * np.pi * envelope @ envelope)
            basis = self._basis(self._followed, self._detector.shifts[which], slice(first, last))
            by_orbital = np.einsum("kwaa->kwa", matrices).real
            found[:, first - rows.start : last - rows.start] = by_orbital, basis.shares(matrices)
        shape = *self._detector.cuts[name].shape, len(omega), size
        by_orbital, by_band = world().sum(found).reshape(2, *shape)
        resolved = {"by_orbital": by_orbital, "by_band": by_band} if size > 1 else {}
        return {"intensity": by_orbital.sum(axis=-1), **resolved}

    def _basis(self, lattice: Lattice, A: Array, points: slice) -> BandBasis:
        H = bands_of(lattice).hamiltonian(0.0, A, points) + self._scheme.mean_field[MATSUBARA]
        return BandBasis(H, traits_of(self.propagator.problem.lattice).energy_scale)

    def _sharp_lines(self, name: str) -> Array:
        """The signal of the initial state, if it has no Σ(t, t′)."""
        bands, omega = self._bands[name][:, None], self._frequencies[name][:, None]
        lines = np.exp(-((self._width * (omega - bands)) ** 2)) * self._width / math.sqrt(math.pi)
        signal = (lines * occupation(bands, self.propagator.problem.beta)).sum(axis=-1)
        return signal.reshape(*self._detector.cuts[name].shape, -1)
