"""Whether the order that was asked for is there."""

from typing import Any

from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.models.orders import NO_ORDER, absence_of


class Order(Probe):
    def __init__(self) -> None:
        self._initial = 0.0

    def sample(self, n: int) -> dict[str, Any]:
        if n == 0:
            self._initial = float(abs(self.propagator.measure(0)["order_parameter"]))
        return {}

    def warnings(self) -> list[str]:
        problem = self.propagator.problem
        assert problem.model_order
        is_absent = self._initial < NO_ORDER and "order_field" not in problem.parameters
        return [absence_of(problem.model_order, problem.beta)] * is_absent

    def save(self, writer: Writer) -> None:
        writer.put("order/initial", self._initial)

    def load(self, reader: Reader) -> None:
        self._initial = float(reader.get("order/initial"))
