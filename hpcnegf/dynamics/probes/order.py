"""Whether the order that was asked for is there, and whether a pair field was weak enough."""

from typing import Any

from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.models.orders import NO_ORDER, absence_of

_LEAST_SHIFT = 1e-4


class Order(Probe):
    def __init__(self) -> None:
        self._initial = self._density = 0.0
        self._shift = 0.0
        """The most by which a phonon would have moved the levels, had it followed the density."""

    def sample(self, n: int) -> dict[str, Any]:
        problem = self.propagator.problem
        has_pair_field = self.propagator.loop.form.has_holes and "order_field" in problem.parameters
        if n == 0:
            values = self.propagator.measure(0)
            self._initial, self._density = abs(values["order_parameter"]), values["density"]
        elif problem.phonon and has_pair_field:
            values = self.propagator.measure(n)
            pull = 2 * values["phonon_coupling"] ** 2 / problem.phonon.frequency
            self._shift = max(self._shift, float(pull * abs(values["density"] - self._density)))
        return {}

    def warnings(self) -> list[str]:
        problem = self.propagator.problem
        assert problem.model_order
        is_absent = float(self._initial) < NO_ORDER and "order_field" not in problem.parameters
        beta = problem.beta / problem.users_units.energy
        doubts = [absence_of(problem.model_order, beta)] * is_absent
        if self._shift > (problem.accuracy or _LEAST_SHIFT) * problem.unit:
            doubts.append(
                "The density has changed, which displaces the phonon, and that is not followed. It "
                f"would shift the levels by about {self._shift * problem.users_units.energy:.2g}. "
                "Take a weaker order_field."
            )
        return doubts

    def save(self, writer: Writer) -> None:
        writer.put("order/initial", self._initial)
        writer.put("order/displacement", [self._density, self._shift])

    def load(self, reader: Reader) -> None:
        self._initial = float(reader.get("order/initial"))
        self._density, self._shift = reader.get("order/displacement").tolist()
