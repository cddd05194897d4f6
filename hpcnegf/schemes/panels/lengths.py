"""Where the next panel ends: as late as the functions and the drive allow, or on a break."""

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import RunError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.schemes.panels.gauss import POINTS, interpolation
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.timeline import Panel

_ORDER = 13
"""The power of the length with which the roughness grows."""
_AIM = 0.55
_WORTH_A_CHANGE = 1.04
"""Panels of equal length make the best guesses."""
_SAMPLES = 96
# In units of one over the energy scale.
_MARGIN, _SHORT = 1e-9, 1e-3
_MOST_SHORT_PANELS = 25


class Lengths:
    """All ranks get the same panels, given the same roughness."""

    def __init__(self, settings: Settings) -> None:
        self._drive, self._time_unit, self._end = settings.drive, 1 / settings.scale, settings.end
        self._interval = settings.interval
        self.length = 0.0
        """That which the functions allow."""
        self.last_driven = -np.inf
        """When the drive last changed."""
        self._short_panels = 0

    def begin(self, allowed: float) -> None:
        """A wave e^{iωt} has this roughness, where ω is a little above the scale."""
        self.length = 16 * self._time_unit * allowed ** (1 / _ORDER)

    def next_end(self, start: float, allowed: float) -> float:
        soon = start + self._margin(start)
        limit = min([self._end, *(time for time in self._drive.breaks if time > soon)])
        if limit - start <= self.length * (1 + 1e-9):
            end = limit
        else:  # leave no sliver
            end = start + min(self.length, (limit - start) / 2)
        if self._drive.sample is None or start >= self._drive.until:
            return end
        return self._resolving_the_drive(start, end, allowed, is_on_limit=end == limit)

    def adapt(self, panel: Panel, roughness: float, allowed: float) -> None:
        """After a panel, be it good or not."""
        gain = (_AIM * allowed / max(roughness, 1e-15)) ** (1 / _ORDER)
        if roughness > 0.9 * allowed:
            self.length = panel.length * max(gain, 0.3)
        elif panel.length * gain > self.length * _WORTH_A_CHANGE:
            self.length = min(panel.length * gain, 1.5 * self.length)

    def halve(self, panel: Panel) -> None:
        self.length = panel.length / 2

    def require_progress(self, panel: Panel) -> None:
        is_short = panel.length < _SHORT * self._time_unit
        self._short_panels = self._short_panels + 1 if is_short else 0
        if self._short_panels > _MOST_SHORT_PANELS:
            raise RunError(
                f"Near t = {panel.start:.6g} the accuracy cannot be met, even by panels of length "
                f"{panel.length:.1g}. If U(t), the field or H(t) is noisy there, smooth it or ask "
                "for less accuracy."
            )

    def save(self, writer: Writer) -> None:
        writer.put("panels/lengths", [self.length, self.last_driven, self._short_panels])

    def load(self, reader: Reader) -> None:
        self.length, self.last_driven, short = reader.get("panels/lengths").tolist()
        self._short_panels = int(short)

    def _resolving_the_drive(
        self, start: float, end: float, allowed: float, is_on_limit: bool
    ) -> float:
        """Bisection ends on a jump or a kink, because the misfit sets in sharply there.

        A jump is found to the last bit, so that an output at its time lies on the right side.
        """
        good, bad = start, end
        good_misfit, bad_misfit = (
            0.0,
            self._misfit(start, end - is_on_limit * self._margin(end), allowed),
        )
        if bad_misfit <= allowed:
            return end
        while good < (middle := (good + bad) / 2) < bad:
            if (misfit := self._misfit(start, middle, allowed)) <= allowed:
                good, good_misfit = middle, misfit
            else:
                bad, bad_misfit = middle, misfit
            if bad - good < 0.1 * (bad - start) and bad_misfit < 100 * good_misfit:
                break
        return good

    def _misfit(self, start: float, end: float, allowed: float) -> float:
        """How far the drive is from its polynomial. A jump at the start does not count."""
        start, landmarks = start + self._margin(start), self._drive.landmarks
        if (length := end - start) <= self._margin(start):
            return 0.0
        count = max(_SAMPLES, min(int(length / self._interval), 50 * _SAMPLES))
        inside = landmarks[slice(*np.searchsorted(landmarks, [start, end]))]
        times = np.append(np.linspace(start, end, count), inside)
        at_nodes, between = self._sampled(start + length * POINTS), self._sampled(times)
        if largest(between - between[0]) > allowed:
            self.last_driven = max(self.last_driven, start)
        return largest(interpolation((times - start) / length) @ at_nodes - between)

    def _margin(self, time: float) -> float:
        return max(_MARGIN * self._time_unit, 1e-13 * time)

    def _sampled(self, times: Array) -> Array:
        assert self._drive.sample is not None
        return np.array([self._drive.sample(t) for t in times.tolist()])
