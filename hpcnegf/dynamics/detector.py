"""The momenta at which tr-ARPES is taken, and the G_k that have to be followed for them.

The momenta are kinetic ones, k − ⟨A⟩, with A averaged over the intensity of the probe. So each
distinct ⟨A⟩ needs a set of G_k of its own. Under an optical pump there is only one.
"""

import math
from functools import cached_property

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import CANONICAL, LEAST_REACH, PROBE_REACH, has_cuts
from hpcnegf.errors import InputError
from hpcnegf.models import zone_cuts
from hpcnegf.models.fields import field_traits
from hpcnegf.models.lattice import Lattice, traits_of

HARMLESS_MISS = 0.02
"""How far a line may move for the sake of sharing a set, in units of one over the probe's width."""
_FAINT = 1e-2


class Detector:
    """`shifts` has the ⟨A⟩ of each set. Not collective, and the same on all ranks."""

    def __init__(self, problem: Problem, course: Course) -> None:
        spectra, lattice = course.spectra, problem.lattice
        assert spectra is not None and spectra.probe_width
        _require_fit(problem)
        self._spectra, self._width, self._traits = spectra, spectra.probe_width, traits_of(lattice)
        self.cuts: dict[str, zone_cuts.Cut] = {}
        if spectra.path:
            self.cuts["path"] = zone_cuts.line(lattice, spectra.path, spectra.path_points or 0)
        if spectra.map_energies:
            square = spectra.map_center or "G", spectra.map_width, spectra.map_points or 0
            self.cuts["map"] = zone_cuts.plane(lattice, *square)
        self._momenta = 2 * np.pi * np.concatenate([cut.momenta for cut in self.cuts.values()])
        self._field, self._interval = lattice.field, course.interval or problem.h or 0.0
        self._end = course.end or course.last * self._interval
        self._step = min(self._width / 4, 0.5 / (self._traits.energy_scale or 1 / self._width))
        self.shifts = self._distinct_shifts()

    @property
    def count(self) -> int:
        return len(self.shifts) * len(self._momenta)

    @cached_property
    def at_rest(self) -> Lattice:
        return self._traits.at(self._momenta)

    def followed(self) -> Lattice:
        """All sets, one after the other."""
        offsets = self.shifts @ self._traits.vectors.T
        return self._traits.at(np.concatenate([self._momenta + offset for offset in offsets]))

    def rows(self, name: str, which: int = 0) -> slice:
        """Of a cut in one set."""
        start = which * len(self._momenta)
        start += len(self.cuts["path"].momenta) if name == "map" and "path" in self.cuts else 0
        return slice(start, start + len(self.cuts[name].momenta))

    def set_for(self, time: float) -> tuple[int, float]:
        """The nearest, and by how much it misses."""
        misses = self._misses(self.shifts, self._mean_potential(time))
        return int(misses.argmin()), float(misses.min())

    def is_unpumped(self, time: float) -> bool:
        """Whether the probe about this time is over before the field sets in."""
        times = np.arange(0, self._end, self._step)
        sizes = np.abs(self._potentials(times) - self._potentials(np.zeros(1))).max(axis=1)
        seen = sizes * np.exp(-((np.maximum(times - time, 0) / self._width) ** 2))
        return bool(seen.max() <= _FAINT * sizes.max())

    def _distinct_shifts(self) -> Array:
        shifts = np.zeros((1, len(self._traits.vectors)))
        if self._field is None or self._spectra.momentum == CANONICAL:
            return shifts
        reach, spacing = LEAST_REACH * self._width, self._spectra.every * self._interval
        until = field_traits(self._field).until + PROBE_REACH * self._width
        last = min(self._end - reach, until + spacing)
        times = spacing * np.arange(math.ceil(reach / spacing), last / spacing + 1e-9)
        # The last serves a run that is extended.
        for time in [*times.tolist(), *[until] * math.isfinite(until)]:
            if self._misses(shifts, A := self._mean_potential(time)).min() > HARMLESS_MISS:
                shifts = np.vstack([shifts, A])
        return shifts

    def _mean_potential(self, time: float) -> Array:
        if self._field is None or self._spectra.momentum == CANONICAL:
            return np.zeros(len(self._traits.vectors))
        reach = math.ceil(LEAST_REACH * self._width / self._step)
        offsets = np.linspace(-LEAST_REACH, LEAST_REACH, 2 * reach + 1)
        weights = np.exp(-(offsets**2))
        return weights @ self._potentials(time + self._width * offsets) / weights.sum()

    def _potentials(self, times: Array) -> Array:
        assert self._field is not None
        inside = times.clip(0, field_traits(self._field).until + self._step * 1e-9)
        return np.array([self._field.vector_potential(t) for t in inside.tolist()])

    def _misses(self, shifts: Array, A: Array) -> Array:
        return np.abs(shifts - A) @ self._speeds * self._width

    @cached_property
    def _speeds(self) -> Array:
        """The largest along each axis."""
        velocity = self.at_rest.velocity(0.0) if self._field else None
        if velocity is None:
            return np.zeros(len(self._traits.vectors))
        return np.array([largest(np.linalg.eigvalsh(v)) for v in velocity.swapaxes(0, 1)])


def detector_for(problem: Problem, course: Course) -> Detector | None:
    return Detector(problem, course) if has_cuts(course.spectra) else None


def _require_fit(problem: Problem) -> None:
    traits, reason = traits_of(problem.lattice), None
    if problem.lattice.momenta is None:
        reason = f"needs momenta, which the {traits.kind} lattice does not have"
    elif problem.momentum_dependent:
        reason = "leaves the grid, where a Σ that is momentum_dependent is not known"
    elif traits.form.order_operator is not None:
        reason = "takes neither an `order` nor a Nambu matrix"
    if reason:
        raise InputError(
            f"tr-ARPES along a path or on a map {reason}. Without spectra.path and "
            "spectra.map_energies it is taken at the lattice's own points."
        )
