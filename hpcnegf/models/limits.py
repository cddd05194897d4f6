"""How far apart the scales of a model may lie. These limits hold in any units."""

from hpcnegf.models.reservoir import Reservoir, edge_of
from hpcnegf.options import Limit

_COLDEST = Limit(10**9)
_FINEST_STEP = Limit(10**7)
_COARSEST_STEP = Limit(10**6)
_HIGHEST_FREQUENCY = Limit(10**4)
_LONGEST = Limit(10**9)
_UNITS = "Check the units of both."


class Scale:
    """The largest of a model's energies, which are given by their names."""

    def __init__(self, energies: dict[str, float], reservoir: Reservoir | None = None) -> None:
        if reservoir is not None:
            energies = energies | {
                "reservoir.bandwidth": reservoir.bandwidth,
                "reservoir.coupling": reservoir.coupling,
                "reservoir.center": edge_of(reservoir) - reservoir.bandwidth / 2,
            }
        name = max(energies, key=lambda name: abs(energies[name]))
        self._energy, self._reservoir = abs(float(energies[name])), reservoir
        self._words = f"{name} = {energies[name]:g}"

    def require_warm_enough(self, beta: float) -> None:
        own = self._reservoir.beta if self._reservoir else None
        advice = f"{_UNITS} For zero temperature, a far smaller beta gives the same numbers."
        for name, value in (("beta", beta), ("reservoir.beta", own or beta)):
            _COLDEST.require(value * self._energy, self._times(name, value), advice)

    def require_step(self, name: str, h: float) -> None:
        if self._energy:
            advice = f"{_UNITS} Take {name} = {0.1 / self._energy:.1g} or so."
            subject = f"{name} = {h:g} is too small for {self._words}: one over their product is"
            _FINEST_STEP.require(1 / h / self._energy, subject, advice)
            _COARSEST_STEP.require(h * self._energy, self._times(name, h), advice)

    def require_end(self, end: float) -> None:
        _LONGEST.require(end * self._energy, self._times("end", end), _UNITS)

    def require_frequency(self, what: str, frequency: float) -> None:
        if self._energy:
            subject = f"{what}, divided by {self._words}, is"
            _HIGHEST_FREQUENCY.require(frequency / self._energy, subject, _UNITS)

    def _times(self, name: str, value: float) -> str:
        return f"{name} = {value:g} times {self._words} is"
